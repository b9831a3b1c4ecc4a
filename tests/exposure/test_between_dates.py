"""An option's values at states far out, against sums over fine grids that are centred on those states."""

import numpy as np
import pytest

from ql_fgt import FgtSwaptionEngine
from ql_fgt._exposure.between_dates import ValuesBetweenDates
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._induction.stopping_problem import Problem, useful_rights
from ql_fgt._plugin.engines import pricer_of
from tests.support.desk import Desk


def five_deviations_out(model, time):
    angles = np.linspace(0, 2 * np.pi, 4 * model.factors - 2, endpoint=False)
    normals = 5 * np.column_stack([np.cos(angles), np.sin(angles)])[:, : model.factors]
    return normals @ np.linalg.cholesky(model_chain(model, np.array([time])).state[0]).T


def naive_value(problem, time, state, date, nodes):
    """The value at `time` of the rights from `date` on, by the trapezoid rule, nested once for each of them."""
    chain = model_chain(problem.model, np.array([time, problem.times[date]]))
    normals = np.stack(np.meshgrid(*[np.linspace(-7, 7, nodes)] * len(state)), -1).reshape(-1, len(state))
    weights = np.exp(-(normals**2).sum(axis=1) / 2)
    states = chain.decay[1] * state + normals @ np.linalg.cholesky(chain.noise[1]).T
    hold = 0.0
    if date + 1 < len(problem.times):
        hold = [naive_value(problem, problem.times[date], later, date + 1, nodes) for later in states]
    return weights @ np.maximum(problem.payoffs.values(date, states), hold) / weights.sum()


@pytest.mark.parametrize(("name", "years"), [("hull_white", 3), ("g2", 2)])
@pytest.mark.parametrize(("accuracy", "allowed"), [(1e-7, 5e-7), (1e-5, 2e-5)])
def test_values_five_deviations_out(name, years, accuracy, allowed):
    desk = Desk()
    pricer = pricer_of(FgtSwaptionEngine(getattr(desk, name)))
    contract, model = pricer.read(desk.swaption(years=years)).contract, pricer.model.factor_model()
    problem = Problem(contract, model, useful_rights(contract))
    between, first = ValuesBetweenDates(problem, accuracy), problem.times[0]
    states = five_deviations_out(model, first)
    expected = [naive_value(problem, first, state, 1, 601) for state in states]
    assert between.hold_values(states) == pytest.approx(expected, abs=allowed)
    between.go_to(1)
    states = five_deviations_out(model, first + 0.5)
    expected = [naive_value(problem, first + 0.5, state, 1, 601) for state in states]
    assert between.table(first + 0.5, states, 1.0).at(states) == pytest.approx(expected, abs=allowed)
