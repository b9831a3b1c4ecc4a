"""Callable CMS, steepener, in-arrears and range accrual trades: prices, and what a trader would notice."""

from contextlib import nullcontext

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

from ql_fgt import (
    FgtApproximationWarning,
    FgtConventionWarning,
    FgtError,
    FgtSwaptionEngine,
    MonteCarloSwaptionEngine,
    MultiLegOption,
    compare,
    price_book,
)
from ql_fgt._plugin.result import valuation_of
from tests.support.internals import forbid_general_passes
from tests.support.random_trades import A360, TARGET, THIRTY, tighter_value
from tests.support.reference_cases import schedule
from tests.support.structured_trades import ONE, START, THREE, TRADES, TWO, Euro, structured_case

SINGULAR = TWO[0], TWO[1], [[1.0, -1.0], [-1.0, 1.0]]


@pytest.mark.parametrize(("parameters", "size"), [(ONE, 1024), (TWO, 324)], ids=["one factor", "two"])
@pytest.mark.parametrize("name", TRADES)
def test_prices_match_the_independent_pricer(name, parameters, size):
    trade = TRADES[name](Euro())
    # A range accrual's days are so many that the reference takes fewer nodes, and has an error of its own.
    size, slack = (size // 3 * 2, 3.0) if "range" in name else (size, 1.0)
    assert trade.calculate(parameters).npv == pytest.approx(
        trade.reference(parameters, size), abs=slack * 1e-8
    )


@pytest.mark.filterwarnings("error:the two rates of a spread move together")
@pytest.mark.parametrize("name", TRADES)
def test_only_a_spread_under_one_factor_draws_the_warning(name):
    trade = TRADES[name](Euro())
    trade.calculate(TWO, tolerance=1e-4)
    for parameters in (
        ONE,
        ([0.1, 0.1], *TWO[1:]),
    ):  # Only the sum of two factors with one reversion matters.
        warns = pytest.warns(FgtApproximationWarning, match="the two rates of a spread move together")
        with warns if "steepener" in name else nullcontext():
            trade.calculate(parameters, tolerance=1e-4)


@pytest.mark.parametrize("name", ["fixed", "steepener"])
def test_three_distinct_factors_match_the_independent_pricer(name):
    trade = TRADES[name](Euro())
    assert trade.calculate(THREE, tolerance=1e-6).npv == pytest.approx(trade.reference(THREE, 80), abs=1e-6)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.filterwarnings("ignore::ql_fgt.FgtApproximationWarning")
def test_random_trades_meet_their_tolerance(seed):
    case = structured_case(7000 + seed, calibrated=seed % 3 == 0)
    case = case._replace(
        tolerance=max(case.tolerance, 1e-5 if "range" in case.label or "3 f" in case.label else 1e-6)
    )
    result = case.calculate()
    assert result.npv == pytest.approx(tighter_value(result), abs=case.tolerance)


def test_a_spread_that_turns_back_under_one_factor():
    """With next to no reversion the spread is not monotonic in the state, so a line has two roots."""
    market, flat = Euro(), ([0.001], [0.015], [[1.0]])
    dates = market.dates(3, start=ql.Date(18, 7, 2040))
    forward = market.index("30Y-2Y").fixing(dates[1])
    note = market.note(market.floating(dates, "30Y-2Y", 10, 0.02 - 10 * forward, 0.02, 0.04), [dates[1]])
    assert note.calculate(flat).npv == pytest.approx(note.reference(flat, 1024), abs=1e-8)


@pytest.mark.parametrize("name", ["steepener", "cms swaption"])
def test_a_singular_correlation_is_the_limit_of_the_others(name):
    trade = TRADES[name](Euro())
    prices = [trade.calculate((*TWO[:2], [[1, rho], [rho, 1]])).npv for rho in (-1.0, -0.9999, -0.9998)]
    assert prices[0] == pytest.approx(2 * prices[1] - prices[2], abs=3e-8)


def test_the_error_estimate_boundaries_and_probabilities():
    trade = TRADES["steepener"](Euro())
    loose, tight = (trade.calculate(TWO, tolerance=tolerance) for tolerance in (1e-5, 1e-10))
    assert abs(loose.npv - tight.npv) <= loose.error_estimate < 3e-5
    assert all(len(points) for points in tight.exercise_boundaries)
    # A call's probability is the price's derivative to its strike, but for the discounting.
    market = trade.market
    dates, leg = market.dates(2), market.floating(market.dates(2), "10Y-2Y", 4, 0.02, 0.0, 0.06)
    up, level, down = (
        market.note(leg, [dates[1]], price=1 + move).calculate(TWO) for move in (1e-4, 0, -1e-4)
    )
    slope = (up.npv - down.npv) / 2e-4 / market.discount.discount(dates[1])
    assert level.exercise_probabilities[0] == pytest.approx(slope, abs=2e-4)


@pytest.mark.parametrize("notice", [2, 10])
def test_a_ladder_of_caps_is_smooth_and_bounded(notice):
    market = Euro()
    dates, caps = market.dates(3), np.linspace(0.0, 0.12, 25)
    notes = [market.note(market.floating(dates, "10Y", cap=cap), list(dates)[1:-1], notice) for cap in caps]
    results = [note.calculate(TWO, tolerance=1e-7) for note in notes]
    prices = np.array([result.npv for result in results])
    straight = price_book(
        [ql.Bond(0, TARGET, market.today, market.floating(dates, "10Y", cap=cap).coupons) for cap in caps],
        notes[0].engine(TWO),
    )
    assert (np.diff(prices) > -2e-7).all() and (prices <= straight.npvs + 1e-7).all()
    assert (np.diff(straight.npvs, 2) < 1e-12).all()
    uncapped = market.note(market.floating(dates, "10Y"), list(dates)[1:-1], notice)
    assert prices[-1] == pytest.approx(uncapped.calculate(TWO).npv, abs=1e-7)


@pytest.mark.parametrize("parameters", [ONE, TWO, SINGULAR])
def test_the_same_flows_have_one_price_however_they_are_booked(parameters):
    market = Euro()
    dates = market.dates(3)

    def price(leg):
        return market.note(leg, list(dates)[1:-1]).calculate(parameters).npv

    fixed = pytest.approx(price(market.fixed(dates, 0.025)), abs=2e-8)
    assert price(market.floating(dates, "10Y-2Y", -3, 0.01, 0.025, 0.025)) == fixed
    assert price(market.floating(dates, "6M", floor=0.025, cap=0.025, arrears=True)) == fixed
    assert price(market.range_accrual(dates, "3M", 0.025, None, None)) == fixed
    assert price(market.range_accrual(dates, "3M", 0.025, -0.5, 0.5)) == fixed

    leg = market.floating(dates, "10Y", 0.9, 0.0, 0.01, 0.04)
    funding = ql.IborLeg([1.0], dates, ql.Euribor1Y(market.discount))  # worth par on its own dates
    exercise = ql.BermudanExercise([TARGET.advance(day, -10, ql.Days) for day in list(dates)[1:-1]])
    option = MultiLegOption([leg.coupons, funding], [False, True], exercise)
    book = price_book(
        [ql.Bond(0, TARGET, market.today, leg.coupons), option],
        FgtSwaptionEngine(market.model(*parameters)),
    )
    assert price(leg) == pytest.approx(book.npvs @ [1, -1], abs=2e-8)


@pytest.mark.parametrize("name", ["cms", "range"])
def test_a_note_ages_smoothly_through_its_fixings(name):
    """The curves keep their date, and each fixing comes in at its forward, well away from any strike."""
    market = Euro()
    dates, index = market.dates(1, "3M", ql.Date(23, 6, 2025)), market.index("10Y")
    leg = (
        market.floating(dates, "10Y", 1, 0, 0.0, 0.06)
        if name == "cms"
        else market.range_accrual(dates, "10Y", 0.03, 0.0, 0.06)
    )
    note, prices = market.note(leg, list(dates)[2:-1]), []
    bond = note.build()
    bond.setPricingEngine(note.engine(TWO, tolerance=1e-7))
    for day in TARGET.businessDayList(market.today, market.today + 14):
        ql.Settings.instance().evaluationDate = day
        prices.append(bond.NPV())
        index.addFixing(day, index.fixing(day))
        prices.append(bond.NPV())
    assert np.abs(np.diff(prices)).max() < 2e-6
    index.addFixing(dates[0] if name == "range" else dates[0] - 4, 0.07, True)
    assert abs(bond.NPV() - prices[-1]) > 5e-5


def test_oas_reprices_the_note():
    trade = TRADES["steepener"](Euro())
    note, market = trade.build(), trade.market
    spreaded = trade.calculate(TWO, oas=ql.QuoteHandle(ql.SimpleQuote(0.007)))
    note.setPricingEngine(trade.engine(TWO))
    spread = note.OAS(100 * spreaded.npv, market.discount, ql.Actual365Fixed(), ql.Continuous, ql.NoFrequency)
    assert spread == pytest.approx(0.007, abs=1e-8)
    assert valuation_of(spreaded).contract.coupons


@pytest.mark.parametrize("name", ["steepener", "cms swaption", "range accrual"])
def test_monte_carlo_agrees(name):
    trade = TRADES[name](Euro())
    model, instrument = trade.market.model(*TWO), trade.build()
    simulated = MonteCarloSwaptionEngine(model, paths=20_000)
    ours, other = compare(instrument, model, [simulated])
    assert abs(other.price - ours.price) < 4 * simulated.calculate(instrument).error_estimate + 1e-4


@pytest.mark.parametrize(("cap", "days", "capital"), [(None, -2, False), (0.035, -5, True), (None, 0, False)])
def test_a_float_float_swaption_matches_quantlibs_engine(cap, days, capital, recwarn):
    """That engine takes every Ibor coupon as indexed, so the Ibor index has the leg's own periods."""
    market, null = Euro(), ql.nullDouble()
    annual, halves = market.dates(5), schedule(START, 5, "6M", ql.NullCalendar())
    ibor = ql.IborIndex(
        "Own",
        ql.Period("6M"),
        0,
        ql.EURCurrency(),
        ql.NullCalendar(),
        ql.Unadjusted,
        False,
        A360,
        market.forecast,
    )
    swap = ql.FloatFloatSwap(
        *(ql.Swap.Receiver, [1.0] * 5, [1.0] * 10, annual, market.index("5Y"), THIRTY, halves, ibor, A360),
        *(False, capital, [1.0] * 5, [0.0] * 5, [cap or null] * 5, [null] * 5, [1.0] * 10, [0.002] * 10),
    )
    dates = [
        min(TARGET.advance(day, days, ql.Days), own)
        for day, own in zip(annual, list(halves)[::2], strict=True)
    ]
    swaption = ql.FloatFloatSwaption(swap, ql.BermudanExercise(dates[1:-1]))
    model = ql.Gsr(market.discount, [], *([ql.QuoteHandle(ql.SimpleQuote(value))] for value in (0.008, 0.03)))
    swaption.setPricingEngine(ql.Gaussian1dFloatFloatSwaptionEngine(model, 256))
    expected = swaption.NPV()
    swaption.setPricingEngine(FgtSwaptionEngine(model))
    assert swaption.NPV() == pytest.approx(expected, abs=2e-7)
    assert {warning.category for warning in recwarn} == ({FgtConventionWarning} if days == 0 else set())


@pytest.mark.parametrize("side", [ql.Swap.Payer, ql.Swap.Receiver])
def test_par_yield_settlement_matches_an_integral_over_quantlibs_formula(side):
    """In each state of Hull-White, Black's engine at no vol gives the settlement on that day's curve."""
    market, expiry = Euro(), ql.Date(14, 7, 2027)
    model, curve = ql.HullWhite(market.discount, 0.05, 0.01), ql.RelinkableYieldTermStructureHandle()
    start = TARGET.advance(expiry, 2, ql.Days)
    swap = ql.VanillaSwap(
        side,
        1.0,
        market.dates(5, "6M", start),
        0.028,
        THIRTY,
        market.dates(5, "6M", start),
        ql.Euribor6M(curve),
        0.0,
        A360,
    )
    swaption = ql.Swaption(swap, ql.EuropeanExercise(expiry), ql.Settlement.Cash, ql.Settlement.ParYieldCurve)
    curve.linkTo(market.discount.currentLink())
    ours = FgtSwaptionEngine(model).calculate(swaption).npv

    clock, days = market.discount.timeFromReference, [expiry, *market.dates(5, "6M", start)]
    mean, deviation = (
        market.discount.forwardRate(clock(expiry), clock(expiry), ql.Continuous).rate(),
        0.01 * np.sqrt(-np.expm1(-0.1 * clock(expiry)) / 0.1),
    )
    swaption.setPricingEngine(ql.BachelierSwaptionEngine(curve, ql.QuoteHandle(ql.SimpleQuote(0.0))))

    def settlement(score):
        bonds = [model.discountBond(clock(expiry), clock(day), mean + deviation * score) for day in days]
        curve.linkTo(ql.DiscountCurve(days, [1.0, *bonds[1:]], ql.Actual365Fixed()))
        return swaption.NPV() * np.exp(-score * score / 2) / np.sqrt(2 * np.pi)

    assert ours == pytest.approx(
        market.discount.discount(expiry) * quad(settlement, -8, 8, epsabs=1e-11, limit=200)[0], abs=1e-8
    )


def test_a_rate_that_is_set_before_the_decision_draws_a_warning_with_its_size():
    market = Euro()
    dates = market.dates(3)
    leg = market.floating(dates, "10Y-2Y", 4, 0.02)
    with pytest.warns(FgtApproximationWarning, match="up to (3.9|4.0). per 100"):
        market.note(leg, list(dates)[1:-1], notice=0).calculate(TWO)
    with pytest.warns(FgtApproximationWarning, match="worth up to 0.03"):
        market.swaption(leg, market.fixed(dates, 0.03), list(dates)[1:-1], notice=0).calculate(TWO)


@pytest.mark.parametrize("name", ["steepener", "cms", "cms swaption", "in arrears", "range accrual"])
def test_under_vols_the_price_does_not_depend_on_the_level_of_the_models_own(name):
    trade = TRADES[name](Euro())
    vols = ql.ConstantSwaptionVolatility(0, TARGET, ql.Following, 0.008, ql.Actual365Fixed(), ql.Normal)
    low, high = (
        trade.calculate((TWO[0], [scale * vol for vol in TWO[1]], TWO[2]), vols=vols) for scale in (0.5, 2.0)
    )
    assert low.npv == pytest.approx(high.npv, abs=3e-8)
    assert low.adjustments.market_values == pytest.approx(high.adjustments.market_values, abs=1e-12)


def test_a_range_accrual_that_would_take_minutes_is_refused_before_any_pass(monkeypatch):
    market = Euro()
    dates = market.dates(3)
    note = market.note(market.range_accrual(dates, "3M", 0.04, 0.01, 0.03), list(dates)[1:-1], notice=0)
    forbid_general_passes(monkeypatch)
    with pytest.raises(FgtError, match="looser tolerance"):
        note.calculate(THREE, tolerance=1e-11)


def test_an_american_float_float_swaption_is_exercised_on_its_fixing_days():
    market, null = Euro(), [ql.nullDouble()] * 3
    dates, ones, zeros = market.dates(3), [1.0] * 3, [0.0] * 3
    legs = dates, market.index("10Y"), THIRTY, dates, market.index("2Y"), THIRTY
    swap = ql.FloatFloatSwap(
        ql.Swap.Receiver, ones, ones, *legs, False, False, ones, zeros, null, null, ones, [0.004] * 3
    )
    fixings, engine = (
        [TARGET.advance(day, -2, ql.Days) for day in list(dates)[:-1]],
        FgtSwaptionEngine(market.model(*TWO)),
    )
    exercises = ql.AmericanExercise(market.today + 1, fixings[-1]), ql.BermudanExercise(fixings)
    american, bermudan = (
        engine.calculate(ql.FloatFloatSwaption(swap, exercise)).npv for exercise in exercises
    )
    assert american == bermudan > 1e-4
