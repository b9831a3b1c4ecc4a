"""What is public stays: names may be added here, and settings with defaults, but nothing taken away."""

import dataclasses
import inspect
import re
import subprocess
import sys
from operator import attrgetter
from typing import Any, get_args

import pytest
import QuantLib as ql

import ql_fgt
from ql_fgt._plugin.patches.registry import PATCHES
from tests.support.vol_desk import VolDesk

SIGNATURES = {
    "FgtSwaptionEngine": "(model, *, tolerance=1e-08, threads=1, scheme=None, discount_curve=None, oas=None, "
    "vols=None, strike='deal', use_pricers=False)",
    "FgtCallableBondEngine": "(model, *, tolerance=1e-08, threads=1, discount_curve=None, oas=None, "
    "vols=None, strike='deal', use_pricers=False)",
    "MonteCarloSwaptionEngine": "(model, *, paths=100000, seed=0)",
    "PaperScheme": "(*, intervals=200, rotate=True, fast=True)",
    "GaussianModel": "(curve, reversions, volatilities, correlation=None, *, step_dates=())",
    "CallableNote": "(bond, callability, *, notice=None, calendar=None)",
    "MultiLegOption": "(legs, payer, exercise, *, fees=0.0, notice=None, calendar=None, pro_rata=False)",
    "Collateral": "(*, margin_period, threshold=0.0, own_threshold=None, minimum_transfer=0.0, "
    "independent_amount=0.0, calendar=None, flows_paid=True, balance=None)",
    "Position": "(instrument, quantity=1.0, *, engine=None)",
    "calibrate": "(model, helpers, *, weights=None, fixed=None, bounds=None, restarts=2, seed=0, max_evaluations=500, "
    "vols=None, error_type=None, penalty=0.0, discount_curve=None)",
    "compare": "(instrument, model, engines=None, *, tolerance=1e-08, discount_curve=None, oas=None, "
    "vols=None, strike=None, use_pricers=None)",
    "coterminal_helpers": "(swaption, volatility, *, strike='atm', discount_curve=None, error_type=0, model=None)",
    "cva": "(profile, default_curve, recovery)",
    "dva": "(profile, default_curve, recovery)",
    "exercise_decision": "(trade, engine)",
    "exposure": "(instrument, engine, dates, paths=10000, seed=0, *, quantile=0.95, keep_paths=False, "
    "collateral=None)",
    "gauss_transform": "(sources, weights, targets, delta, tolerance=1e-10)",
    "plot": "(result, kind=None, *, ax=None, date=None, labels=None)",
    "price_asset_option": "(payoff, processes, exercise, *, correlation=None, tolerance=1e-05)",
    "price_book": "(instruments, engine, executor=None, *, scenarios=(), progress=None)",
    "range_accrual_leg": "(schedule, nominal, coupon, day_counter, index, *, lower=None, upper=None, lockout_days=0, "
    "payment_convention=0, payment_lag=0)",
    "risk": "(instrument, engine, quotes=(), *, helpers=(), weights=None, fixed=None, bounds=None, "
    "executor=None, progress=None, vols=None, error_type=None, penalty=0.0, recalibrate=False, horizon=1)",
}
METHODS = {
    "FgtSwaptionEngine.calculate": "(self, instrument)",
    "FgtCallableBondEngine.calculate": "(self, instrument)",
    "MonteCarloSwaptionEngine.calculate": "(self, instrument)",
    "MultiLegOption.by_date": "(swaps, *, fees=0.0)",
    "GaussianModel.from_g2": "(model, *, step_dates=())",
    "GaussianModel.setParams": "(self, params)",
    "CallableNote.accruedAmount": "(self, settlement=None)",
    "BookRisk.without_errors": "(self)",
}
# The classes that have no signature above are results: only the package builds them.
MEMBERS = {
    "AssetOptionResult": "error_estimate nodes npv",
    "BookDecisions": "errors names to_dict",
    "BookResult": "errors names npvs scenario_errors scenario_npvs to_dict",
    "BookRisk": "delta deltas errors gamma names notes npv npvs parameter_names parameter_sensitivities quote_deltas "
    "quote_deltas_by_trade quote_names theta to_dict total vega_names vegas vegas_by_trade without_errors",
    "CalibrationReport": "at_bound converged errors evaluations labels market_prices market_vols model_prices "
    "model_vols notes parameter_names parameters rmse signed_errors to_dict undetermined",
    "CallableNote": "accruedAmount callability cashflows impliedVolatility maturityDate redemption redemptions",
    "Comparison": "to_dict",
    "ComparisonRow": "difference engine price reason seconds standard_error",
    "CreditCharge": "by_trade error",
    "ExerciseDecision": "break_even_rate break_even_shift date exercise exercise_value gain hold_value is_today "
    "owner rate to_dict",
    "ExposurePaths": "cash_paid collateral discounts states values",
    "ExposureProfile": "cash_paid collateral dates ene ene_by_trade epe epe_by_trade epe_error exercised npv paths "
    "pfe quantile times to_dict",
    "FgtCallableBondEngine": "calculate discount_curve model oas strike tolerance use_pricers vols",
    "FgtError": "",
    "FgtApproximationWarning": "",
    "FgtConventionWarning": "",
    "FgtFitWarning": "",
    "FgtInputWarning": "",
    "FgtRuntimeWarning": "",
    "FgtWarning": "",
    "FgtResult": "adjustments break_even_rates calibration call_probabilities error_estimate european_values "
    "exercise_boundaries exercise_dates exercise_probabilities grid_sizes npv to_dict",
    "FgtSwaptionEngine": "calculate discount_curve model oas strike tolerance use_pricers vols",
    "GaussianModel": "from_g2 params setParams termStructure",
    "MonteCarloSwaptionEngine": "calculate model",
    "MultiLegOption": "by_date isExpired",
    "PaperScheme": "fast intervals rotate",
    "Position": "engine instrument quantity",
    "Risk": "delta gamma notes npv parameter_names parameter_sensitivities quote_deltas quote_names theta to_dict "
    "vega_names vegas",
}

# The order of a dataclass's fields shows in `astuple`, `asdict` and pattern matching.
FIELDS = {
    "AssetOptionResult": "npv error_estimate nodes",
    "BookResult": "npvs scenario_npvs errors scenario_errors names",
    "BookRisk": "npvs deltas quote_deltas_by_trade vegas_by_trade errors quote_names vega_names parameter_names notes "
    "names",
    "CalibrationReport": "parameter_names parameters rmse labels errors market_prices model_prices market_vols "
    "model_vols converged at_bound undetermined notes evaluations",
    "ComparisonRow": "engine price difference seconds reason standard_error",
    "ExerciseDecision": "owner exercise exercise_value hold_value gain rate break_even_rate break_even_shift "
    "is_today",
    "ExposurePaths": "values discounts cash_paid states collateral",
    "ExposureProfile": "times epe ene epe_error pfe exercised cash_paid npv quantile paths collateral",
    "Risk": "npv quote_deltas parameter_names parameter_sensitivities vegas delta quote_names vega_names notes",
}
HELPER_COLUMNS = "helper market_price model_price market_vol model_vol error signed_error"
COLUMNS = {
    "result": "exercise_date owner exercise_probability european_value",
    "report": HELPER_COLUMNS,
    "fit": f"{HELPER_COLUMNS} expiry length strike nominal scale",
    "comparison": "engine price difference seconds reason standard_error",
    "book": "trade npv scenario_0 error",
    "decisions": "trade date owner exercise exercise_value hold_value gain rate break_even_rate break_even_shift "
    "error",
    "risk": "kind name value per_bp label",
    "book risk": "trade quantity npv delta_per_bp shift error",
    "profile": "date epe ene epe_error pfe exercised cash_paid",
    "secured profile": "date epe ene epe_error pfe exercised cash_paid collateral",
}
# QuantLib's methods that work with our engines only because they are wrapped. Old releases lack a few.
WRAPPED = {
    "Instrument": "NPV errorEstimate pricingEngine setPricingEngine valuationDate",
    "LazyObject": "deepUpdate freeze recalculate unfreeze",
    "Bond": "bondYield cleanPrice dirtyPrice settlementValue",
    "CallableBond": "OAS cleanPriceOAS effectiveConvexity effectiveDuration",
    "CompositeInstrument": "NPV add isExpired recalculate subtract",
    "BlackCalibrationHelper": "calibrationError modelValue setPricingEngine",
    "CalibrationHelper": "calibrationError",
    "SwaptionHelper": "swaption",
    "CalibratedModel": "calibrate value",
    "CalibratedModelHandle": "calibrate value",
    "ShortRateModelHandle": "calibrate value",
    "Gsr": "calibrate calibrateVolatilitiesIterative value",
    "NonstandardSwaption": "calibrationBasket",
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


@pytest.mark.parametrize(("name", "expected"), FIELDS.items())
def test_order_of_fields(name, expected):
    fields = dataclasses.fields(getattr(ql_fgt, name))
    assert [field.name for field in fields if field.name[0] != "_"] == expected.split()


def test_columns_of_tables():
    desk = VolDesk()
    vols, model = desk.structure("normal"), desk.model("hull_white")
    swaption, engine = ql.Swaption(desk.swap(), desk.exercise()), ql_fgt.FgtSwaptionEngine(model)
    dates, agreement = [desk.today + 30], ql_fgt.Collateral(margin_period=10)
    results = {
        "result": engine.calculate(swaption),
        "fit": ql_fgt.FgtSwaptionEngine(model, vols=vols).calculate(swaption).calibration,
        "comparison": ql_fgt.compare(swaption, model, []),
        "book": ql_fgt.price_book([swaption], engine, scenarios=[{desk.shift: 0.01}]),
        "decisions": ql_fgt.exercise_decision([swaption], engine),
        "risk": ql_fgt.risk(swaption, engine),
        "book risk": ql_fgt.risk([swaption], engine, {"shift": desk.shift}),
        "profile": ql_fgt.exposure(swaption, engine, dates, 10),
        "secured profile": ql_fgt.exposure(swaption, engine, dates, 10, collateral=agreement),
        "report": ql_fgt.calibrate(model, ql_fgt.coterminal_helpers(swaption, vols), restarts=0),
    }
    assert {name: " ".join(result.to_dict()) for name, result in results.items()} == COLUMNS
    added = set(vars(results["fit"])) - set(vars(results["report"]))
    assert added == {"model", "expiries", "lengths", "strikes", "nominals", "scales"}


@pytest.mark.parametrize(("owner", "names"), WRAPPED.items())
def test_wrapped_methods(owner, names):
    kind = getattr(ql, owner)
    present = {(kind, name) for name in names.split() if hasattr(kind, name)}
    assert present and present <= PATCHES.keys()


@pytest.mark.parametrize("name", SIGNATURES | METHODS)
def test_docstrings_give_every_argument_and_what_is_returned_and_raised(name):
    member = attrgetter(name)(ql_fgt)
    text, signature = inspect.getdoc(member), inspect.signature(member)
    if parameters := [parameter for parameter in signature.parameters if parameter != "self"]:
        listed = re.findall(r"^    (\w+):", text.partition("Args:")[2].partition("\n\n")[0], re.MULTILINE)
        assert sorted(listed) == sorted(parameters)
        assert "Raises:" in text
        assert "Returns:" in text or signature.return_annotation is None
        kinds = [parameter.annotation for parameter in signature.parameters.values()]
        assert not [kind for kind in kinds if Any in (kind, *get_args(kind))]


def test_help_names_every_function_and_engine():
    assert not [name for name in SIGNATURES if f"`{name}`" not in ql_fgt.__doc__]


def test_the_version_is_a_release_number():
    assert re.fullmatch(r"\d+\.\d+\.\d+", ql_fgt.__version__)


def test_importing_loads_no_optional_or_slow_module():
    code = "import sys, ql_fgt; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "ql_fgt" in loaded
    assert not {"matplotlib", "pandas", "tqdm", "dask", "numba", "scipy"} & set(loaded)
