"""A running floating coupon taken pro rata, against an induction that carries its fixing as a second state."""

import warnings

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import MultiLegOption
from tests.support.desk import TARGET, THIRTY, Desk, price

REVERSION, VOLATILITY = 0.05, 0.008  # those of Desk.hull_white
DEVIATIONS = np.linspace(-6.5, 6.5, 251)


def loading(length):
    return -np.expm1(-REVERSION * length) / REVERSION


def variance(time):
    return -(VOLATILITY**2) * np.expm1(-2 * REVERSION * time) / (2 * REVERSION)


def states(time):
    """The short rate less today's forward, which has mean 0 under the forward measure of `time`."""
    return DEVIATIONS * np.sqrt(variance(time))


def bond(curve, time, maturity):
    slope = loading(maturity - time)
    forward = curve.discount(maturity) / curve.discount(time)
    return forward * np.exp(-slope * states(time) - slope**2 * variance(time) / 2)


def step_back(curve, values, time, later):
    means = np.exp(-REVERSION * (later - time)) * (states(time) + loading(later - time) * variance(time))
    kernel = np.exp(-((states(later) - means[:, None]) ** 2) / (2 * variance(later - time)))
    return bond(curve, time, later)[:, None] * (kernel / kernel.sum(axis=1, keepdims=True)) @ values


def payer_swap(desk, fixed, floating, date):
    """Its value by (state on `date`, state when the running coupon was set)."""
    clock, value = desk.discount.timeFromReference, np.zeros((len(DEVIATIONS),) * 2)
    for leg, floats in ((fixed, False), (floating, True)):
        for coupon in (ql.as_coupon(flow) for flow in leg if flow.date() > date):
            start, end = coupon.accrualStartDate(), coupon.accrualEndDate()
            share = min(1 - coupon.dayCounter().yearFraction(start, date) / coupon.accrualPeriod(), 1.0)
            amount = -coupon.amount()
            if floats:
                seen = clock(min(start, date))
                growth = bond(desk.forecast, seen, clock(start)) / bond(desk.forecast, seen, clock(end))
                amount = (growth[None, :] if start < date else growth[:, None]) - 1
            value += share * amount * bond(desk.discount, clock(date), clock(coupon.date()))[:, None]
    return value


def true_value(desk, fixed, floating, dates, side):
    resets = {ql.as_coupon(flow).accrualStartDate() for flow in floating}
    values, later = np.zeros((len(DEVIATIONS),) * 2), None
    for date in sorted(resets | set(dates), reverse=True):
        time = desk.discount.timeFromReference(date)
        if later is not None:
            values = step_back(desk.discount, values, time, later)
        if date in resets:  # the two states are one, and the last fixing no longer matters
            values = np.repeat(np.diag(values)[:, None], len(DEVIATIONS), axis=1)
        if date in dates:
            values = np.maximum(values, side * payer_swap(desk, fixed, floating, date))
        later = time
    return desk.discount.discount(later) * np.average(values[:, 0], weights=np.exp(-(DEVIATIONS**2) / 2))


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
