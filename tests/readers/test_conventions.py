"""Indexes, calendars and schedules of every kind are read as QuantLib values them, and none is refused."""

import random

import pytest
import QuantLib as ql

from ql_fgt import FgtError, MultiLegOption
from tests.support.desk import TARGET, THIRTY, Desk, price
from tests.support.reference_cases import A365, PAYER, USD
from tests.support.releases import has_release, needing

CLOCKS = [A365, ql.Actual360(), ql.ActualActual(ql.ActualActual.ISDA), THIRTY]
CALENDARS = [TARGET, USD, ql.NullCalendar(), ql.Japan()]
CONVENTIONS = [ql.ModifiedFollowing, ql.Unadjusted, ql.Following, ql.Preceding]
THREE_MONTHS = ql.Period("3M")
IBOR = [
    lambda curve: ql.USDLibor(THREE_MONTHS, curve),
    lambda curve: ql.EURLibor(THREE_MONTHS, curve),
    lambda curve: ql.JPYLibor(THREE_MONTHS, curve),
    lambda curve: ql.GBPLibor(THREE_MONTHS, curve),
    lambda curve: ql.IborIndex(
        "Odd", THREE_MONTHS, 1, ql.USDCurrency(), USD, ql.Following, True, THIRTY, curve
    ),
    ql.Euribor6M,
    ql.Bbsw3M,
]
OVERNIGHT = [
    ql.Sofr,
    ql.Estr,
    ql.Sonia,
    lambda curve: ql.OvernightIndex("Tonar", 0, ql.JPYCurrency(), ql.Japan(), A365, curve),
    lambda curve: ql.OvernightIndex("TomNext", 1, ql.CHFCurrency(), ql.Switzerland(), ql.Actual360(), curve),
]


def still_model(curve):
    """With no volatility, an option that is deep in the money is worth its swap."""
    return ql.HullWhite(curve, 0.05, 1e-7)


def random_curve(draw, today, level):
    start = today + draw.choice([0, 2, -3])
    days = [start + ql.Period(years, ql.Years) for years in (0, 1, 3, 10)]
    zeros = [level + slope for slope in (0.0, 0.002, -0.001, 0.004)]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(days, zeros, draw.choice(CLOCKS)))


def overnight_terms(draw):
    """Telescopic dates, averaging, lookback, lockout and shift, in the combinations that QuantLib builds."""
    if draw.random() < 0.2:
        return draw.random() < 0.3, ql.RateAveraging.Simple
    lookback, lockout = draw.choice([ql.nullInt(), ql.nullInt(), 2, 5]), draw.choice([0, 0, 2])
    return False, ql.RateAveraging.Compound, lookback, lockout, draw.random() < 0.5


def random_swap(draw, today, forecast):
    start, calendar = today + draw.randrange(30, 700), draw.choice(CALENDARS)
    convention, rule = (
        draw.choice(CONVENTIONS),
        draw.choice([ql.DateGeneration.Forward, ql.DateGeneration.Backward]),
    )
    rules = (calendar, convention, convention, rule, False)
    dates = ql.Schedule(start, start + draw.choice([730, 790]), THREE_MONTHS, *rules)
    if draw.random() < 0.5:
        index = draw.choice(IBOR)(forecast)
        return ql.VanillaSwap(PAYER, 1.0, dates, -0.05, THIRTY, dates, index, 0.001, draw.choice(CLOCKS))
    index, payment = draw.choice(OVERNIGHT)(forecast), (draw.choice([0, 2]), ql.Following, calendar)
    return ql.OvernightIndexedSwap(
        PAYER, 1.0, dates, -0.05, A365, index, 0.001, *payment, *overnight_terms(draw)
    )


@pytest.mark.filterwarnings("ignore:an overnight coupon")
@pytest.mark.parametrize("seed", range(4))
def test_random_swaps_are_worth_what_quantlib_says(seed):
    draw, valued = random.Random(seed), 0
    for _ in range(50):
        today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025) + draw.randrange(365)
        draw.choice([ql.IborCoupon.createIndexedCoupons, ql.IborCoupon.createAtParCoupons])()
        level = draw.choice([0.03, -0.005, 0.0, 0.1])
        discount = random_curve(draw, today, level)
        try:
            swap = random_swap(draw, today, random_curve(draw, today, level + 0.002))
            swap.setPricingEngine(ql.DiscountingSwapEngine(discount))
            expected = swap.NPV()
        except RuntimeError:  # such as a lockout longer than a stub
            continue
        swaption = ql.Swaption(swap, ql.EuropeanExercise(swap.startDate() - draw.choice([0, 2])))
        try:
            assert price(swaption, still_model(discount), 1e-11) == pytest.approx(expected, abs=1e-11)
        except FgtError as refusal:
            assert not has_release("1.43") and "TomNext" in str(refusal) and "1.43 or later" in str(refusal)
            continue
        valued += 1
    assert valued >= 40


@pytest.mark.parametrize(
    ("kind", "start", "stub"),
    [
        (ql.USDLibor, ql.Date(11, 11, 2026), False),
        (ql.EURLibor, ql.Date(31, 5, 2027), False),
        needing("1.44", ql.EURLibor, ql.Date(31, 5, 2027), True),
    ],
)
def test_libor_that_starts_on_a_holiday_of_one_centre(kind, start, stub):
    desk = Desk()
    *short, index = (kind(ql.Period(tenor), desk.forecast) for tenor in ("1M", "3M", "6M"))
    rules = (ql.NullCalendar(), ql.Following, ql.Following, ql.DateGeneration.Backward, False)
    dates = ql.Schedule(start, start + 250, index.tenor(), *rules)
    terms = {}
    if stub:
        selection = ql.StubIndexSelection(ql.StubIndexSelection.Interpolated, short)
        terms = {"withIndexedCoupons": True, "stubIndexSelection": selection}
    leg = ql.IborLeg([1.0], dates, index, **terms)
    option = MultiLegOption([leg], [False], ql.EuropeanExercise(start - 10))
    assert price(option, still_model(desk.discount), 1e-11) == pytest.approx(desk.value(leg), abs=1e-11)
