"""What is public stays: names may be added here, and settings with defaults, but nothing taken away."""

import inspect
import subprocess
import sys
from operator import attrgetter

import pytest

import ql_fgt

SIGNATURES = {
    "FgtSwaptionEngine": "(model, *, tolerance=1e-08, threads=1, scheme=None, discount_curve=None, oas=None, "
    "vols=None, strike='deal')",
    "FgtCallableBondEngine": "(model, *, tolerance=1e-08, threads=1, discount_curve=None, oas=None, "
    "vols=None, strike='deal')",
    "MonteCarloSwaptionEngine": "(model, *, paths=100000, seed=0)",
    "PaperScheme": "(*, intervals=200, rotate=True, fast=True)",
    "GaussianModel": "(curve, reversions, volatilities, correlation=None, *, step_dates=())",
    "CallableNote": "(bond, callability, *, notice=None, calendar=None)",
    "MultiLegOption": "(legs, payer, exercise, *, fees=0.0, notice=None, calendar=None, pro_rata=False)",
    "Collateral": "(*, margin_period, threshold=0.0, own_threshold=None, minimum_transfer=0.0, "
    "independent_amount=0.0, calendar=None, flows_paid=True)",
    "calibrate": "(model, helpers, *, weights=None, fixed=None, bounds=None, restarts=2, seed=0, max_evaluations=500, "
    "vols=None, error_type=None, penalty=0.0, discount_curve=None)",
    "compare": "(instrument, model, engines=None, *, tolerance=1e-08, discount_curve=None, oas=None, "
    "vols=None, strike=None)",
    "coterminal_helpers": "(swaption, volatility, *, strike='atm', discount_curve=None, error_type=0, model=None)",
    "cva": "(profile, default_curve, recovery)",
    "dva": "(profile, default_curve, recovery)",
    "exposure": "(instrument, engine, dates, paths=10000, seed=0, *, quantile=0.95, keep_paths=False, "
    "collateral=None)",
    "gauss_transform": "(sources, weights, targets, delta, tolerance=1e-10)",
    "plot": "(result, kind=None, *, ax=None, date=None, labels=None)",
    "price_asset_option": "(payoff, processes, exercise, *, correlation=None, tolerance=1e-05)",
    "price_book": "(instruments, engine, executor=None, *, scenarios=(), progress=None)",
    "risk": "(instrument, engine, quotes=(), *, helpers=(), weights=None, fixed=None, bounds=None, "
    "executor=None, progress=None, vols=None, error_type=None, penalty=0.0, recalibrate=False)",
}
METHODS = {
    "FgtSwaptionEngine.calculate": "(self, instrument)",
    "FgtCallableBondEngine.calculate": "(self, instrument)",
    "MonteCarloSwaptionEngine.calculate": "(self, instrument)",
    "MultiLegOption.by_date": "(swaps, *, fees=0.0)",
    "GaussianModel.from_g2": "(model, *, step_dates=())",
    "GaussianModel.setParams": "(self, params)",
}
# The classes that have no signature above are results: only the package builds them.
MEMBERS = {
    "AssetOptionResult": "error_estimate nodes npv",
    "BookResult": "errors npvs scenario_errors scenario_npvs to_dict",
    "BookRisk": "delta deltas errors gamma notes npv npvs parameter_names parameter_sensitivities quote_deltas "
    "quote_deltas_by_trade quote_names theta to_dict total vega_names vegas vegas_by_trade without_errors",
    "CalibrationReport": "at_bound converged errors evaluations labels market_prices market_vols model_prices "
    "model_vols notes parameter_names parameters rmse signed_errors to_dict undetermined",
    "CallableNote": "accruedAmount callability cashflows impliedVolatility maturityDate redemption redemptions",
    "Comparison": "to_dict",
    "ComparisonRow": "difference engine price reason seconds",
    "CreditCharge": "error",
    "ExposurePaths": "cash_paid collateral discounts states values",
    "ExposureProfile": "cash_paid collateral dates ene epe epe_error exercised npv paths pfe quantile times "
    "to_dict",
    "FgtCallableBondEngine": "calculate discount_curve model oas strike tolerance vols",
    "FgtError": "",
    "FgtResult": "calibration call_probabilities error_estimate european_values exercise_boundaries exercise_dates "
    "exercise_probabilities grid_sizes npv to_dict",
    "FgtSwaptionEngine": "calculate discount_curve model oas strike tolerance vols",
    "GaussianModel": "from_g2 params setParams termStructure",
    "MonteCarloSwaptionEngine": "calculate model",
    "MultiLegOption": "by_date isExpired",
    "PaperScheme": "fast intervals rotate",
    "Risk": "delta gamma notes npv parameter_names parameter_sensitivities quote_deltas quote_names theta to_dict "
    "vega_names vegas",
}


def test_names():
    assert set(ql_fgt.__all__) == {*SIGNATURES, *MEMBERS} == {name for name in dir(ql_fgt) if name[0] != "_"}


@pytest.mark.parametrize(("name", "expected"), (SIGNATURES | METHODS).items())
def test_signatures(name, expected):
    signature = inspect.signature(attrgetter(name)(ql_fgt))
    bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    assert str(inspect.Signature(bare)) == expected


@pytest.mark.parametrize(("name", "expected"), MEMBERS.items())
def test_members(name, expected):
    ours = [vars(kind) for kind in getattr(ql_fgt, name).mro() if kind.__module__.startswith("ql_fgt")]
    members = {member for space in ours for member in (*space, *space.get("__annotations__", ()))}
    assert sorted(member for member in members if member[0] != "_") == expected.split()


def test_importing_loads_no_optional_or_slow_module():
    code = "import sys, ql_fgt; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "ql_fgt" in loaded
    assert not {"matplotlib", "pandas", "tqdm", "dask", "numba", "scipy"} & set(loaded)
