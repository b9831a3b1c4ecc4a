"""Least-squares Monte Carlo against the reference prices."""

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine, MonteCarloSwaptionEngine, compare
from tests.support.desk import Desk
from tests.support.reference_cases import CASES, REFERENCE


@pytest.mark.parametrize("case", ["textbook", "paper_2019", "rho_minus_one", "hull_white", "amortising"])
def test_the_price_is_a_close_lower_bound(case):
    swaption, model = CASES[case]()
    swaption.setPricingEngine(MonteCarloSwaptionEngine(model, paths=50_000))
    exact, error = REFERENCE[case]["npv"], swaption.errorEstimate()
    assert 0.99 * exact - 3 * error < swaption.NPV() < exact + 3 * error
    assert error < 0.01 * exact


def test_the_standard_error_is_the_spread_over_seeds():
    swaption, model = CASES["textbook"]()
    european = ql.Swaption(swaption.underlying(), ql.EuropeanExercise(swaption.exercise().dates()[0]))
    exact = FgtSwaptionEngine(model).calculate(european).npv
    results = [MonteCarloSwaptionEngine(model, paths=12_000, seed=s).calculate(european) for s in range(60)]
    scores = np.array([(result.npv - exact) / result.error_estimate for result in results])
    assert abs(scores.mean()) < 3 / 60**0.5
    assert 0.75 < scores.std() < 1.25


def test_the_result_agrees_with_the_grid_engines():
    swaption, model = CASES["textbook"]()
    ours, grid = (kind(model).calculate(swaption) for kind in (MonteCarloSwaptionEngine, FgtSwaptionEngine))
    assert ours.exercise_probabilities == pytest.approx(grid.exercise_probabilities, abs=0.02)
    assert ours.european_values == pytest.approx(grid.european_values, rel=0.02)
    with pytest.raises(FgtError, match="no exercise boundary"):
        _ = ours.exercise_boundaries


def test_compare_takes_it_and_a_seed_repeats():
    desk = Desk()
    swaption, model = desk.swaption(), desk.g2
    rows = compare(swaption, model, [MonteCarloSwaptionEngine(model, paths=2000, seed=s) for s in (1, 1, 2)])
    assert rows[1].engine == "MonteCarloSwaptionEngine"
    assert rows[1].price == rows[2].price != rows[3].price
    assert rows[1].price == pytest.approx(rows[0].price, rel=0.1)


def test_no_path_in_the_money_gives_zero():
    desk = Desk()
    assert MonteCarloSwaptionEngine(desk.g2, paths=100).calculate(desk.swaption(strike=0.5)).npv == 0


@pytest.mark.parametrize(
    "bad", [{"paths": 1}, {"paths": 1e5}, {"paths": 10**10}, {"seed": -1}, {"seed": None}]
)
def test_bad_settings_are_named(bad):
    with pytest.raises(FgtError, match=f"{next(iter(bad))} must be an integer"):
        MonteCarloSwaptionEngine(Desk().g2, **bad)
