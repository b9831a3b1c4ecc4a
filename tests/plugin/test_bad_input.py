"""Bad or unsupported input is refused with an error that names the cause."""

import math

import pytest
import QuantLib as ql

from ql_fgt import (
    FgtCallableBondEngine,
    FgtError,
    FgtSwaptionEngine,
    GaussianModel,
    MultiLegOption,
    compare,
    exposure,
)
from tests.support.desk import TARGET, THIRTY, Desk, price
from tests.support.reference_cases import A365
from tests.support.releases import FIRST_RELEASES, built_before_import, marked

NAN = float("nan")


def option(desk, *legs, **terms):
    return MultiLegOption(legs, [False] * len(legs), desk.exercise(), **terms)


def with_pricer(leg, pricer):
    ql.setCouponPricer(leg, pricer)
    return leg


def timing_pricer(desk):
    surface = ql.ConstantOptionletVolatility(desk.today, TARGET, ql.Following, 0.01, A365, ql.Normal)
    handle = ql.OptionletVolatilityStructureHandle(surface)
    return ql.BlackIborCouponPricer(handle, ql.BlackIborCouponPricer.BivariateLognormal)


def ibor(desk, **terms):
    return ql.IborLeg([1.0], desk.schedule("6M"), desk.euribor, **terms)


def overnight(desk, **terms):
    return ql.OvernightLeg([1.0], desk.schedule("6M"), desk.estr, **terms)


def range_accrual(desk):
    days = ql.MakeSchedule(desk.start, desk.start + 182, ql.Period("1W"), calendar=TARGET)
    head = (desk.start + 182, 1.0, desk.euribor, desk.start, desk.start + 182, 2, A365, 1.0, 0.0)
    return [ql.RangeAccrualFloatersCoupon(*head, desk.start, desk.start + 182, days, 0.01, 0.03)]


REFUSED_LEGS = {
    "inflation coupon": lambda d: ql.yoyInflationLeg(
        d.schedule("1Y"), TARGET, ql.YYEUHICP(), ql.Period("3M"), ql.CPI.Flat, [1.0], A365
    ),
    "inflation or equity": lambda d: [ql.IndexedCashFlow(1.0, ql.EUHICP(), d.today, d.start, d.start + 30)],
    "timing adjustment": lambda d: with_pricer(ibor(d, paymentLag=20), timing_pricer(d)),
    "convexity or timing": lambda d: with_pricer(ibor(d, paymentLag=20, caps=[0.03]), timing_pricer(d)),
    "convexity adjustment": lambda d: with_pricer(
        overnight(d, averagingMethod=ql.RateAveraging.Simple),
        ql.ArithmeticAveragedOvernightIndexedCouponPricer(0.03, 0.01),
    ),
    "rounded rate": lambda d: overnight(d, roundingPrecision=5),
    "averaged": lambda d: overnight(d, floors=[0.0], averagingMethod=ql.RateAveraging.Simple),
    "range accrual": range_accrual,
    "one currency": lambda d: ibor(d) + ql.OvernightLeg([1.0], d.schedule("1Y"), ql.Sofr(d.forecast)),
    "NaN": lambda d: ibor(d, spreads=[NAN]),
    "NaN or infinite": lambda d: [ql.SimpleCashFlow(NAN, d.start + 30)],
}
NEWER_LEGS = {"inflation coupon": "1.38", "rounded rate": "1.43"} | dict.fromkeys(["averaged"], "1.41")


@pytest.mark.parametrize("cause", marked(REFUSED_LEGS, FIRST_RELEASES | NEWER_LEGS))
def test_refused_coupons(cause):
    desk = Desk()
    leg = REFUSED_LEGS[cause](desk)
    with pytest.raises(FgtError, match=cause):
        price(option(desk, leg), desk.hull_white)


def test_unsupported_coupon_that_cannot_be_delivered_does_no_harm():
    desk = Desk()
    early = [ql.IndexedCashFlow(1.0, ql.EUHICP(), desk.today, desk.today + 30, desk.today + 60)]
    assert price(option(desk, ibor(desk), early), desk.g2) == price(option(desk, ibor(desk)), desk.g2)


def test_foreign_pricer_set_after_the_first_price():
    desk = Desk()
    dates = desk.schedule("3M")  # shorter than the index's tenor, so the timing adjustment bites
    swap = ql.VanillaSwap(ql.Swap.Payer, 1.0, dates, 0.03, THIRTY, dates, desk.euribor, 0.0, A365)
    swaption = ql.Swaption(swap, desk.exercise())
    swaption.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
    swaption.NPV()
    ql.setCouponPricer(swap.floatingLeg(), timing_pricer(desk))
    with pytest.raises(FgtError, match="timing adjustment"):
        swaption.NPV()


def test_foreign_pricer_set_on_capped_coupons_after_the_first_price():
    desk = Desk()
    leg = ibor(desk, paymentLag=20, caps=[0.03])
    trade = option(desk, leg)
    trade.setPricingEngine(FgtSwaptionEngine(desk.hull_white))
    trade.NPV()
    ql.setCouponPricer(leg, timing_pricer(desk))
    with pytest.raises(FgtError, match="timing adjustment"):
        trade.NPV()


def test_stale_telescopic_dates():
    desk = Desk()
    leg = overnight(desk, telescopicValueDates=True)
    trade = MultiLegOption([leg], [False], ql.EuropeanExercise(desk.start + 70), pro_rata=True)
    desk.roll_to(desk.start + 60)
    for date in TARGET.businessDayList(desk.start, desk.start + 60):
        desk.estr.addFixing(date, 0.03)
    with pytest.raises(FgtError, match="telescopic"):
        price(trade, desk.g2)


def short_curve(desk):
    return ql.ZeroCurve([desk.today, desk.today + 900], [0.02, 0.02], A365)


BAD_MARKETS = {
    "model's curve is empty": lambda d: d.discount.reset(),
    "past max curve.*enableExtrapolation": lambda d: d.discount.linkTo(short_curve(d)),
    "past max curve": lambda d: d.forecast.linkTo(short_curve(d)),
    "model's curve gives a discount factor": lambda d: d.discount.linkTo(
        ql.DiscountCurve([d.today, d.today + 9000], [1.0, math.inf], A365)
    ),
    "quotes for a NaN": lambda d: d.basis.setValue(NAN),
    "volatility holds a NaN": lambda d: d.g2.setParams([0.1, NAN, 0.1, 0.01, 0.0]),
    "correlation": lambda d: d.g2.setParams([0.1, 0.01, 0.1, 0.01, 1.5]),
}


@pytest.mark.parametrize("cause", BAD_MARKETS)
def test_bad_markets(cause):
    desk = Desk()
    if "model's curve" in cause:  # G2 itself would object to such a curve
        desk.g2 = GaussianModel.from_g2(desk.g2)
    swaption = desk.swaption()
    swaption.setPricingEngine(FgtSwaptionEngine(desk.g2))
    BAD_MARKETS[cause](desk)
    with pytest.raises(FgtError, match=cause):
        swaption.NPV()


PAR_YIELD = ql.Settlement.Cash, ql.Settlement.ParYieldCurve


def nonstandard(desk, *settlement, before_import=False):
    fixed, floating = desk.schedule("1Y"), desk.schedule("6M")
    swap = ql.NonstandardSwap(
        *(ql.Swap.Payer, [1.0] * 4, [1.0] * 8, fixed, [0.027] * 4, THIRTY),
        *(floating, desk.euribor, [1.0] * 8, [0.0] * 8, ql.Actual360()),
    )
    if before_import:
        return built_before_import(ql.NonstandardSwaption, swap, desk.exercise(), *settlement)
    return ql.NonstandardSwaption(swap, desk.exercise(), *settlement)


@pytest.mark.needs_quantlib("1.44")
def test_nonstandard_swaption_built_before_the_import():
    desk = Desk()
    swaption = nonstandard(desk, before_import=True)
    swaption.setPricingEngine(FgtSwaptionEngine(desk.g2))
    assert swaption.NPV() == swaption.NPV() == price(desk.swaption(), desk.g2)
    with pytest.warns(UserWarning, match="hides its settlement"):
        exposure(swaption, FgtSwaptionEngine(desk.g2), [desk.start], 10)


def too_many_dates(desk):
    return ql.Swaption(desk.swap(), ql.BermudanExercise([desk.start + day for day in range(20_001)]))


BAD_CALLS = {
    "Vasicek is not supported": lambda d: FgtSwaptionEngine(ql.Vasicek()),
    "BlackKarasinski": lambda d: FgtCallableBondEngine(ql.BlackKarasinski(d.discount)),
    "NoneType": lambda d: FgtSwaptionEngine(None),
    "tolerance.*1e-12": lambda d: FgtSwaptionEngine(d.g2, tolerance=1e-12),
    "tolerance.*0.001": lambda d: FgtSwaptionEngine(d.g2, tolerance=1e-3),
    "tolerance.*nan": lambda d: FgtSwaptionEngine(d.g2, tolerance=NAN),
    "threads": lambda d: FgtSwaptionEngine(d.g2, threads=0),
    "cannot price VanillaSwap": lambda d: d.swap().setPricingEngine(FgtSwaptionEngine(d.g2)),
    "cannot price Swaption": lambda d: d.swaption().setPricingEngine(FgtCallableBondEngine(d.g2)),
    "cannot price a MultiLegOption": lambda d: option(d, ibor(d)).setPricingEngine(
        ql.DiscountingSwapEngine(d.discount)
    ),
    "floating spread": lambda d: price(ql.Swaption(d.swap(spread=0.001), d.exercise(), *PAR_YIELD), d.g2),
    "ParYieldCurve cash": lambda d: price(nonstandard(d, *PAR_YIELD), d.g2),
    "ParYieldCurve cash settlement": lambda d: price(nonstandard(d, *PAR_YIELD, before_import=True), d.g2),
    "contradict": lambda d: price(ql.Swaption(d.swap(), d.exercise(), ql.Settlement.Cash), d.g2),
    "NaN": lambda d: price(d.swaption(strike=NAN), d.g2),
    "limit of 20": lambda d: price(too_many_dates(d), d.g2),
    "pricing engines": lambda d: compare(d.swaption(), d.g2, [d.g2]),
    "True or False": lambda d: MultiLegOption([ibor(d)], [ql.Swap.Receiver], d.exercise()),
    "each of the 1 legs": lambda d: MultiLegOption([ibor(d)], [True, False], d.exercise()),
    "list of legs": lambda d: MultiLegOption(ibor(d), [True], d.exercise()),
    "at least one": lambda d: MultiLegOption([], [], d.exercise()),
    "BermudanExercise": lambda d: MultiLegOption([ibor(d)], [True], [d.start]),
    "list of 4": lambda d: option(d, ibor(d), fees=[0.1, 0.2]),
    "fee is NaN": lambda d: option(d, ibor(d), fees=NAN),
    "notice": lambda d: option(d, ibor(d), notice=5),
    "YieldTermStructureHandle": lambda d: GaussianModel(0.03, [0.1], [0.01]),
    "1 to 3 factors": lambda d: GaussianModel(d.discount, [0.1] * 4, [0.01] * 4),
    "each factor": lambda d: GaussianModel(d.discount, 0.1, 0.01),
    "step_dates": lambda d: GaussianModel(d.discount, [0.1], [[0.01, 0.02]]),
    "must increase": lambda d: GaussianModel(d.discount, [0.1], [0.01], step_dates=[d.start, d.today]),
    "symmetric": lambda d: GaussianModel(d.discount, [0.1] * 2, [0.01] * 2, [[1, 0.5], [0.4, 1]]),
    "semidefinite": lambda d: GaussianModel(
        d.discount, [0.1] * 3, [0.01] * 3, [[1, -0.9, -0.9], [-0.9, 1, -0.9], [-0.9, -0.9, 1]]
    ),
    "give 5 parameters": lambda d: GaussianModel.from_g2(d.g2).setParams([0.1]),
}


@pytest.mark.parametrize("cause", marked(BAD_CALLS, {"ParYieldCurve cash settlement": "1.44"}))
def test_bad_calls(cause):
    with pytest.raises(FgtError, match=cause):
        BAD_CALLS[cause](Desk())
