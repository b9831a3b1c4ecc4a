"""Caps, floors and collars, alone and inside coupons."""

import itertools
import math

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import (
    FgtError,
    FgtSwaptionEngine,
    MonteCarloSwaptionEngine,
    MultiLegOption,
    compare,
    exposure,
    price_book,
    risk,
)
from tests.support.desk import TARGET, Desk, price, quotes
from tests.support.reference_cases import A365, schedule
from tests.support.releases import needing

NONE = ql.nullDouble()
KINDS = {
    "cap": lambda leg: ql.Cap(leg, [0.02, 0.025]),
    "floor": lambda leg: ql.Floor(leg, [0.028]),
    "collar": lambda leg: ql.Collar(leg, [0.03], [0.021]),
}


def leg_of(desk, start, **terms):
    """With no fixing lag, which `AnalyticCapFloorEngine` ignores."""
    rules = (0, ql.EURCurrency(), TARGET, ql.ModifiedFollowing, False, ql.Actual360())
    index = ql.IborIndex("NoLag", ql.Period("6M"), *rules, desk.forecast)
    dates = schedule(start, 4, "6M", TARGET, ql.ModifiedFollowing)
    for date in dates:
        if date < desk.today:
            index.addFixing(date, 0.027, True)
    return ql.IborLeg([100.0, 80.0], dates, index, **terms)


def npv(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


@pytest.mark.parametrize("days", [300, 0, -250], ids=["forward", "fixes today", "seasoned"])
@pytest.mark.parametrize("kind", KINDS)
def test_against_the_analytic_engine(kind, days):
    desk = Desk(basis=None)
    model, cap = (
        desk.hull_white,
        KINDS[kind](leg_of(desk, desk.today + days, gearings=[1.2], spreads=[0.001])),
    )
    expected = npv(cap, ql.AnalyticCapFloorEngine(model, desk.discount))
    assert npv(cap, FgtSwaptionEngine(model)) == pytest.approx(expected, abs=1e-10)
    assert MonteCarloSwaptionEngine(model).calculate(cap).npv == pytest.approx(expected, abs=1e-10)
    desk.shift.setValue(0.01)
    assert cap.NPV() == pytest.approx(npv(cap, ql.AnalyticCapFloorEngine(model, desk.discount)), abs=1e-10)


@pytest.mark.needs_quantlib("1.37")
def test_a_caplet_under_g2_is_a_put_on_a_bond():
    desk = Desk(basis=None)
    leg, time, expected = leg_of(desk, desk.start), desk.discount.timeFromReference, 0.0
    for coupon in map(ql.as_coupon, leg):
        growth, times = (
            1 + 0.025 * coupon.accrualPeriod(),
            (time(coupon.accrualStartDate()), time(coupon.date())),
        )
        expected += coupon.nominal() * growth * desk.g2.discountBondOption(ql.Option.Put, 1 / growth, *times)
    assert price(ql.Cap(leg, [0.025]), desk.g2) == pytest.approx(expected, abs=1e-10)


def test_negative_gearing_follows_quantlib_with_a_warning():
    desk = Desk(basis=None)
    collar = KINDS["collar"](leg_of(desk, desk.start, gearings=[-1.0], spreads=[0.05]))
    with pytest.warns(UserWarning, match="negative gearing"):
        ours = price(collar, desk.hull_white)
    assert ours == pytest.approx(npv(collar, ql.AnalyticCapFloorEngine(desk.hull_white)), abs=1e-10)


def test_two_curves_and_a_fixing_lag_against_gaussian1d():
    desk = Desk()
    ql.IborCoupon.createIndexedCoupons()
    cap = ql.Cap(ql.IborLeg([1.0], desk.schedule("6M"), desk.euribor), [0.027])
    model = ql.Gsr(desk.discount, [desk.start + 400], quotes(0.007, 0.01), quotes(0.05))
    assert price(cap, model) == pytest.approx(npv(cap, ql.Gaussian1dCapFloorEngine(model, 256)), rel=1e-3)
    ours, theirs = compare(cap, model)
    assert theirs.price == pytest.approx(ours.price, rel=3e-3)


@pytest.mark.parametrize("overnight", [False, needing("1.41", True)])
def test_a_capped_swap_is_the_swap_less_the_cap_and_parity_holds(overnight):
    desk = Desk()
    make, index = (ql.OvernightLeg, desk.estr) if overnight else (ql.IborLeg, desk.euribor)
    plain, capped = (make([1.0], desk.schedule("6M"), index, **terms) for terms in ({}, {"caps": [0.027]}))
    fixed = ql.FixedRateLeg(desk.schedule("6M"), ql.Actual360(), [1.0], [0.027])
    trades = [ql.Swap([capped], [False]), ql.Cap(plain, [0.027]), ql.Floor(plain, [0.027])]
    swap, cap, floor = price_book(trades, FgtSwaptionEngine(desk.g2)).npvs
    assert cap > 1e-3
    assert swap == pytest.approx(desk.value(plain) - cap, abs=1e-12)
    assert cap - floor == pytest.approx(desk.value(plain) - desk.value(fixed), abs=1e-12)


def test_legs_that_a_cap_cannot_take():
    desk = Desk()
    with pytest.raises(FgtError, match="not a floating coupon"):
        price(ql.Cap(desk.swap().fixedLeg(), [0.03]), desk.g2)
    with pytest.raises(FgtError, match="cap or floor of its own"):
        price(ql.Cap(leg_of(desk, desk.start, floors=[0.0]), [0.03]), desk.g2)
    with pytest.raises(FgtError, match=r"^time.*past max curve.*enableExtrapolation"):
        price(ql.Cap(leg_of(desk, desk.start + 30000), [0.03]), desk.g2)
    with pytest.raises(FgtError, match="NaN"):
        price(ql.Cap(leg_of(desk, desk.start), [math.nan]), desk.g2)


def test_risk_equals_bumps_of_the_analytic_engine():
    desk = Desk(basis=None)
    collar, model = KINDS["collar"](leg_of(desk, desk.today - 250)), desk.hull_white
    found, engine = risk(collar, FgtSwaptionEngine(model), [desk.shift]), ql.AnalyticCapFloorEngine(model)

    def shifted(shift):
        desk.shift.setValue(shift)
        return npv(collar, engine)

    up, down, base = shifted(1e-5), shifted(-1e-5), shifted(0.0)
    assert [found.delta, *found.quote_deltas] == pytest.approx([(up - down) / 2e-5] * 2, rel=1e-6)
    assert found.gamma == pytest.approx((up - 2 * base + down) / 1e-10, rel=1e-4)
    params = np.array(model.params())

    def moved(step):
        model.setParams(list(params + step))
        return npv(collar, engine)

    bumped = [(moved(step) - moved(-step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert found.parameter_sensitivities == pytest.approx(bumped, rel=1e-5)


def test_theta_is_the_price_on_tomorrows_forward_curve():
    desk = Desk(basis=None)
    desk.roll_to(desk.today)
    cap, engine = KINDS["cap"](leg_of(desk, desk.start)), ql.AnalyticCapFloorEngine(desk.hull_white)
    theta, today = risk(cap, FgtSwaptionEngine(desk.hull_white)).theta, npv(cap, engine)
    desk.roll_to(desk.today + 1)
    assert theta == pytest.approx(npv(cap, engine) - today, rel=1e-6)


def test_exposure_of_caps_is_their_remaining_caplets():
    desk = Desk(basis=None)
    leg, engine = leg_of(desk, desk.today - 250), FgtSwaptionEngine(desk.hull_white)
    cap, floor = ql.Cap(leg, [0.025]), ql.Floor(leg, [0.025])
    dates = [desk.today + days for days in (100, 500, 1000, 1500)]
    profile = exposure([(cap, 2.0), floor], engine, dates, 4000)
    analytic = ql.AnalyticCapFloorEngine(desk.hull_white)
    for date, epe, error in zip(dates[:-1], profile.epe, profile.epe_error, strict=False):
        rest = [coupon for coupon in leg if coupon.date() > date]
        expected = 2 * npv(ql.Cap(rest, [0.025]), analytic) + npv(ql.Floor(rest, [0.025]), analytic)
        assert abs(epe - expected) < 4 * error
    assert profile.epe[-1] == 0
    assert profile.cash_paid[-1] == pytest.approx(profile.npv, rel=0.04)


@pytest.mark.parametrize("days", [366, -180, -400], ids=["to come", "running", "fixed"])
@pytest.mark.needs_quantlib("1.41")
def test_capped_overnight_coupons_of_every_kind_pay_quantlibs_amount(days):
    """At next to no volatility. The plain rate is near 3%."""
    desk = Desk()
    desk.roll_to(desk.today)
    start, paid = TARGET.adjust(desk.today + days), desk.today + 800
    end = TARGET.advance(start, 1, ql.Years)
    for date in TARGET.businessDayList(desk.today - 401, desk.today - 1):
        desk.estr.addFixing(date, 0.03)
    vol = ql.ConstantOptionletVolatility(desk.today, TARGET, ql.Following, 1e-7, A365, ql.Normal)
    pricer = ql.BlackCompoundingOvernightIndexedCouponPricer(ql.OptionletVolatilityStructureHandle(vol))
    strikes = [
        (0.02, NONE),
        (0.04, NONE),
        (NONE, 0.02),
        (NONE, 0.04),
        (0.02, 0.01),
        (0.05, 0.04),
        (0.04, 0.02),
    ]
    engine = FgtSwaptionEngine(ql.HullWhite(desk.discount, 0.05, 1e-7))
    for gearing, (cap, floor), naked in itertools.product((1.5, -1.0), strikes, (False, True)):
        plain = ql.OvernightIndexedCoupon(paid, 1.0, start, end, desk.estr, gearing, 0.03 - 0.03 * gearing)
        coupon = ql.CappedFlooredOvernightIndexedCoupon(plain, cap, floor, naked)
        coupon.setPricer(pricer)
        values = [price_book([ql.Swap([[coupon]], [False])], engine).npvs[0]]
        if days > 0:
            options = (
                MultiLegOption([[coupon]], [payer], ql.EuropeanExercise(start - 5)) for payer in (False, True)
            )
            values.append(np.subtract(*(engine.calculate(option).npv for option in options)))
        assert values == pytest.approx([desk.value([coupon])] * len(values), abs=1e-8), (
            gearing,
            cap,
            floor,
            naked,
        )
