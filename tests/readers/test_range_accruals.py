"""`range_accrual_leg`: which days count, what QuantLib's engines do with it, and what is refused."""

import gc
import sys

import numpy as np
import pytest
import QuantLib as ql
from scipy.special import ndtr

from ql_fgt import (
    CallableNote,
    FgtApproximationWarning,
    FgtCallableBondEngine,
    FgtError,
    FgtSwaptionEngine,
    MultiLegOption,
    price_book,
    range_accrual_leg,
)
from tests.support.random_trades import A360, TARGET
from tests.support.structured_trades import ONE, TWO, Euro


def value(market, leg, parameters=TWO):
    book = price_book([ql.Swap([leg], [False])], FgtSwaptionEngine(market.model(*parameters)))
    if book.errors:
        raise book.errors[0]
    return book.npvs[0]


def unadjusted(*days):
    return ql.Schedule(list(days), TARGET)


def test_each_day_is_a_digital_under_hull_white():
    """Under the payment's measure an Ibor period's log growth is normal."""
    market, (a, sigma) = Euro(), (0.03, 0.008)
    dates, index, clock = market.dates(1, "1Y"), market.index("6M"), market.discount.timeFromReference
    expected = 0.0
    for day in range(dates[1] - dates[0]):
        fixing = TARGET.adjust(dates[0] + day, ql.Preceding)
        start, end, now = index.valueDate(fixing), index.maturityDate(index.valueDate(fixing)), clock(fixing)
        near, far, paid = (-np.expm1(-a * (clock(date) - now)) / a for date in (start, end, dates[1]))
        variance, length = sigma**2 * -np.expm1(-2 * a * now) / (2 * a), A360.yearFraction(start, end)
        mean = np.log1p(length * index.fixing(fixing)) + (far - near) * ((far + near) / 2 - paid) * variance
        lower, upper = (
            (np.log1p(length * bound) - mean) / (far - near) / variance**0.5 for bound in (0.02, 0.026)
        )
        expected += (ndtr(upper) - ndtr(lower)) * 0.05 / 360 * market.discount.discount(dates[1])
    leg = range_accrual_leg(dates, 1.0, 0.05, A360, index, lower=0.02, upper=0.026)
    assert value(market, leg, ONE) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(("lockout", "days"), [(0, 8), (1, 9), (2, 6), (50, 11)])
def test_past_days_count_by_their_fixings(lockout, days):
    """From Sunday 1 June to Thursday 12 June. A weekend has Friday's fixing, and a fixing on a bound is inside."""
    market = Euro()
    index = market.index("3M")
    fixings = {30: 0.02, 2: 0.01, 3: 0.03, 4: 0.02, 5: 0.031, 6: 0.02, 9: 0.009, 10: 0.02, 11: 0.04}
    for day, rate in fixings.items():
        index.addFixing(ql.Date(day, 5 if day == 30 else 6, 2025), rate)
    dates = unadjusted(ql.Date(1, 6, 2025), ql.Date(12, 6, 2025))
    leg = range_accrual_leg(
        dates, 360.0, 0.5, A360, index, lower=0.01, upper=0.03, lockout_days=lockout, payment_lag=5
    )
    days += lockout == 2  # Monday's 0.009 stands for the 10th and the 11th
    assert value(market, leg) == pytest.approx(
        0.5 * days * market.discount.discount(ql.Date(19, 6, 2025)), abs=1e-12
    )


def test_terms_for_each_period_add_up():
    market = Euro()
    dates, index = market.dates(1, "6M"), market.index("10Y-2Y")
    terms = {"nominal": [1.0, 3.0], "coupon": [0.02, 0.05], "lower": [None, 0.004], "upper": [0.006, None]}
    whole = range_accrual_leg(dates, day_counter=A360, index=index, **terms)
    parts = [
        range_accrual_leg(
            unadjusted(dates[k], dates[k + 1]),
            day_counter=A360,
            index=index,
            **{name: own[k] for name, own in terms.items()},
        )
        for k in range(2)
    ]
    assert value(market, whole) == pytest.approx(sum(value(market, part) for part in parts), abs=1e-14)
    inside, outside = (
        range_accrual_leg(dates, 1.0, 0.05, A360, index, **{side: 0.005}) for side in ("lower", "upper")
    )
    assert value(market, inside + outside) == pytest.approx(
        value(market, ql.FixedRateLeg(dates, A360, [1.0], [0.05])), abs=1e-14
    )


def test_a_seasoned_note_needs_its_fixings_accrues_by_them_and_follows_them():
    market = Euro()
    dates, index = market.dates(1, "3M", ql.Date(2, 6, 2025)), market.index("10Y")
    note = market.note(market.range_accrual(dates, "10Y", 0.036, 0.0, 0.04), list(dates)[2:-1])
    bond = CallableNote(
        ql.Bond(0, TARGET, dates[0], range_accrual_leg(dates, 1.0, 0.036, A360, index, upper=0.04)), []
    )
    bond.setPricingEngine(note.engine(TWO))
    with pytest.raises(FgtError, match="addFixing"):
        bond.NPV()
    for day in TARGET.businessDayList(dates[0], market.today - 1):
        index.addFixing(day, 0.03)
    before = bond.NPV()
    index.addFixing(ql.Date(6, 6, 2025), 0.05, True)
    assert before - bond.NPV() == pytest.approx(3e-4 * market.discount.discount(dates[1]), abs=1e-12)
    assert bond.dirtyPrice() - bond.cleanPrice() == pytest.approx(0.11, abs=1e-12)


def test_quantlibs_own_engines_fail_and_say_why():
    market = Euro()
    leg = range_accrual_leg(market.dates(2), 1.0, 0.05, A360, market.index("10Y"), upper=0.04)
    bond, swap = ql.Bond(0, TARGET, market.today, leg), ql.Swap([leg], [False])
    bond.setPricingEngine(ql.DiscountingBondEngine(market.discount))
    swap.setPricingEngine(ql.DiscountingSwapEngine(market.discount))
    for call in (bond.NPV, swap.NPV, leg[0].amount):
        with pytest.raises(RuntimeError, match="range accrual"):
            call()
    with pytest.raises(FgtError, match="range accrual"):
        FgtSwaptionEngine(market.model(*ONE)).calculate(ql.Cap(leg, [0.03]))
    with pytest.raises(FgtError, match="range accrual inside another coupon"):
        value(market, [ql.CappedFlooredCoupon(ql.as_floating_rate_coupon(leg[0]), 0.03)])


def test_a_legs_terms_live_as_long_as_its_coupons():
    market = Euro()

    def leg():
        return range_accrual_leg(market.dates(1, "1M"), 1.0, 0.05, A360, market.index("3M"), upper=0.025)

    swap = ql.Swap([leg()], [False])
    gc.collect()
    blocks = sys.getallocatedblocks()
    for _ in range(200):
        leg()
    gc.collect()
    assert (
        sys.getallocatedblocks() - blocks < 200 * 12
    )  # Each coupon that was kept would hold several blocks.
    assert value(market, swap.leg(0)) == value(market, leg())


def test_rights_in_mid_period():
    market = Euro()
    dates = market.dates(1, "3M")
    leg, day = market.range_accrual(dates, "10Y", 0.04, None, 0.03).coupons, dates[2] + 40
    engine = FgtCallableBondEngine(market.model(*ONE), tolerance=1e-6)

    def price(kind, level=100.0):
        call = ql.Callability(ql.BondPrice(level, kind), ql.Callability.Call, day)
        return engine.calculate(CallableNote(ql.Bond(0, TARGET, market.today, leg), [call])).npv

    with pytest.raises(FgtError, match="days have been counted"):
        price(ql.BondPrice.Dirty)
    with pytest.raises(FgtError, match="days have been counted"):
        FgtSwaptionEngine(engine.model).calculate(
            MultiLegOption([leg], [False], ql.EuropeanExercise(day), pro_rata=True)
        )
    with pytest.warns(FgtApproximationWarning, match=r"up to \d.\de-03 per 100"):
        certain = price(ql.BondPrice.Clean, 50.0)
    cut = market.range_accrual(unadjusted(*list(dates)[:3], day), "10Y", 0.04, None, 0.03).coupons
    assert certain == pytest.approx(value(market, [*cut, ql.SimpleCashFlow(0.5, day)], ONE), abs=7e-5)


@pytest.mark.parametrize(
    ("cause", "terms"),
    [
        ("`index` must be", {"index": ql.EUHICP()}),
        ("`schedule` must be", {"schedule": [ql.Date(1, 1, 2030)]}),
        ("`day_counter`", {"day_counter": None}),
        ("such as 0.04", {"upper": 4.0}),
        ("`coupon` must be a rate", {"coupon": float("nan")}),
        ("`nominal` must be a finite", {"nominal": None}),
        ("3 entries for 2 periods", {"lower": [0.0] * 3}),
        ("swap them", {"lower": 0.05}),
        ("lockout_days", {"lockout_days": -1}),
        ("at most 40000 days", {"schedule": unadjusted(ql.Date(1, 1, 2030), ql.Date(1, 1, 2190))}),
    ],
)
def test_bad_terms(cause, terms):
    market = Euro()
    good = {
        "schedule": market.dates(2),
        "nominal": 1.0,
        "coupon": 0.05,
        "day_counter": A360,
        "index": market.index("3M"),
        "upper": 0.04,
    }
    with pytest.raises(FgtError, match=cause):
        range_accrual_leg(**good | terms)
