"""The transposed induction, against repricing."""

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtSwaptionEngine, risk
from ql_fgt._induction.adjoint import gradients as gradients_module
from ql_fgt._induction.adjoint.gradients import Gradients
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._induction.valuation import Valuation
from ql_fgt._plugin.result import valuation_of
from ql_fgt._risk.sensitivities import Sensitivities
from tests.support.calibrated_cases import CALIBRATED, swaption
from tests.support.reference_cases import CASES, PAYER

TRADES = {name: (CASES | CALIBRATED)[name] for name in ("textbook", "hull_white", "annual_10y", "monthly_5y")}


def priced(name):
    trade, model = TRADES[name]()
    return valuation_of(FgtSwaptionEngine(model, tolerance=1e-9).calculate(trade))


@pytest.mark.parametrize("name", TRADES)
def test_the_single_call_equals_the_general_loop(name, monkeypatch):
    valuation = priced(name)
    single = Gradients(valuation.problem(), valuation.solution.grids)
    monkeypatch.setattr(gradients_module, "MOST_NODES", 0)
    general = Gradients(valuation.problem(), valuation.solution.grids)
    assert single.terms.amount == pytest.approx(general.terms.amount, abs=1e-13)
    assert single.by_covariance() == pytest.approx(general.by_covariance(), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("name", TRADES)
def test_gradients_to_the_steps_covariances_give_the_change_for_a_volatility(name):
    valuation = priced(name)
    problem, model = valuation.problem(), valuation.model
    step = 1e-4 * np.eye(model.factors)[0]
    up, down = (model._replace(volatility=model.volatility * (1 + move)) for move in (step, -step))
    noise = model_chain(up, problem.times).noise - model_chain(down, problem.times).noise
    repriced = Valuation(valuation.contract, up, 1e-10).npv - Valuation(valuation.contract, down, 1e-10).npv
    by_covariance = Gradients(problem, valuation.solution.grids).by_covariance()
    assert np.vdot(by_covariance, noise) == pytest.approx(repriced, rel=1e-4)


@pytest.mark.parametrize("rho", [-1.0, -0.999, 1.0])
@pytest.mark.parametrize("gap", [0.0, 1e-9])
def test_twin_factors_have_hull_whites_risk_without_repricing(rho, gap, monkeypatch):
    sigma, eta = 0.005, 0.012
    trade, twins = swaption(PAYER, 5, "1Y", ql.Euribor6M, (0.05 + gap, sigma, 0.05, eta, rho))
    total = np.sqrt(sigma**2 + eta**2 + 2 * rho * sigma * eta)
    single = risk(trade, FgtSwaptionEngine(ql.HullWhite(twins.termStructure(), 0.05, total), tolerance=1e-10))
    by_reversion, by_total = single.parameter_sensitivities
    first, second = sigma + rho * eta, eta + rho * sigma
    expected = [
        by_reversion * sigma * first / total**2,
        by_total * first / total,
        by_reversion * eta * second / total**2,
        by_total * second / total,
        by_total * sigma * eta / total,
    ]
    monkeypatch.delattr(Sensitivities, "_repriced")
    ours = risk(trade, FgtSwaptionEngine(twins))
    assert ours.parameter_sensitivities == pytest.approx(expected, rel=1e-5)
    assert ours.delta == pytest.approx(single.delta, rel=1e-6)
