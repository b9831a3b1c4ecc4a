"""A running floating coupon taken pro rata, against an induction that carries its fixing as a second state."""

import warnings

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import MultiLegOption
from tests.support.desk import TARGET, THIRTY, Desk, price
from tests.support.naive_rollback import Rollback

NODES = 251


def payer_swap(rollback, fixed, floating, date):
    """Its value by (state on `date`, state when the running coupon was set)."""
    value = np.zeros((NODES, NODES))
    for leg, floats in ((fixed, False), (floating, True)):
        for coupon in (ql.as_coupon(flow) for flow in leg if flow.date() > date):
            start, end = coupon.accrualStartDate(), coupon.accrualEndDate()
            share = min(1 - coupon.dayCounter().yearFraction(start, date) / coupon.accrualPeriod(), 1.0)
            amount = -coupon.amount()
            if floats:
                seen, curve = min(start, date), rollback.forecast
                growth = rollback.bond(seen, start, curve) / rollback.bond(seen, end, curve)
                amount = (growth[None, :] if start < date else growth[:, None]) - 1
            value += share * amount * rollback.bond(date, coupon.date())[:, None]
    return value


def true_value(desk, fixed, floating, dates, side):
    rollback = Rollback(desk.discount, desk.forecast, NODES)
    resets = {ql.as_coupon(flow).accrualStartDate() for flow in floating}
    values, later = np.zeros((NODES, NODES)), None
    for date in sorted(resets | set(dates), reverse=True):
        if later is not None:
            values = rollback.step_back(values, date, later)
        if date in resets:  # the two states are one, and the last fixing no longer matters
            values = np.repeat(np.diag(values)[:, None], NODES, axis=1)
        if date in dates:
            values = np.maximum(values, side * payer_swap(rollback, fixed, floating, date))
        later = date
    return rollback.today(values[:, 0], later)


def prices(resets, rights, side):
    """Ours and the true one, for a 1-into-4-year swap on an index with no fixing lag."""
    desk = Desk()
    conventions = (ql.EURCurrency(), TARGET, ql.ModifiedFollowing, False, ql.Actual360())
    index = ql.IborIndex("Spot", ql.Period(resets), 0, *conventions, desk.forecast)
    fixed = ql.FixedRateLeg(desk.schedule("1Y"), THIRTY, [1.0], [0.027])
    floating, dates = ql.IborLeg([1.0], desk.schedule(resets), index), desk.schedule(rights).dates()[:-1]
    option = MultiLegOption(
        [fixed, floating], [side > 0, side < 0], ql.BermudanExercise(dates), pro_rata=True
    )
    return price(option, desk.hull_white), true_value(desk, fixed, floating, dates, side)


@pytest.mark.parametrize("side", [1, -1])
def test_a_running_fixed_coupon_is_exact(side):
    with warnings.catch_warnings(action="error"):
        ours, true = prices("6M", "6M", side)
    assert ours == pytest.approx(true, abs=3e-6)


@pytest.mark.parametrize(
    ("resets", "side", "excess"), [("6M", 1, 0.023), ("6M", -1, 0.028), ("3M", 1, 0.008), ("3M", -1, 0.009)]
)
def test_a_running_floating_coupon_warns_and_errs_as_documented(resets, side, excess):
    with pytest.warns(UserWarning, match="set weeks before"):
        ours, true = prices(resets, "1M", side)
    assert ours / true - 1 == pytest.approx(excess, abs=1e-3)
