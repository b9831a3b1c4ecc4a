"""The transposed induction, against repricing."""

import numpy as np
import pytest

from ql_fgt import FgtSwaptionEngine
from ql_fgt._induction.adjoint import gradients as gradients_module
from ql_fgt._induction.adjoint.gradients import Gradients
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._induction.valuation import Valuation
from ql_fgt._plugin.result import valuation_of
from tests.support.calibrated_cases import CALIBRATED
from tests.support.reference_cases import CASES

TRADES = {name: (CASES | CALIBRATED)[name] for name in ("textbook", "hull_white", "annual_10y", "monthly_5y")}


def priced(name):
    swaption, model = TRADES[name]()
    return valuation_of(FgtSwaptionEngine(model, tolerance=1e-9).calculate(swaption))


@pytest.mark.parametrize("name", TRADES)
def test_the_single_call_equals_the_general_loop(name, monkeypatch):
    valuation = priced(name)
    single = Gradients(valuation.problem(), valuation.solution.grids)
    monkeypatch.setattr(gradients_module, "MOST_NODES", 0)
    general = Gradients(valuation.problem(), valuation.solution.grids)
    assert single.payoffs.linear.amount == pytest.approx(general.payoffs.linear.amount, abs=1e-13)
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
