"""The recipes do what they say."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import ql_fgt

pytestmark = pytest.mark.filterwarnings("error::ql_fgt.FgtWarning")


def run(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))


def test_the_right_to_cancel_is_paid_for_by_a_higher_rate():
    found = run("fair_terms")
    assert np.expm1(0.035) + 0.002 < found["par_coupon"] < 0.05
    assert np.expm1(0.03) + 0.002 < found["fair_rate"] < 0.05


def test_the_implied_reversion_gives_the_quoted_price():
    found = run("implied_reversion")
    assert found["book"]["as marked"].npv == pytest.approx(found["quoted_price"], abs=1)


def test_the_cube_matters_on_its_wing():
    found = run("vol_cube")
    _, at_the_money, wing = found["smiling"].npvs / found["flat"].npvs
    assert at_the_money == pytest.approx(1, abs=0.005) and wing > 1.1


def test_the_zero_is_called_at_its_accreted_price():
    found = run("callable_zero")
    redemption = ql_fgt.exercise_decision(found["note"], found["engine"]).exercise_value
    assert redemption == pytest.approx(100 * 1.055**5 * np.exp(-0.046 * 15 / 365), rel=2e-4)


def test_the_profit_is_explained():
    found = run("explained_profit")
    assert sum(found["explained"].values()) == pytest.approx(found["profit"], rel=0.01)


def test_the_value_at_risk_is_near_that_of_the_deltas():
    found = run("historical_var")
    linear = (
        np.diff(found["history"], axis=0)
        @ ql_fgt.risk(found["book"], found["engine"], found["quotes"]).quote_deltas
    )
    assert found["value_at_risk"] == pytest.approx(-np.quantile(linear, 0.01), rel=0.15)


def test_rebooking_after_an_exercise_keeps_the_value():
    found = run("exercise_day")
    decisions, rebooked = found["decisions"], found["rebooked"]
    assert [decision.exercise for decision in decisions] == [True, False, False, True]
    for name in ("4% receiver", "4.5% note"):
        assert rebooked[name].npv == pytest.approx(decisions[name].exercise_value, rel=1e-10)
    assert rebooked["3% receiver"].npv == pytest.approx(decisions["3% receiver"].hold_value, abs=0.2)
