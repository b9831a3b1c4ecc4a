"""Passes that lay out each grid from the error of the one after it, and what refinement does at the limits."""

import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine
from ql_fgt._induction.grid.grids import node_counts
from ql_fgt._plugin.result import valuation_of
from tests.support.calibrated_cases import CALIBRATED, NEAR_BOUND, USUAL, swaption
from tests.support.internals import forbid_general_passes, lower_limit
from tests.support.random_trades import along_boundary_case, tighter_value
from tests.support.reference_cases import PAYER
from tests.support.structured_trades import TWO, Euro


def monthly(years, params, **settings):
    trade, model = swaption(PAYER, years, "1M", ql.Euribor1M, params)
    return valuation_of(FgtSwaptionEngine(model, **settings).calculate(trade))


def test_a_steered_pass_has_far_fewer_nodes_than_planned_and_meets_the_tolerance():
    priced = monthly(20, NEAR_BOUND, tolerance=1e-7)
    problem = priced.problem()
    assert node_counts(priced.solution.grids).sum() < node_counts(problem.grids(1e-7, 0)).sum() / 1.5
    assert priced.npv == pytest.approx(problem.run(problem.grids(1e-8, 0)).value, abs=1e-7)


def test_noise_across_the_boundary_is_not_steered():
    assert not monthly(10, USUAL).solution.grids["level"].any()


def test_both_routes_steer_alike():
    trade, model = CALIBRATED["quarterly_10y"]()
    priced = valuation_of(FgtSwaptionEngine(model).calculate(trade))
    general = priced.problem().solve(priced.accuracy)
    assert priced.solution.grids["level"].min() < -1
    assert general.grids["level"] == pytest.approx(priced.solution.grids["level"], abs=1e-3)
    assert general.value == pytest.approx(priced.npv, abs=1e-11)


def test_the_levels_alone_give_a_steered_pass_again():
    """Risk and exposure rely on it."""
    priced = monthly(5, NEAR_BOUND, tolerance=1e-7)
    problem, levels = priced.problem(), priced.solution.grids["level"]
    assert levels.any()
    assert problem.run(problem.grids(1e-7, levels)).value == pytest.approx(priced.npv, abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_noise_along_the_boundary_meets_the_tolerance(seed):
    case = along_boundary_case(seed)
    case = case._replace(tolerance=max(case.tolerance, 1e-6))
    result = case.calculate()
    assert result.npv == pytest.approx(tighter_value(result), abs=case.tolerance)


@pytest.mark.parametrize(
    ("years", "params"),
    [(5, (0.5, 0.014, 0.05, 0.008, -1.0)), (10, (1.16, 0.0243, 0.084, 0.0101, -1.0))],
    ids=["5y", "10y"],
)
def test_the_estimate_sees_a_corner_that_the_noise_grazes(years, params):
    problem = monthly(years, params, tolerance=1e-4).problem()
    coarse, fine = (problem.run(problem.grids(accuracy, 0)) for accuracy in (1e-7, 1e-9))
    assert abs(coarse.value - fine.value) < 2 * coarse.grids["error"].sum()


def test_refinement_does_not_compound_from_date_to_date():
    problem = monthly(10, (0.5, 0.014, 0.05, 0.008, -1.0), tolerance=1e-4).problem()
    planned, refined = (node_counts(problem.grids(1e-8, level)).sum() for level in (0, 4))
    assert refined < 1.5 * 1.8**4 * planned


def test_a_price_with_no_room_for_agreeing_passes_is_refused_before_any_pass(monkeypatch):
    market = Euro()
    dates = market.dates(3)
    note = market.note(market.floating(dates, "10Y", floor=0.02), list(dates)[1:-1], notice=2)
    first = node_counts(valuation_of(note.calculate(TWO)).problem().grids(1e-8, 0)).sum()
    lower_limit(monkeypatch, "nodes in all", 1.5 * first)
    forbid_general_passes(monkeypatch)
    with pytest.raises(FgtError, match="looser tolerance"):
        note.calculate(TWO)
