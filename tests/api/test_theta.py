"""Theta counts the cash that leaves the NPV, and its day forward and back leaves the market as it was."""

import gc
import subprocess
import sys
import weakref

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import (
    CallableNote,
    FgtCallableBondEngine,
    FgtError,
    FgtSwaptionEngine,
    MultiLegOption,
    price_book,
    risk,
)
from tests.support.callable_bonds import CALL, right
from tests.support.desk import TARGET, THIRTY
from tests.support.dollar_desk import CALENDAR, DollarDesk
from tests.support.reference_cases import A365, schedule, set_today

pytestmark = pytest.mark.filterwarnings("error")
RATE, COUPON_DAY = 0.03, ql.Date(18, 6, 2025)
# In recent releases the public name is a function that warns and then builds this hidden class.
DEPRECATED_CURVE = getattr(ql.QuantLib, "_PiecewiseSplineCubicDiscount", ql.PiecewiseSplineCubicDiscount)


def flat_curve(day, moves):
    anchor = (0, ql.NullCalendar()) if moves else (day,)
    return ql.YieldTermStructureHandle(ql.FlatForward(*anchor, RATE, A365))


@pytest.mark.parametrize("moves", [False, True])
@pytest.mark.parametrize(("events", "flows"), [(False, None), (True, None), (False, True), (True, False)])
def test_known_flows_earn_a_days_interest_on_every_day_around_a_payment(moves, events, flows):
    settings = ql.Settings.instance()
    settings.includeReferenceDateEvents, settings.includeTodaysCashFlows = events, flows
    dates, trades = schedule(COUPON_DAY - 365, 4, "1Y", TARGET, ql.Unadjusted), []
    for lag, ex_days in (0, 0), (2, 0), (2, 3):
        terms = lag, 100, dates, [0.04], THIRTY, ql.Unadjusted, 100, dates[0]
        ex_coupon = (ql.Period(ex_days, ql.Days), ql.NullCalendar()) if ex_days else ()
        worthless = [right(CALL, dates[3], 1000.0)]
        trades += [ql.CallableFixedRateBond(*terms, worthless, *ex_coupon)]
        trades += [ql.FixedRateBond(*terms, TARGET, *ex_coupon)]
    sinking = ql.AmortizingFixedRateBond(2, [100, 50, 50, 25], dates, [0.04], THIRTY, ql.Unadjusted)
    trades += [sinking, CallableNote(sinking, worthless), ql.Swap([sinking.cashflows()], [True])]
    for day in [*(COUPON_DAY + days for days in range(-7, 2)), *(dates[4] + days for days in range(-4, 2))]:
        settings.evaluationDate = day
        book = risk(trades, FgtCallableBondEngine(ql.HullWhite(flat_curve(day, moves), 0.03, 0.008)))
        for trade in book:
            assert trade.theta == pytest.approx(trade.npv * np.expm1(RATE / 365), abs=1e-9)


@pytest.mark.parametrize("moves", [False, True])
def test_theta_does_not_lose_a_call_that_the_settlement_date_is_about_to_pass(moves):
    today = set_today(13, 6, 2025)  # a Friday, which settles on Tuesday
    dates = schedule(COUPON_DAY - 365, 6, "1Y", TARGET, ql.Unadjusted)
    bond = ql.CallableFixedRateBond(
        2, 100, dates, [0.08], THIRTY, ql.Unadjusted, 100, dates[0], [right(CALL, dates[1])]
    )
    for day in (today + days for days in range(-2, 3)):
        ql.Settings.instance().evaluationDate = day
        found = risk(bond, FgtCallableBondEngine(ql.HullWhite(flat_curve(day, moves), 0.03, 0.008)))
        assert found.theta == pytest.approx(found.npv * np.expm1(RATE / 365), abs=1e-5)


def test_theta_keeps_the_value_of_a_right_that_is_exercised_today():
    today = set_today(16, 6, 2025)
    ql.Settings.instance().includeReferenceDateEvents = True
    curve = flat_curve(today, moves=False)
    swap = ql.MakeVanillaSwap(
        ql.Period("5Y"), ql.Euribor6M(curve), 0.06, ql.Period("1M"), swapType=ql.Swap.Receiver
    )
    option = ql.Swaption(swap, ql.BermudanExercise([today, today + 365]))
    found = risk(option, FgtSwaptionEngine(ql.HullWhite(curve, 0.03, 0.008)))
    assert found.theta == pytest.approx(swap.NPV() * np.expm1(RATE / 365), abs=1e-8)


def history(index):
    series = index.timeSeries()
    return {
        day: rate
        for day, rate in zip(series.dates(), series.values(), strict=True)
        if rate != ql.nullDouble()
    }


@pytest.mark.parametrize(("weekday", "horizon"), [(0, 1), (4, 3), (2, ql.Period("1W"))])
def test_theta_of_running_sofr_coupons_is_that_of_publishing_the_forecasts(weekday, horizon):
    desk = DollarDesk()
    early = [desk.today + day for day in range(weekday)]
    desk.sofr.addFixings(early, [0.043] * weekday)
    ql.Settings.instance().evaluationDate = today = desk.today + weekday
    trades, before = [desk.swap(3, age=100), desk.bermudan(5, 2, age=100)], history(desk.sofr)
    engine = FgtSwaptionEngine(desk.model, vols=desk.vols)
    book = risk(trades, engine, horizon=horizon)
    assert history(desk.sofr) == before
    assert risk(trades, engine, horizon=(today + horizon).to_date()).theta == pytest.approx(book.theta)

    trades[0].setPricingEngine(ql.DiscountingSwapEngine(desk.curve))
    days = CALENDAR.businessDayList(today, today + horizon - 1)
    desk.sofr.addFixings(days, [desk.sofr.fixing(day) for day in days])
    ql.Settings.instance().evaluationDate = today + horizon
    later = [trades[0].NPV(), engine.calculate(trades[1]).npv]
    assert [trade.npv + trade.theta for trade in book] == pytest.approx(later, abs=1e-3)


@pytest.mark.parametrize("has_curve", [True, False])
def test_an_ibor_rate_that_fixes_today_takes_its_forecast_and_later_fixings_still_notify(has_curve):
    today = set_today(16, 6, 2025)
    curve = flat_curve(today, moves=False)
    index = ql.Euribor6M(curve) if has_curve else ql.Euribor6M()
    dates = schedule(today + 2, 2, "6M", TARGET, ql.ModifiedFollowing)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1.0, dates, 0.02, THIRTY, dates, index, 0.0, ql.Actual360())
    found = risk(swap, FgtSwaptionEngine(ql.HullWhite(curve)))
    assert found.theta == pytest.approx(found.npv * np.expm1(RATE / 365), abs=1e-12)
    assert not history(index)
    notified = []
    observer = ql.Observer(lambda: notified.append(True))
    observer.registerWith(index)
    index.addFixing(today, 0.05)
    assert notified


@pytest.mark.parametrize("moves", [False, True])
@pytest.mark.parametrize("last_day", [2, 40])
def test_the_best_of_the_rights_inside_the_horizon_is_kept(moves, last_day):
    """So deep in the money, the first right is the best, and the option is worth the flows that it delivers."""
    today = set_today(16, 6, 2025)
    payments = [
        ql.FixedRateCoupon(today + 400, 1.0, 1.0, A365, today + day, today + 400) for day in (1, 2, 40)
    ]
    days = sorted({1, 2, last_day})
    option = MultiLegOption([payments], [False], ql.BermudanExercise([today + day for day in days]))
    engine = FgtSwaptionEngine(ql.HullWhite(flat_curve(today, moves), 0.03, 0.008))
    npv = price_book([ql.Swap([payments], [False])], engine).npvs[0]
    assert risk(option, engine, horizon=5).theta == pytest.approx(npv * np.expm1(5 * RATE / 365), abs=1e-8)


@pytest.mark.parametrize("moves", [False, True])
@pytest.mark.parametrize("coupon", [0.02, 0.08])
def test_a_note_with_daily_calls_earns_interest_over_any_horizon(moves, coupon):
    today = set_today(16, 6, 2025)
    bond = ql.FixedRateBond(0, 100, schedule(today - 100, 1, "1Y", TARGET, ql.Unadjusted), [coupon], A365)
    note = CallableNote(bond, [right(CALL, today + day) for day in range(1, 20)])
    found = risk(note, FgtCallableBondEngine(ql.HullWhite(flat_curve(today, moves), 0.03, 1e-4)), horizon=10)
    assert found.theta == pytest.approx(found.npv * np.expm1(10 * RATE / 365), abs=1e-5)


@pytest.mark.parametrize("horizon", [0, 32, 1.5, True, ql.Period("1Y"), ql.Date(1, 1, 2020), "1D"], ids=str)
def test_a_bad_horizon(horizon):
    engine = FgtSwaptionEngine(ql.HullWhite(flat_curve(set_today(16, 6, 2025), moves=False)))
    with pytest.raises(FgtError, match="`horizon` must be"):
        risk([], engine, horizon=horizon)


def bootstrapped(moves, kind=ql.PiecewiseLogLinearDiscount):
    """A curve that does not extrapolate, so that tomorrow's helpers reach past its last pillar."""
    quotes = [ql.SimpleQuote(0.03 + years / 1000) for years in range(4)]
    helpers = [
        ql.OISRateHelper(
            2, ql.Period(years, ql.Years), ql.QuoteHandle(quote), ql.Estr(), telescopicValueDates=True
        )
        for years, quote in zip((1, 2, 5, 10), quotes, strict=True)
    ]
    anchor = (0, TARGET) if moves else (ql.Settings.instance().evaluationDate,)
    return kind(*anchor, helpers, A365), quotes


def bermudan(curve):
    swap = ql.MakeVanillaSwap(ql.Period("6Y"), ql.Euribor6M(curve), 0.03, ql.Period("1Y"))
    return ql.Swaption(swap, ql.BermudanExercise([day - 5 for day in list(swap.fixedSchedule())[:-1]]))


@pytest.mark.parametrize("own_moves", [False, True])
@pytest.mark.parametrize("others_move", [False, True])
@pytest.mark.parametrize("kind", [ql.PiecewiseLogLinearDiscount, ql.PiecewiseCubicZero, DEPRECATED_CURVE])
def test_every_curve_gives_what_it_gave_before(own_moves, others_move, kind):
    """One is under a spread, one forecasts, and one belongs to a model that `risk` is not given."""
    set_today(12, 3, 2025)
    for _ in range(3):  # the order of notifications depends on addresses
        built = [bootstrapped(moves, kind) for moves in (own_moves, others_move, others_move)]
        handles, quotes = [ql.YieldTermStructureHandle(curve) for curve, _ in built], built[0][1]
        del built
        own = ql.ZeroSpreadedTermStructure(handles[0], ql.QuoteHandle(ql.SimpleQuote(0.001)))
        models = ql.HullWhite(ql.YieldTermStructureHandle(own), 0.03, 0.008), ql.G2(handles[2])

        def state(handles=handles):
            return [[h.maxTime(), *map(h.discount, (0.5, 1.5, 4.0, 9.0))] for h in handles]

        before, option, engine = state(), bermudan(handles[1]), FgtSwaptionEngine(models[0])
        first, second = (risk(option, engine, quotes) for _ in range(2))
        np.testing.assert_allclose(state(), before, rtol=0, atol=1e-10)
        assert second.quote_deltas == pytest.approx(first.quote_deltas, abs=1e-5)
        assert second.theta == pytest.approx(first.theta, abs=1e-10)


def test_theta_under_a_model_is_that_of_a_market_that_is_built_tomorrow():
    def market():
        curve = ql.YieldTermStructureHandle(bootstrapped(moves=True)[0])
        return curve, FgtSwaptionEngine(ql.HullWhite(curve, 0.03, 0.008))

    today = set_today(12, 3, 2025)
    forecast = flat_curve(today, moves=False)
    option = bermudan(forecast)
    found = [risk(option, market()[1]) for _ in range(5)]
    ql.Settings.instance().evaluationDate = today + 1
    tomorrow = market()[1].calculate(option).npv
    assert [each.npv + each.theta for each in found] == pytest.approx([tomorrow] * 5, abs=1e-10)


def test_a_curve_that_the_user_froze_stays_frozen():
    set_today(12, 3, 2025)
    curve, quotes = bootstrapped(moves=True)
    handle, before = ql.YieldTermStructureHandle(curve), curve.discount(5.0)
    curve.freeze()
    quotes[2].setValue(0.04)
    risk(bermudan(handle), FgtSwaptionEngine(ql.HullWhite(handle, 0.03, 0.008)))
    assert curve.discount(5.0) == before


def test_curves_that_are_no_longer_used_are_freed():
    set_today(12, 3, 2025)
    witnesses = []
    for _ in range(200):
        witness = lambda rate: rate  # noqa: E731
        quote = ql.DerivedQuote(ql.QuoteHandle(ql.SimpleQuote(0.03)), witness)
        ql.PiecewiseFlatForward(
            0, TARGET, [ql.DepositRateHelper(ql.QuoteHandle(quote), ql.Euribor6M())], A365
        )
        witnesses.append(weakref.ref(witness))
    gc.collect()
    assert not any(witness() for witness in witnesses[:100])


BEFORE_THE_IMPORT = """
import warnings, QuantLib as ql
ql.Settings.instance().evaluationDate = today = ql.Date(12, 3, 2025)
def curve():
    rates = {"1Y": 0.02, "5Y": 0.05, "10Y": 0.03}
    quoted = [(ql.Period(tenor), ql.QuoteHandle(ql.SimpleQuote(rate))) for tenor, rate in rates.items()]
    helpers = [ql.OISRateHelper(2, *terms, ql.Estr()) for terms in quoted]
    return ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
kept = curve()
handles = ql.YieldTermStructureHandle(kept), ql.YieldTermStructureHandle(curve())
import ql_fgt
for handle in handles:
    engine, before = ql_fgt.FgtSwaptionEngine(ql.HullWhite(handle)), handle.discount(5.0)
    with warnings.catch_warnings(record=True) as caught:
        ql_fgt.risk(ql.ZeroCouponBond(0, ql.TARGET(), 100, today + 900), engine)
    print(abs(handle.discount(5.0) - before) > 1e-9, bool(caught))
"""


def test_a_curve_from_before_the_import_is_kept_or_its_change_is_warned_of():
    run = subprocess.run(
        [sys.executable, "-c", BEFORE_THE_IMPORT], capture_output=True, text=True, check=True
    )
    kept, hidden = (line.split() for line in run.stdout.splitlines())
    assert kept == ["False", "False"]
    assert hidden[0] == hidden[1]


def test_a_fitted_bond_curve_that_settles_elsewhere_draws_a_warning():
    today, calendar = ql.Date(16, 6, 2025), ql.NullCalendar()
    ql.Settings.instance().evaluationDate = today
    prices, counter = (
        [ql.SimpleQuote(price) for price in (100.4, 100.1, 99.0, 99.3, 96.0, 95.5, 90.0)],
        ql.Actual365Fixed(),
    )
    helpers = [
        ql.FixedRateBondHelper(
            ql.QuoteHandle(price),
            0,
            100.0,
            ql.MakeSchedule(today, today + 365 * years, ql.Period("1Y")),
            [0.03],
            counter,
        )
        for price, years in zip(prices, (1, 2, 3, 5, 7, 10, 15), strict=True)
    ]
    curve = ql.FittedBondDiscountCurve(today, helpers, counter, ql.SvenssonFitting(), 1e-4)
    bond = ql.ZeroCouponBond(0, calendar, 100.0, today + 3000)
    engine, before = FgtSwaptionEngine(ql.HullWhite(ql.YieldTermStructureHandle(curve))), curve.discount(8.0)
    with pytest.warns(UserWarning, match="FittedBondDiscountCurve"):
        risk(bond, engine, prices)
    assert abs(curve.discount(8.0) - before) > 1e-9
