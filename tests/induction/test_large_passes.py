"""Dense exercise dates: the value less the payoff, refining only where needed, progress and refusals."""

import re
import sys
import time

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtApproximationWarning, FgtCallableBondEngine, FgtError, FgtSwaptionEngine, risk
from ql_fgt._induction.grid.grids import node_counts
from ql_fgt._induction.refinement import Pass, refine
from ql_fgt._plugin.result import valuation_of
from tests.support.calibrated_cases import CALIBRATED, NEAR_BOUND, daily_bond
from tests.support.frozen_trades import frozen_case
from tests.support.internals import forbid_general_passes, forbid_refinement, force_increments, lower_limit
from tests.support.random_trades import random_case, tighter_value
from tests.support.reference_cases import CASES, REFERENCE


def rolled_back(priced, monkeypatch, *, less_payoff):
    force_increments(monkeypatch, less_payoff=less_payoff)
    return priced.problem().solve(priced.accuracy).value


@pytest.mark.parametrize("name", CASES)
def test_the_value_less_the_payoff_gives_the_reference_price(name, monkeypatch):
    swaption, model = CASES[name]()
    priced = valuation_of(FgtSwaptionEngine(model).calculate(swaption))
    value = rolled_back(priced, monkeypatch, less_payoff=True)
    assert value == pytest.approx(REFERENCE[name]["npv"], abs=priced.accuracy)


def test_the_value_less_the_payoff_serves_random_trades_with_calls_and_puts_on_one_date(monkeypatch):
    shared_dates = 0
    for seed in range(1000, 1100):
        priced = valuation_of(random_case(seed, most_dates=8).calculate())
        if priced.has_option and priced.problem().is_linear:
            shared_dates += len(priced.problem().times) < len(priced.rights)
            plain, less = (rolled_back(priced, monkeypatch, less_payoff=flag) for flag in (False, True))
            assert less == pytest.approx(plain, abs=priced.accuracy), seed
    assert shared_dates


def test_daily_calls_with_equal_reversions_are_hull_white():
    bond, model = daily_bond(2, 1, (0.1, 0.006, 0.1, 0.008, 0.0))
    single = FgtCallableBondEngine(ql.HullWhite(model.termStructure(), 0.1, 0.01), tolerance=1e-11)
    assert FgtCallableBondEngine(model).calculate(bond).npv == pytest.approx(
        single.calculate(bond).npv, abs=1e-6
    )


def test_daily_calls_take_one_pass_on_grids_that_leave_the_kernel_unresolved(monkeypatch):
    forbid_refinement(monkeypatch)
    bond, model = daily_bond(2, 1)
    result = FgtCallableBondEngine(model).calculate(bond)
    grids = valuation_of(result).solution.grids
    assert (grids["source"][:, 1, 1] > 2 * grids["coarsest"][:, 1]).mean() > 0.9
    assert result.npv == pytest.approx(tighter_value(result), abs=1e-6)


@pytest.mark.parametrize("name", ["corner", "tip", "grazed corner"])
def test_awkward_boundaries_meet_the_tightest_tolerance(name):
    case = frozen_case(name)
    result = case.calculate()
    assert case.tolerance == 1e-11
    assert result.npv == pytest.approx(tighter_value(result), abs=case.tolerance)


@pytest.mark.filterwarnings("ignore:exercise that takes effect")
def test_a_boundary_that_crosses_a_ridge_of_the_hold_value_meets_a_tight_tolerance():
    result = frozen_case("ridge")._replace(tolerance=1e-10).calculate()
    assert result.npv == pytest.approx(tighter_value(result), abs=1e-10)


@pytest.mark.parametrize("tolerance", [1e-9, 1e-10, 1e-11])
@pytest.mark.parametrize("name", ["nearly a kink, 12 dates", "nearly a kink, 3 dates"])
def test_a_floorlet_that_is_nearly_a_kink_meets_the_tolerance(name, tolerance):
    result = frozen_case(name)._replace(tolerance=tolerance).calculate()
    problem = valuation_of(result).problem()
    assert result.npv == pytest.approx(problem.run(problem.grids(1e-11, 5)).value, abs=tolerance)


def test_a_floored_swaption_past_the_node_limit_is_priced_looser_with_a_warning(monkeypatch):
    case = frozen_case("nearly a kink, 3 dates")._replace(tolerance=1e-11)
    expected = case.calculate()
    largest = node_counts(valuation_of(expected).solution.grids).max()
    lower_limit(monkeypatch, "nodes on one date", 0.7 * largest)
    with pytest.warns(UserWarning, match="past the node limit.*priced to 1e-") as caught:
        looser = case.calculate()
    assert looser.npv == pytest.approx(expected.npv, abs=float(str(caught[0].message).split()[-5]))


@pytest.mark.filterwarnings("ignore::ql_fgt.FgtFitWarning")
def test_a_swaption_that_is_priced_looser_still_has_a_gamma(monkeypatch):
    case = frozen_case("nearly a kink, 3 dates")
    vols = ql.ConstantSwaptionVolatility(0, ql.TARGET(), ql.Following, 0.008, ql.Actual365Fixed(), ql.Normal)
    engine = FgtSwaptionEngine(case.model, vols=vols, tolerance=1e-11)
    expected, result = risk(case.instrument, engine).gamma, engine.calculate(case.instrument)
    largest = node_counts(valuation_of(result).solution.grids).max()
    lower_limit(monkeypatch, "nodes on one date", 0.9 * largest)
    with pytest.warns(FgtApproximationWarning, match="past the node limit"):
        looser = risk(case.instrument, engine)
    assert looser.gamma == pytest.approx(expected, rel=1e-3)


def test_floorlets_deep_in_the_money_count_toward_the_size_of_the_payoff():
    result = frozen_case("deep floorlets")._replace(tolerance=1e-8).calculate()
    problem = valuation_of(result).problem()
    assert problem.geometry.amplitude > result.npv / 2
    assert result.npv == pytest.approx(problem.run(problem.grids(1e-11, 5)).value, abs=3e-9)


def test_rounding_does_not_show_on_a_line_of_a_million_nodes():
    result = frozen_case("no volatility between two dates").calculate()
    problem = valuation_of(result).problem()
    assert problem.run(problem.grids(1e-11, 2)).value == pytest.approx(result.npv, abs=1e-12)


def test_only_the_date_that_erred_is_refined():
    swaption, model = CASES["paper_2019"]()
    problem = valuation_of(FgtSwaptionEngine(model).calculate(swaption)).problem()
    first = problem.run(problem.grids(1e-8, 0))
    first.grids["error"][7] = 1e-8
    solution = refine(lambda levels: problem.grids(1e-8, levels), problem.run, 1e-8, Pass(1.0, first.grids))
    assert np.flatnonzero(solution.grids["level"]).tolist() == [7]
    assert node_counts(solution.grids)[7] > 1.5 * node_counts(first.grids)[7]
    assert solution.value == pytest.approx(REFERENCE["paper_2019"]["npv"], abs=1e-8)


def test_a_refusal_comes_before_any_pass_and_names_a_tolerance_that_works(monkeypatch):
    bond, model = daily_bond(2, 1, NEAR_BOUND)
    lower_limit(monkeypatch, "nodes in all", 3e7)
    with monkeypatch.context() as no_pass, pytest.raises(FgtError, match="such as") as refusal:
        forbid_general_passes(no_pass)
        FgtCallableBondEngine(model, tolerance=1e-11).calculate(bond)
    advised = float(re.search(r"such as (\S+),", str(refusal.value))[1])
    assert advised < 1e-4
    assert 95 < FgtCallableBondEngine(model, tolerance=advised).calculate(bond).npv < 105


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_price_shows_progress_on_a_terminal(terminal, monkeypatch, capsys):
    swaption, model = CALIBRATED["monthly_5y"]()
    problem = valuation_of(FgtSwaptionEngine(model).calculate(swaption)).problem()
    lower_limit(monkeypatch, "seconds before progress", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    problem.solve(1e-8)
    assert ("60/60" in capsys.readouterr().err) == terminal


def test_the_wait_for_earlier_passes_counts_toward_showing_progress(monkeypatch, capsys):
    swaption, model = CASES["textbook"]()
    problem = valuation_of(FgtSwaptionEngine(model).calculate(swaption)).problem()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    problem.run(problem.grids(1e-8, 0))
    assert not capsys.readouterr().err
    monkeypatch.setattr(time, "monotonic", lambda now=time.monotonic: now() + 3)
    problem.run(problem.grids(1e-8, 0))
    assert "date" in capsys.readouterr().err


def test_an_outsize_grid_is_tried_coarser_and_still_meets_the_tolerance():
    case = frozen_case("outsize grid")._replace(tolerance=1e-8)
    priced = valuation_of(case.calculate())
    problem, planned = priced.problem(), priced.problem().grids(1e-8, 0)
    solution = problem.solve(1e-8)
    assert node_counts(solution.grids).max() < node_counts(planned).max() / 4
    assert solution.value == pytest.approx(problem.run(planned).value, abs=1e-9)
