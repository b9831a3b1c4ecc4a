"""CMS, CMS spread and in-arrears coupons, daily caps, and multiple resets in options, against QuantLib's amounts."""

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtApproximationWarning, FgtError, FgtSwaptionEngine, MultiLegOption, exposure, price_book
from tests.support.random_trades import A360, TARGET, THIRTY
from tests.support.reference_cases import schedule
from tests.support.structured_trades import ONE, START, TWO, Euro

STILL = [0.03], [1e-12], [[1.0]]


def value(market, leg, parameters=STILL):
    book = price_book([ql.Swap([leg], [False])], FgtSwaptionEngine(market.model(*parameters)))
    if book.errors:
        raise book.errors[0]
    return book.npvs[0]


def at_forwards(market, leg, floor=-1.0, cap=1.0, forward=None):
    coupons = [ql.as_floating_rate_coupon(flow) for flow in leg]
    rates = [
        np.clip(c.gearing() * (forward or c.index().fixing)(c.fixingDate()) + c.spread(), floor, cap)
        for c in coupons
    ]
    return sum(
        rate * c.accrualPeriod() * market.discount.discount(c.date())
        for rate, c in zip(rates, coupons, strict=True)
    )


INDEXES = {
    "dollar Libor": lambda m: ql.UsdLiborSwapIsdaFixAm(ql.Period("10Y"), m.forecast, m.discount),
    "sterling": lambda m: ql.GbpLiborSwapIsdaFix(ql.Period("1Y"), m.forecast),
    "a stub": lambda m: ql.EuriborSwapIsdaFixA(ql.Period("18M"), m.forecast),
    "unadjusted": lambda m: ql.SwapIndex(
        "Own",
        ql.Period("3Y"),
        1,
        ql.EURCurrency(),
        TARGET,
        ql.Period("6M"),
        ql.Unadjusted,
        ql.ActualActual(ql.ActualActual.ISDA),
        m.index("3M"),
    ),
    "SOFR": lambda m: ql.OvernightIndexedSwapIndex(
        "Sofr", ql.Period("2Y"), 2, ql.USDCurrency(), ql.Sofr(m.forecast)
    ),
}


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("name", INDEXES)
def test_with_no_vol_a_swap_index_pays_its_forward_on_any_day(name, indexed):
    market = Euro()
    dates = ql.MakeSchedule(ql.Date(20, 1, 2028), ql.Date(10, 6, 2028), ql.Period("1D"), calendar=TARGET)
    (ql.IborCoupon.createIndexedCoupons if indexed else ql.IborCoupon.createAtParCoupons)()
    index = INDEXES[name](market)
    leg = ql.CmsLeg([1.0], dates, index, A360)
    forward = (lambda day: index.underlyingSwap(day).fairRate()) if name == "SOFR" else None
    assert value(market, leg) == pytest.approx(at_forwards(market, leg, forward=forward), abs=1e-14)


@pytest.mark.parametrize("gearing", [2.0, -2.0])
@pytest.mark.parametrize("name", ["10Y", "10Y-2Y", "6M"])
def test_caps_and_floors_bound_the_rate_that_is_paid(name, gearing):
    market = Euro()
    dates, index = market.dates(12, start=ql.Date(18, 3, 2025)), market.index(name)
    for own in (market.index("10Y"), market.index("2Y")):
        own.addFixing(ql.Date(14, 3, 2025), 0.001 * own.tenor().length())
    rates = sorted(gearing * index.fixing(day) + 0.01 for day in list(dates)[1:])
    leg = market.floating(dates, name, gearing, 0.01, rates[3], rates[-4], arrears=name == "6M").coupons
    assert value(market, leg) == pytest.approx(at_forwards(market, leg, rates[3], rates[-4]), abs=1e-11)


def test_ibor_in_arrears_has_its_convexity():
    """A rate that is paid at its own start:  E[P(start, end)^-2]  under the measure of its end."""
    market, start = Euro(), ql.Date(18, 7, 2035)
    index = ql.IborIndex(
        "Own", ql.Period("1Y"), 0, ql.EURCurrency(), TARGET, ql.Following, False, A360, market.discount
    )
    coupon = ql.IborCoupon(
        start, 1.0, start - 360, start, 0, index, 1.0, 0.0, ql.Date(), ql.Date(), A360, True
    )
    end, clock = index.maturityDate(start), market.discount.timeFromReference
    variance = (
        (0.008 / 0.03 * np.expm1(-0.03 * (clock(end) - clock(start)))) ** 2
        * -np.expm1(-0.06 * clock(start))
        / 0.06
    )
    growth = market.discount.discount(start) / market.discount.discount(end)
    expected = (
        market.discount.discount(start) * (growth * np.exp(variance) - 1) / A360.yearFraction(start, end)
    )
    assert value(market, [coupon], ONE) == pytest.approx(expected, abs=1e-13)


def test_a_cap_on_cms_and_a_wrapped_coupon_are_the_legs_own_cap():
    market = Euro()
    plain, capped = (market.floating(market.dates(3), "10Y", cap=cap).coupons for cap in (None, 0.03))
    cap = FgtSwaptionEngine(market.model(*TWO)).calculate(ql.Cap(plain, [0.03])).npv
    wrapped = [ql.CappedFlooredCoupon(ql.as_floating_rate_coupon(flow), 0.03) for flow in plain]
    assert cap > 1e-3
    for leg in (capped, wrapped):
        assert value(market, leg, TWO) == pytest.approx(value(market, plain, TWO) - cap, abs=1e-14)
    with pytest.raises(FgtError, match="capped twice"):
        value(market, [ql.CappedFlooredCoupon(ql.as_floating_rate_coupon(capped[0]), 0.02)])


def test_an_index_with_no_curve_forecasts_on_the_models():
    market = Euro()
    for make in (
        lambda *curve: ql.EuriborSwapIsdaFixA(ql.Period("5Y"), *curve),
        lambda *curve: ql.OvernightIndexedSwapIndex(
            "Estr", ql.Period("5Y"), 2, ql.EURCurrency(), ql.Estr(*curve)
        ),
    ):
        bare, linked = (
            ql.CmsLeg([1.0], market.dates(2), make(*curve), THIRTY) for curve in ((), (market.discount,))
        )
        assert value(market, bare, TWO) == value(market, linked, TWO)


def test_a_price_follows_every_curve_and_fixing_of_a_spread_index():
    market, quote = Euro(), ql.SimpleQuote(0.02)
    own = ql.YieldTermStructureHandle(ql.FlatForward(market.today, ql.QuoteHandle(quote), A360))
    long, short = (ql.EuriborSwapIsdaFixA(ql.Period(tenor), market.forecast, own) for tenor in ("10Y", "2Y"))
    dates = market.dates(2, start=TARGET.advance(market.today, 2, ql.Days))
    leg = ql.CmsSpreadLeg([1.0], dates, ql.SwapSpreadIndex("spread", long, short), THIRTY)
    option = MultiLegOption([leg], [False], ql.EuropeanExercise(market.today + 1))
    option.setPricingEngine(FgtSwaptionEngine(market.model(*STILL)))
    for change in (
        lambda: None,
        lambda: quote.setValue(0.1),
        lambda: long.addFixing(market.today, 0.05),
        lambda: short.addFixing(market.today, 0.01),
    ):
        change()
        assert option.NPV() == pytest.approx(at_forwards(market, leg), abs=1e-8)


def test_an_averaged_overnight_swap_index_is_refused():
    market = Euro()
    index = ql.OvernightIndexedSwapIndex(
        "Estr", ql.Period("2Y"), 2, ql.EURCurrency(), market.index("ESTR"), False, ql.RateAveraging.Simple
    )
    with pytest.raises(FgtError, match="averages its overnight rates"):
        value(market, ql.CmsLeg([1.0], market.dates(1), index, THIRTY))


def daily(market, dates, averaging, gearing=1.0, **bounds):
    terms = {"gearings": [gearing], "spreads": [0.002], "averagingMethod": averaging, "dailyCapFloor": True}
    return ql.OvernightLeg([1.0], dates, market.index("ESTR"), A360, **terms, **bounds)


@pytest.mark.needs_quantlib("1.43")
@pytest.mark.filterwarnings("ignore::ql_fgt.FgtApproximationWarning")
@pytest.mark.parametrize("gearing", [1.0, -0.5])
@pytest.mark.parametrize("averaging", [ql.RateAveraging.Compound, ql.RateAveraging.Simple])
def test_daily_bounds_apply_to_past_and_coming_days(averaging, gearing):
    market = Euro()
    dates, index = market.dates(1, "6M", ql.Date(15, 4, 2025)), market.index("ESTR")
    for number, day in enumerate(TARGET.businessDayList(dates[0], market.today - 1)):
        index.addFixing(day, 0.01 + 0.0005 * number)
    leg, expected = daily(market, dates, averaging, gearing, caps=[0.02], floors=[0.015]), 0.0
    for coupon in map(ql.as_overnight_indexed_coupon, ql.OvernightLeg([1.0], dates, index)):
        earned = np.clip(coupon.indexFixings(), 0.015, 0.02) * coupon.dt()
        interest = earned.sum() if averaging == ql.RateAveraging.Simple else np.prod(1 + earned) - 1
        expected += (gearing * interest + 0.002 * coupon.accrualPeriod()) * market.discount.discount(
            coupon.date()
        )
    assert value(market, leg) == pytest.approx(expected, abs=1e-10)


@pytest.mark.needs_quantlib("1.43")
def test_a_daily_floor_on_a_compounded_rate_matches_a_simulation():
    """On each path the floor's discounted gain is  prod((1 + floored) / (1 + rate)) - 1,  paid as the period starts."""
    market, start = Euro(), ql.Date(15, 7, 2026)
    dates, days = ql.Schedule([start, start + 92], TARGET), TARGET.businessDayList(start, start + 92)
    with pytest.warns(FgtApproximationWarning, match="1e-05 per 100"):
        floor = value(market, daily(market, dates, ql.RateAveraging.Compound, floors=[0.021]), ONE)
    floor -= value(market, ql.OvernightLeg([1.0], dates, market.index("ESTR"), A360, spreads=[0.002]), ONE)
    times, accruals = (
        np.array([market.discount.timeFromReference(day) for day in days]),
        np.diff([day.serialNumber() for day in days]) / 360,
    )
    forwards = -np.diff(np.log([market.discount.discount(day) for day in days]))
    # Under the measure of the period's start the state there is centred. Its level is integrated, and the rest drawn.
    levels, random = np.linspace(-6, 6, 61), np.random.default_rng(0)
    states = np.tile(levels * 0.008 * np.sqrt(-np.expm1(-0.06 * times[0]) / 0.06), (2, 8000, 1))
    variance, gains = 0.008**2 * -np.expm1(-0.06 * times[0]) / 0.06, 0.0
    for forward, accrual, length in zip(forwards, accruals, np.diff(times), strict=True):
        loading = -np.expm1(-0.03 * length) / 0.03
        gains += np.maximum(
            np.log1p(0.021 * accrual) - forward - loading * states - loading**2 * variance / 2, 0
        )
        noise = 0.008 * np.sqrt(length) * random.standard_normal(states.shape[1:])
        states = states * np.exp(-0.03 * length) + variance * length + [noise, -noise]
        variance += (0.008**2 - 0.06 * variance) * length
    weights = np.exp(-(levels**2) / 2) / np.exp(-(levels**2) / 2).sum()
    assert floor == pytest.approx(
        market.discount.discount(start) * np.expm1(gains).mean(axis=(0, 1)) @ weights,
        abs=7e-7,  # three standard errors
    )


@pytest.mark.needs_quantlib("1.37")
@pytest.mark.parametrize("months", [1, 3])
def test_compounded_resets_in_an_option_are_one_long_rate_where_no_holiday_parts_them(months):
    market = Euro()

    def index_and_dates(months):
        conventions = 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, A360, market.forecast
        return ql.IborIndex("Own", ql.Period(months, ql.Months), *conventions), schedule(
            START, 3, f"{months}M", ql.NullCalendar()
        )

    (short, resets), (yearly, dates) = index_and_dates(months), index_and_dates(12)
    legs = ql.MultipleResetsLeg(resets, short, 12 // months, [1.0]), ql.IborLeg([1.0], dates, yearly)
    fixed, engine = market.fixed(dates, 0.023).coupons, FgtSwaptionEngine(market.model(*TWO))
    compounded, plain = (
        MultiLegOption([fixed, leg], [True, False], ql.BermudanExercise(list(dates)[:-1])) for leg in legs
    )
    assert engine.calculate(compounded).npv == pytest.approx(engine.calculate(plain).npv, abs=1e-8)
    profiles = [exposure(option, engine, [dates[1] + 10], 2000) for option in (compounded, plain)]
    assert profiles[0].epe[0] == pytest.approx(profiles[1].epe[0], rel=0.01)
