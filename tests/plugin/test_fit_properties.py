"""What a trader would notice of a price under `vols=`, over seeded random trades and markets."""

import re
import warnings
from itertools import product

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import (
    FgtCallableBondEngine,
    FgtError,
    FgtInputWarning,
    FgtSwaptionEngine,
    GaussianModel,
    MultiLegOption,
    calibrate,
    risk,
)
from tests.support.desk import TARGET, THIRTY, quotes
from tests.support.differences import quote_curvature, quote_slope
from tests.support.fitted_cases import SHIFT, SMOOTH_VOLS, TRADES, VOLS, FittedCase, roughest, seeded
from tests.support.reference_cases import A365, set_today
from tests.support.vol_desk import VolDesk, engine_for, market_price

# Far from the money a smile's wing may well need a negative variance. That is no reason for a jump.
pytestmark = pytest.mark.filterwarnings("error", "ignore::ql_fgt.FgtFitWarning")
LADDERS = ("rate", "vol", "strike", "spread")
YEAR = ql.Period("1Y")


def flat_curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, A365))


def flat_vols(vol=0.009):
    return ql.ConstantSwaptionVolatility(0, ql.NullCalendar(), ql.Following, vol, A365, ql.Normal)


@seeded(TRADES, SMOOTH_VOLS)
def test_a_ladder_has_no_jump_and_no_kink(seed, terms):
    case, name = FittedCase(seed, *terms, factors=1 + (seed % 9 == 0)), LADDERS[(seed + seed // 4) % 4]
    step, vol = 1e-6 * (15 if name == "vol" and not case.is_normal else 1), case.vol.value()
    case.strike += 0.015 * (name == "vol")
    lowest = -SHIFT + (
        0.005 if "sabr" in terms[1] else -0.01
    )  # QuantLib's SABR smiles have a kink at their floor
    low, high = {
        "rate": (-case.level - 0.012, 0.09),
        "vol": (vol / 4, 2 * vol),
        "strike": (lowest, 0.15),
        "spread": (-0.05, case.strike - lowest),
    }[name]
    # At this step a gamma of 3,000 gives as much, and so does a change of slope of 0.003.
    assert roughest(case.ladder(name), low, high, 120, step, places=2)[0] < 3e-9


@pytest.mark.parametrize(("years", "reversion"), [(20, 0.1), (15, 0.2), (28, 0.05)])
def test_a_long_zeros_gamma_has_no_spike(years, reversion):
    case = FittedCase(0, "zero", "normal")
    case.years, case.strike, case.side = years, 0.05, ql.Swap.Receiver
    case.model = ql.HullWhite(case.curve, reversion, 0.01)
    gammas = np.abs(
        np.diff(list(map(case.ladder("rate", 1e-9), np.arange(0.04, 0.08, 5e-4) - case.level)), 2)
    )
    assert np.abs(np.diff(gammas)).max() < 0.5 * gammas.max()


def test_the_search_finds_a_small_jump_and_a_small_kink():
    price = FittedCase(0, "ibor", "normal").ladder("rate")
    for flaw in (lambda rate: 1e-6 * (rate > 0.0417), lambda rate: 0.01 * max(rate - 0.0417, 0.0)):
        size, place = roughest(lambda rate, flaw=flaw: price(rate) + flaw(rate), -0.02, 0.09, 120, 1e-6)
        assert size > 3e-9 and place == pytest.approx(0.0417, abs=1e-5)


@seeded(TRADES[:6], SMOOTH_VOLS[:2])
def test_under_flat_vols_the_price_is_monotonic_in_the_strike(seed, terms):
    case = FittedCase(seed, *terms)
    prices = list(map(case.ladder("strike"), np.linspace(-SHIFT - 0.01, 0.2, 97).tolist()))
    assert (np.diff(prices) * (1 if case.kind == "bond" else -case.side) > -1e-10).all()


@seeded(TRADES[:3], VOLS)
def test_europeans_within_four_deviations_have_quantlibs_prices(seed, terms):
    case = FittedCase(seed, *terms, factors=1 + seed % 2)
    # A lag's convexity is a noticeable part of the time value from about two deviations in the money.
    for deviations in (-3.95, -2.0, 0.0, 1.0) if case.kind == "lagged" else (-3.95, -1.0, 2.0, 3.95):
        swap, expiry = case.swap(), case.expiries()[0]
        swap.setPricingEngine(ql.DiscountingSwapEngine(case.curve))
        forward, time = swap.fairRate(), case.vols.timeFromReference(expiry)
        move = -case.side * deviations * time**0.5 * case.vols.volatility(time, float(case.years), forward)
        case.strike = forward + (move if case.is_normal else (forward + SHIFT) * np.expm1(move))
        european = ql.Swaption(case.swap(), ql.EuropeanExercise(expiry))
        expected = market_price(case.swap(), expiry, case.curve, case.vols)
        assert case.engine(1e-10).calculate(european).npv == pytest.approx(expected, abs=1e-10, rel=0)


@seeded(TRADES, VOLS[2:])
def test_delta_and_gamma_are_those_of_a_shift_under_every_cube(seed, terms):
    case = FittedCase(seed, *terms)
    trade, tight = case.trade(), case.engine()
    found = risk(trade, case.engine(1e-8))
    assert found.delta == pytest.approx(
        quote_slope(case.rate, lambda: tight.calculate(trade).npv, 1e-5), rel=1e-4
    )
    assert found.gamma == pytest.approx(
        quote_curvature(case.rate, lambda: tight.calculate(trade).npv, 2e-5), rel=2e-3
    )


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(TRADES)))
def test_the_level_of_the_models_own_vols_does_not_matter(seed, kind):
    case = FittedCase(seed, kind, VOLS[seed % len(VOLS)])
    trade = case.trade()
    models = (GaussianModel(case.curve, [0.5, 0.04], [0.9 * vol, vol], -0.6) for vol in (0.002, 0.03))
    low, high = (
        engine_for(trade, model, vols=case.vols, tolerance=1e-10).calculate(trade).npv for model in models
    )
    assert low == pytest.approx(high, abs=2e-10)


@pytest.mark.parametrize("kind", TRADES[3:])
def test_no_swaption_is_struck_far_from_the_money(kind):
    case = FittedCase(0, kind, "normal")
    for case.strike, case.spread in product((-0.05, 0.0, 0.03, 0.2), (-0.6, -0.03, 0.0, 0.03, 0.6)):
        assert np.abs(case.engine().calculate(case.trade()).calibration.strikes - case.level).max() < 0.15


@pytest.mark.parametrize(("tenor", "lag", "strike"), [("1Y", 2, 0.052), ("1M", 0, 0.04), ("3M", 2, 0.025)])
def test_a_days_ageing_is_that_under_yesterdays_fit(tenor, lag, strike):
    """The trade passes exercise dates, and its dense dates are thinned anew. Neither moves the fit at a stroke."""
    today, curve = set_today(16, 6, 2025), flat_curve(0.04)
    dates = ql.MakeSchedule(
        today + 150, today + 150 + 3 * 365, ql.Period(tenor), calendar=TARGET, forwards=True
    )
    swap = ql.OvernightIndexedSwap(
        ql.Swap.Receiver, 1.0, dates, strike, ql.Actual360(), ql.Estr(curve), 0.0, lag
    )
    option = ql.Swaption(swap, ql.BermudanExercise([date - 4 for date in list(dates)[:-1]]))
    warnings.filterwarnings("ignore", "a right that is decided today")
    engine, yesterdays = FgtSwaptionEngine(ql.HullWhite(curve, 0.05, 0.01), vols=flat_vols()), None
    for day in (*range(300), *range(880, dates[len(dates) - 2] - 4 - today)):
        ql.Settings.instance().evaluationDate = today + day
        result = engine.calculate(option)
        if yesterdays and day != 880:
            assert result.npv == pytest.approx(FgtSwaptionEngine(yesterdays).calculate(option).npv, abs=3e-6)
        yesterdays = result.calibration.model


def test_the_order_of_a_dicts_dates_does_not_matter():
    case = FittedCase(0, "lagged", "normal cube", factors=2)
    entries = [(date, case.swap(first)) for first, date in enumerate(case.expiries())]
    shuffled = [entries[place] for place in np.random.default_rng(0).permutation(len(entries))]
    engine = case.engine()
    assert engine.calculate(MultiLegOption.by_date(dict(shuffled))).npv == pytest.approx(
        engine.calculate(case.trade()).npv, abs=1e-10
    )


@pytest.mark.parametrize("kind", ["ibor", "accreter", "zero"])
def test_extrapolation_that_the_trade_does_not_need_does_not_matter(kind):
    case = FittedCase(1, kind, "normal")
    case.strike, end = 0.05, case.schedule("1Y")[case.years] + 5
    curve = ql.ZeroCurve([case.today, case.today + 400, end], [0.03, 0.035, 0.045], A365)
    case.curve = ql.YieldTermStructureHandle(curve)
    case.euribor, case.model = ql.Euribor6M(case.curve), ql.HullWhite(case.curve, 0.03, 0.01)
    without = case.engine().calculate(case.trade()).npv
    curve.enableExtrapolation()
    assert case.engine().calculate(case.trade()).npv == without


@pytest.mark.parametrize(("years", "day_counter"), [(25, A365), (4, ql.Business252(ql.Brazil()))])
def test_one_compounded_coupon_an_accreter_and_a_callable_zero_are_one_trade(years, day_counter):
    today, rate = set_today(16, 6, 2025), 0.045
    curve, start = flat_curve(0.044), TARGET.adjust(today + 5 * YEAR)
    dates = ql.Schedule([TARGET.adjust(start + year * YEAR) for year in range(years + 1)])
    ends, index, exercise = ql.Schedule([start, dates[years]]), ql.Estr(curve), ql.EuropeanExercise(start)
    growths = np.array([(1 + rate) ** day_counter.yearFraction(start, date) for date in dates])
    compounded = ql.FixedRateLeg(ends, day_counter, [1.0], [rate], compounding=ql.Compounded)
    yearly = ql.FixedRateLeg(dates, day_counter, growths[:-1].tolist(), [rate], compounding=ql.Compounded)
    call = ql.Callability(ql.BondPrice(100 / growths[-1], ql.BondPrice.Clean), ql.Callability.Call, start)
    zero = ql.CallableZeroCouponBond(
        0, growths[-1], TARGET, dates[years], A365, ql.Unadjusted, 100, today, [call]
    )
    model, vols = ql.HullWhite(curve, 0.03, 0.01), flat_vols()
    one, accreter = (
        FgtSwaptionEngine(model, vols=vols).calculate(MultiLegOption(legs, [False, True], exercise)).npv
        for legs in (
            [compounded, ql.OvernightLeg([1.0], ends, index)],
            [yearly, ql.OvernightLeg(growths[:-1].tolist(), dates, index)],
        )
    )
    straight = growths[-1] * curve.discount(dates[years])
    called = straight - FgtCallableBondEngine(model, vols=vols).calculate(zero).npv
    assert one == pytest.approx(accreter, rel=3e-4)
    # The vols are taken to be of rates in the fixed leg's day count, and a zero has no such leg.
    days_a_year = 365 * day_counter.yearFraction(start, dates[years]) / (dates[years] - start)
    assert called * days_a_year == pytest.approx(accreter, rel=3e-4)


@pytest.mark.parametrize("lag", [0, 2, 5])
def test_representatives_take_over_from_a_lagged_swap_without_a_jump(lag):
    case = FittedCase(0, "lagged", "normal")
    dates, exercise = case.schedule("1Y"), ql.BermudanExercise(case.expiries())
    plain, varying = (
        ql.OvernightIndexedSwap(case.side, nominals, dates, case.strike, ql.Actual360(), case.estr, 0.0, lag)
        for nominals in ([1.0], (1 + 1e-9 * np.arange(case.years)).tolist())
    )
    prices = [case.engine().calculate(ql.Swaption(swap, exercise)).npv for swap in (plain, varying)]
    assert prices[0] == pytest.approx(prices[1], abs=1e-7)


def test_legs_that_are_split_or_netted_are_the_same_swap():
    case = FittedCase(2, "ibor", "lognormal cube")
    expected, exercise = case.engine().calculate(case.trade()).npv, ql.BermudanExercise(case.expiries())
    fixed = [
        ql.FixedRateLeg(case.schedule("1Y"), THIRTY, [1.0], [rate]) for rate in (case.strike + 0.01, 0.01)
    ]
    floating = [ql.IborLeg([nominal], case.schedule("6M"), case.euribor) for nominal in (0.3, 0.7)]
    pays = case.side > 0
    option = MultiLegOption([*fixed, *floating], [pays, not pays, not pays, not pays], exercise)
    assert case.engine().calculate(option).npv == pytest.approx(expected, abs=1e-10)


def square_matrix(cells):
    years = [length * YEAR for length in range(1, 9)]
    return ql.SwaptionVolatilityMatrix(TARGET, ql.Following, years, years, cells, A365, True, ql.Normal)


@pytest.mark.parametrize(("expiry", "vol"), list(product(range(1, 9), (0.095, 0.00095))))
def test_a_stray_vol_is_named_wherever_it_lies(expiry, vol):
    desk = VolDesk()
    cells, swaption = [[0.0095] * 8 for _ in range(8)], desk.swaption(8)
    sound = FgtSwaptionEngine(desk.hull_white, vols=square_matrix(cells)).calculate(swaption).npv
    cells[expiry - 1][8 - expiry] = vol
    with pytest.warns(UserWarning) as caught:
        price = FgtSwaptionEngine(desk.hull_white, vols=square_matrix(cells)).calculate(swaption).npv
    (message,) = (str(each.message) for each in caught if each.category is FgtInputWarning)
    assert f"{expiry}Y x {9 - expiry}Y, {vol}" in message
    assert float(re.search(r"by about (\S+):", message)[1]) == pytest.approx(abs(price - sound), rel=0.1)


@pytest.mark.parametrize(
    ("cells", "multiple"),
    [(np.s_[:, 0], 3.0), (np.s_[0], 0.1), (np.s_[3], 10.0), (np.s_[4, 3:5], 0.1), (np.s_[4, 3], 0.01)],
)
def test_a_stray_row_a_stray_pair_and_a_vol_next_to_zero_are_sized(cells, multiple):
    desk = VolDesk()
    vols, swaption = np.full((8, 8), 0.0095), desk.swaption(8)
    sound = FgtSwaptionEngine(desk.hull_white, vols=square_matrix(vols.tolist())).calculate(swaption).npv
    vols[cells] *= multiple
    with pytest.warns(FgtInputWarning, match="far from its neighbours") as caught:
        price = FgtSwaptionEngine(desk.hull_white, vols=square_matrix(vols.tolist())).calculate(swaption).npv
    (message,) = (str(each.message) for each in caught if each.category is FgtInputWarning)
    assert float(re.search(r"by about (\S+):", message)[1]) == pytest.approx(abs(price - sound), rel=0.2)


def test_a_steep_surface_has_no_strays():
    desk, years = VolDesk(), np.arange(1, 9)
    vols = 0.012 * -np.expm1(-np.add.outer(years**2, years**2) / 25)  # as when short rates are held at zero
    engine = FgtSwaptionEngine(desk.hull_white, vols=square_matrix(vols.tolist()))
    assert engine.calculate(desk.swaption(8)).calibration.converged


def test_a_stray_vol_in_a_cube_and_in_a_calibration():
    desk = VolDesk()
    cube, swaption = desk.cube(), desk.swaption(strike=0.033)
    desk.vol_quotes[13].setValue(0.03)
    with pytest.warns(FgtInputWarning, match=r"3M x 12M at \+60 bp"):
        FgtSwaptionEngine(desk.hull_white, vols=cube).calculate(swaption)
    european = ql.Swaption(swaption.underlying(), ql.EuropeanExercise(desk.start - 2))
    with pytest.warns(FgtInputWarning, match=r"3M x 12M at \+60 bp"):
        calibrate(desk.hull_white, [european], vols=cube, fixed=["reversion"])


@pytest.mark.filterwarnings("error")
def test_a_fit_that_cannot_matter_warns_of_nothing():
    desk = VolDesk()
    cells = [[0.0095] * 8 for _ in range(8)]
    cells[7][7], cells[1][2] = (
        0.095,
        0.002,
    )  # one out of the trade's reach, and one that needs a negative variance
    engine = FgtSwaptionEngine(desk.hull_white, vols=square_matrix(cells))
    assert engine.calculate(desk.swaption(strike=0.25)).npv < 1e-7
    assert engine.calculate(desk.swaption(strike=-0.1)).npv > 0.4
    with pytest.warns(UserWarning, match="2Y x 3Y|negative variance"):
        engine.calculate(desk.swaption())


def test_vols_that_do_not_reach_an_exercise_are_refused():
    desk = VolDesk()
    late = ql.ConstantSwaptionVolatility(desk.start + 9, TARGET, ql.Following, 0.01, A365, ql.Normal)
    with pytest.raises(
        FgtError, match="is dated 2026-06-27, and so has no vol for the exercise date 2026-06-16"
    ):
        FgtSwaptionEngine(desk.hull_white, vols=late).calculate(desk.swaption())
    with pytest.raises(FgtError, match="does not reach"):
        FgtCallableBondEngine(desk.hull_white, vols=square_matrix([[0.01] * 8] * 8)).calculate(desk.bond(12))


def test_a_cube_on_an_overnight_index_follows_its_quotes():
    case = FittedCase(0, "overnight", "normal")
    matrix = ql.SwaptionVolatilityStructureHandle(square_matrix([[0.0095] * 8] * 8))
    index = ql.OvernightIndexedSwapIndex("Swap", 2 * YEAR, 2, ql.EURCurrency(), case.estr)
    wing, tenors = ql.SimpleQuote(0.001), [YEAR, 8 * YEAR]
    spreads = [[ql.QuoteHandle(wing), *quotes(0.0, 0.002)]] * 4
    cube = ql.InterpolatedSwaptionVolatilityCube(
        matrix, tenors, tenors, [-0.02, 0.0, 0.02], spreads, index, index, False
    )
    cube.enableExtrapolation()
    case.vols, case.strike, expiry = (
        ql.SwaptionVolatilityStructureHandle(cube),
        case.level - 0.004,
        case.expiries()[1],
    )
    european = ql.Swaption(case.swap(1), ql.EuropeanExercise(expiry))
    european.setPricingEngine(case.engine())
    for quote, value in ((wing, 0.001), (wing, 0.003), (case.rate, 0.004)):
        quote.setValue(value)
        assert european.NPV() == pytest.approx(
            market_price(case.swap(1), expiry, case.curve, case.vols), abs=1e-10
        )


@pytest.mark.needs_quantlib("1.42")
def test_a_normal_zabr_cube_is_read_as_normal():
    case, tenors = FittedCase(0, "ibor", "normal"), [YEAR, 8 * YEAR]
    matrix = ql.SwaptionVolatilityStructureHandle(square_matrix([[0.0095] * 8] * 8))
    index, zabr = ql.EuriborSwapIsdaFixA(2 * YEAR, case.curve), quotes(0.0017, 0.5, 0.3, 0.0, 1.0)
    grid = matrix, tenors, tenors, [-0.01, 0.0, 0.01], [quotes(0.0, 0.0, 0.0)] * 4
    cube = ql.ZabrSwaptionVolatilityCube(*grid, index, index, False, [zabr] * 4, [True] * 5, False, None, 1.0)
    vols = ql.SwaptionVolatilityStructureHandle(cube)
    european = ql.Swaption(case.swap(1), ql.EuropeanExercise(case.expiries()[1]))
    european.setPricingEngine(ql.BachelierSwaptionEngine(case.curve, vols))
    found = FgtSwaptionEngine(case.model, vols=vols).calculate(european).npv
    assert found == pytest.approx(european.NPV(), abs=1e-8)
