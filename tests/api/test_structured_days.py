"""Theta and the exercise decision of trades on CMS, steepener and range accrual coupons."""

import pytest
import QuantLib as ql

from ql_fgt import FgtSwaptionEngine, exercise_decision, price_book, risk
from tests.support.structured_trades import ONE, TRADES, Euro

pytestmark = pytest.mark.filterwarnings("ignore::ql_fgt.FgtWarning")


@pytest.mark.parametrize("name", ["steepener", "cms", "range accrual", "in arrears"])
def test_theta_over_a_fixing_day_takes_the_forecast(name):
    """With no volatility the forecasts come true, so the trade earns the discount curve's interest."""
    market = Euro()
    trade, engine = TRADES[name](market).build(), FgtSwaptionEngine(market.model([0.03], [1e-7], [[1.0]]))
    first = ql.as_coupon(trade.cashflows()[0]).accrualStartDate()
    ql.Settings.instance().evaluationDate = first - 7
    found = risk(trade, engine, horizon=14)
    growth = 1 / market.discount.discount(market.today + 14)
    assert found.theta == pytest.approx(found.npv * (growth - 1), abs=1e-6 * found.npv)


@pytest.mark.parametrize("name", ["steepener", "cms", "cms swaption", "range accrual"])
def test_the_decision_agrees_with_the_price_without_volatility(name):
    market = Euro()
    trade = TRADES[name](market).build()
    decision = exercise_decision(trade, FgtSwaptionEngine(market.model(*ONE)))
    assert 0.01 < decision.rate < 0.06
    still = FgtSwaptionEngine(market.model([0.03], [1e-7], [[1.0]]))
    decision, price = exercise_decision(trade, still), price_book([trade], still)[0]
    assert price.exercise_probabilities[0] == pytest.approx(float(decision.exercise), abs=1e-6)
    if name == "cms swaption":  # which pays nothing before its first right
        best = max(decision.exercise_value, decision.hold_value)
        assert price.npv == pytest.approx(best * market.discount.discount(decision.date), abs=2e-8)
