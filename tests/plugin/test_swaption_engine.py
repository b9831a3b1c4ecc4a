"""FgtSwaptionEngine against the reference prices, QuantLib's engines, and properties of any right price."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine
from tests.support.desk import G2_PARAMS, TARGET, THIRTY, Desk, price
from tests.support.reference_cases import A365, CASES, PAYER, RECEIVER, REFERENCE, schedule
from tests.support.releases import g2_bond, has_release


def native_price(instrument, engine):
    instrument.setPricingEngine(engine)
    return instrument.NPV()


def european(swap, date):
    return ql.Swaption(swap, ql.EuropeanExercise(date))


def delivered_value(desk, swap, date):
    """Today's value of the coupons that start on or after a date."""
    legs = ([c for c in map(ql.as_coupon, swap.leg(n)) if c.accrualStartDate() >= date] for n in (0, 1))
    return sum((-1 if swap.payer(n) else 1) * desk.value(leg) for n, leg in enumerate(legs))


@pytest.mark.parametrize("tolerance", [1e-6, 1e-8, 1e-10])
@pytest.mark.parametrize("name", CASES)
def test_reference_prices(name, tolerance):
    swaption, model = CASES[name]()
    swaption.setPricingEngine(FgtSwaptionEngine(model, tolerance=tolerance))
    error, uncertainty = abs(swaption.NPV() - REFERENCE[name]["npv"]), REFERENCE[name]["uncertainty"]
    assert error <= tolerance
    if tolerance == 1e-6:
        assert error - uncertainty <= swaption.errorEstimate() <= 3 * tolerance


def test_finite_differences_converge_to_our_price():
    swaption, model = CASES["textbook"]()
    ours = price(swaption, model)
    engines = [ql.FdG2SwaptionEngine(model, 2 * n, n, n, 0, 1e-7) for n in (15, 30, 75)]
    coarse, middle, fine = (abs(native_price(swaption, engine) - ours) for engine in engines)
    assert fine < middle < coarse
    assert fine < min(1e-4, coarse / 8)


def test_tree_converges_to_our_price():
    """Exercise falls on the coupon dates and there is one curve, which is where the tree is fair."""
    desk = Desk(basis=None)
    swaption = ql.Swaption(desk.swap(), desk.exercise(notice_days=0))
    ours = price(swaption, desk.g2)
    coarse, fine = (abs(native_price(swaption, ql.TreeSwaptionEngine(desk.g2, n)) - ours) for n in (10, 120))
    assert fine < min(1e-4, coarse / 3)


@pytest.mark.parametrize("side", [PAYER, RECEIVER])
def test_european_equals_g2_swaption_engine_where_that_is_exact(side):
    desk = Desk(basis=None)
    dates = desk.schedule("1Y")
    swap = ql.VanillaSwap(
        side, 1.0, dates, 0.027, A365, desk.schedule("6M"), desk.euribor, 0.0, ql.Actual360()
    )
    swaption = european(swap, dates[0])
    exact = native_price(swaption, ql.G2SwaptionEngine(desk.g2, 10, 400))
    assert price(swaption, desk.g2, 1e-11) == pytest.approx(exact, abs=1e-11)


def test_two_curves_and_a_spread_against_hull_white_finite_differences():
    desk = Desk()
    swaption = desk.swaption(side=RECEIVER, spread=-0.002)
    ours = price(swaption, desk.hull_white, 1e-10)
    engines = [ql.FdHullWhiteSwaptionEngine(desk.hull_white, n, n, 0, 1e-8) for n in (100, 1000)]
    coarse, fine = (abs(native_price(swaption, engine) - ours) for engine in engines)
    assert fine < min(1e-7, coarse / 10)


@pytest.mark.parametrize("seed", range(6))
def test_properties_of_random_trades(seed):
    random, desk = np.random.default_rng(seed), Desk()
    a, b = np.exp(random.uniform(-4, 0.5, 2))
    sigma, eta, rho, strike = (
        *random.uniform(0.003, 0.02, 2),
        random.uniform(-1, 1),
        random.uniform(0.01, 0.04),
    )
    model, side = ql.G2(desk.discount, a, sigma, b, eta, rho), (PAYER, RECEIVER)[seed % 2]
    swap, dates = desk.swap(side, strike), list(desk.exercise().dates())
    result = FgtSwaptionEngine(model).calculate(ql.Swaption(swap, desk.exercise()))

    by_count = [price(ql.Swaption(swap, ql.BermudanExercise(dates[:n])), model) for n in range(1, 5)]
    assert (np.diff(by_count) > -2e-8).all()
    europeans = [price(european(swap, date), model) for date in dates]
    assert result.european_values == pytest.approx(europeans, abs=2e-8)
    assert by_count[0] == pytest.approx(europeans[0], abs=2e-8)
    assert max(europeans) - 2e-8 <= result.npv <= sum(europeans) + 5e-8

    large = desk.swaption(side=side, strike=strike, nominal=2.5e8)
    assert price(large, model) / 2.5e8 == pytest.approx(result.npv, abs=2e-8)
    swapped = ql.G2(desk.discount, b, eta, a, sigma, rho)
    assert price(large, swapped) / 2.5e8 == pytest.approx(result.npv, abs=2e-8)

    opposite = price(european(desk.swap(-side, strike), dates[1]), model)
    assert europeans[1] - opposite == pytest.approx(delivered_value(desk, swap, dates[1]), abs=2e-8)


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"averagingMethod": ql.RateAveraging.Simple},
        {"averagingMethod": ql.RateAveraging.Simple, "telescopicValueDates": True},
        {"lookbackDays": 5, "lockoutDays": 2, "paymentLag": 2},
        {"lookbackDays": 5, "applyObservationShift": True, "overnightLegSpread": 0.001},
    ],
    ids=str,
)
def test_overnight_parity(terms):
    """Payer less receiver is the forward swap, up to the convexity that marking at forwards leaves out."""
    desk = Desk()
    swaps = [
        ql.MakeOIS(ql.Period("3Y"), desk.estr, 0.027, effectiveDate=desk.start, swapType=side, **terms)
        for side in (PAYER, RECEIVER)
    ]
    quiet = ql.G2(desk.discount, 0.5, 1e-5, 0.05, 1e-5, 0.0)
    for model, slack in ((quiet, 1e-9), (desk.g2, 1e-4 if terms else 1e-9)):
        payer, receiver = (price(european(swap, desk.start - 2), model, 1e-10) for swap in swaps)
        assert payer - receiver == pytest.approx(delivered_value(desk, swaps[0], desk.start), abs=slack)


def test_seasoned_trade_needs_only_the_fixings_that_it_can_deliver():
    desk = Desk()
    seasoned, dates = desk.swaption(), desk.exercise().dates()
    desk.roll_to(dates[1] + 40)
    remaining = ql.Swaption(desk.swap(), ql.BermudanExercise(dates[2:]))
    result = FgtSwaptionEngine(desk.g2).calculate(seasoned)
    assert result.exercise_dates == dates[2:]
    assert result.npv == price(remaining, desk.g2) > 0


def test_coupon_that_has_fixed_is_a_known_amount():
    desk = Desk()
    swap = desk.swap(strike=-0.05)  # sure to be exercised
    swaption = european(swap, desk.start)
    desk.roll_to(desk.start - 1)
    with pytest.raises(FgtError, match=r"Missing Euribor6M.*June 16th, 2026.*addFixing"):
        price(swaption, desk.g2)
    desk.euribor.addFixing(desk.start - 2, 0.07)
    assert price(swaption, desk.g2) == pytest.approx(delivered_value(desk, swap, desk.start), abs=1e-8)


def test_overnight_coupon_that_has_begun_to_fix():
    desk = Desk()
    swap = ql.MakeOIS(ql.Period("2Y"), desk.estr, -0.05, effectiveDate=desk.start, lookbackDays=5)
    desk.roll_to(desk.start - 1)
    with pytest.raises(FgtError, match="Missing ESTR"):
        price(european(swap, desk.start), desk.g2)
    for date in TARGET.businessDayList(desk.start - 10, desk.start - 2):
        desk.estr.addFixing(date, 0.09)
    expected = delivered_value(desk, swap, desk.start)
    assert price(european(swap, desk.start), desk.g2) == pytest.approx(expected, abs=1e-8)


def test_exercise_today_follows_quantlibs_setting():
    desk = Desk()
    swap, dates = desk.swap(strike=0.0), desk.exercise().dates()
    swaption = ql.Swaption(swap, desk.exercise())
    swaption.setPricingEngine(FgtSwaptionEngine(desk.g2))
    desk.roll_to(dates[0])
    assert swaption.NPV() == price(ql.Swaption(swap, ql.BermudanExercise(dates[1:])), desk.g2)
    ql.Settings.instance().includeReferenceDateEvents = True
    assert swaption.NPV() == pytest.approx(delivered_value(desk, swap, dates[0]), abs=1e-8)
    desk.roll_to(dates[-1])
    assert swaption.NPV() == pytest.approx(delivered_value(desk, swap, dates[-1]), abs=1e-12)
    ql.Settings.instance().includeReferenceDateEvents = False
    assert swaption.isExpired()
    assert (swaption.NPV(), swaption.errorEstimate(), price(swaption, desk.g2)) == (0, 0, 0)


def test_times_run_from_the_curves_reference_date():
    desk = Desk()
    swaption = desk.swaption()
    swaption.setPricingEngine(FgtSwaptionEngine(desk.g2))
    before = swaption.NPV()
    ql.Settings.instance().evaluationDate = desk.today + 100
    assert swaption.NPV() == before
    if has_release("1.44"):
        assert swaption.valuationDate() == desk.today


def test_rights_before_the_curve_starts_are_decided_on_the_curve():
    desk = Desk()
    swap = desk.swap(strike=0.02)
    desk.roll_to(desk.start)
    ql.Settings.instance().evaluationDate = desk.start - 3
    swaption = ql.Swaption(swap, ql.BermudanExercise([desk.start - 2, desk.start - 1]))
    assert price(swaption, desk.g2) == pytest.approx(delivered_value(desk, swap, desk.start), abs=1e-12)


@pytest.mark.parametrize(
    "day_counter", [ql.Actual360(), THIRTY, ql.ActualActual(ql.ActualActual.ISDA)], ids=str
)
def test_any_day_counter_on_the_models_curve(day_counter):
    desk = Desk(basis=None)
    desk.discount.linkTo(ql.FlatForward(desk.today, 0.03, day_counter))
    swaption = european(desk.swap(), desk.start)
    exact = native_price(swaption, ql.JamshidianSwaptionEngine(desk.hull_white))
    assert price(swaption, desk.hull_white, 1e-10) == pytest.approx(exact, abs=5e-9)


def test_dates_that_share_a_time_on_the_models_clock():
    """On 30E/360 the 30th and the 31st coincide, yet only the first delivers a coupon that starts on it."""
    desk = Desk(basis=None)
    desk.discount.linkTo(ql.FlatForward(desk.today, 0.03, ql.Thirty360(ql.Thirty360.European)))
    start = ql.Date(30, 7, 2026)
    fixed, floating = (schedule(start, 3, tenor, TARGET) for tenor in ("1Y", "6M"))
    swap = ql.VanillaSwap(PAYER, 1.0, fixed, 0.03, THIRTY, floating, desk.euribor, 0.0, ql.Actual360())
    with pytest.raises(FgtError, match="2026-07-30 and 2026-07-31 have the same time"):
        price(ql.Swaption(swap, ql.BermudanExercise([start, start + 1])), desk.hull_white)
    alike = ql.Swaption(swap, ql.BermudanExercise([start + 31, start + 32]))
    assert price(alike, desk.hull_white) == price(european(swap, start + 32), desk.hull_white)


def test_american_equals_daily_bermudan():
    desk = Desk()
    swap, first, last = desk.swap(years=2), desk.start - 30, desk.start + 400
    daily = ql.BermudanExercise([first + day for day in range(last - first + 1)])
    result = FgtSwaptionEngine(desk.g2).calculate(ql.Swaption(swap, ql.AmericanExercise(first, last)))
    assert result.exercise_dates == (*desk.schedule("6M").dates()[:3], last)
    assert result.npv == pytest.approx(price(ql.Swaption(swap, daily), desk.g2), abs=2e-8)


def test_collateralized_cash_prices_as_physical():
    desk = Desk()
    cash = ql.Swaption(
        desk.swap(), desk.exercise(), ql.Settlement.Cash, ql.Settlement.CollateralizedCashPrice
    )
    assert price(cash, desk.g2) == price(desk.swaption(), desk.g2)


def test_result():
    desk = Desk()
    result = FgtSwaptionEngine(desk.g2).calculate(desk.swaption())
    desk.shift.setValue(0.01)  # what is read later still belongs to the market that was priced
    desk.g2.setParams([0.1, 0.02, 0.3, 0.02, 0.0])
    europeans, probabilities = result.european_values, result.exercise_probabilities
    desk.shift.setValue(0.0)
    desk.g2.setParams(list(G2_PARAMS))
    assert europeans[0] == pytest.approx(price(european(desk.swap(), desk.start - 2), desk.g2), abs=2e-8)
    assert result.exercise_dates == desk.exercise().dates()
    assert (probabilities > 0).all() and probabilities.sum() < 1
    assert all(points.shape[1] == 2 and len(points) for points in result.exercise_boundaries)
    assert len(result.grid_sizes) == 4

    table = pd.DataFrame(result.to_dict())
    assert table["exercise_probability"].tolist() == probabilities.tolist()
    assert "2026-06-16" in str(result)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.npv = 0.0
    with pytest.raises(ValueError, match="read-only"):
        probabilities[0] = 0.0


def test_last_boundary_is_where_the_swap_is_worth_nothing():
    desk = Desk(basis=None)
    swap, (start, end) = desk.swap(), desk.schedule("1Y").dates()[-2:]
    result = FgtSwaptionEngine(desk.g2).calculate(ql.Swaption(swap, desk.exercise(notice_days=0)))
    times = [desk.discount.timeFromReference(date) for date in (start, end)]
    bonds = [g2_bond(desk.g2, *times, point) for point in result.exercise_boundaries[-1]]
    assert bonds == pytest.approx([1 / (1 + swap.fixedLeg()[-1].amount())] * len(bonds), abs=1e-7)
