"""Options inside coupons at market prices: against QuantLib's pricers and formulas, and what a trader would notice."""

from pickle import dumps, loads

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

from ql_fgt import (
    CallableNote,
    FgtApproximationWarning,
    FgtCallableBondEngine,
    FgtError,
    FgtInputWarning,
    FgtSwaptionEngine,
    GaussianModel,
    MultiLegOption,
    compare,
    exercise_decision,
    exposure,
    price_book,
    range_accrual_leg,
    risk,
)
from tests.support.desk import TARGET, THIRTY
from tests.support.differences import assert_close, quote_curvature, quote_slope, slope
from tests.support.fitted_cases import SHIFT, SMOOTH_VOLS, VOLS, roughest, seeded
from tests.support.marked_notes import A360, COUPONS, MarkedNote
from tests.support.reference_cases import A365
from tests.support.vol_desk import VolDesk

pytestmark = [
    pytest.mark.filterwarnings("error", "ignore::ql_fgt.FgtFitWarning"),
    pytest.mark.needs_quantlib("1.44"),
]
YEAR = ql.Period("1Y")


def case_of(seed, terms):
    return MarkedNote(seed, *terms, factors=2 if terms[0] == "spread" else 1)


def option_price(case, kind, strike, forward, time, vol):
    if case.is_normal:
        return ql.bachelierBlackFormula(kind, strike, forward, vol * time**0.5)
    return ql.blackFormula(kind, strike, forward, vol * time**0.5, 1.0, SHIFT)


@seeded(COUPONS[:5], ("normal", "lognormal", "normal cube"))
def test_with_no_calls_a_note_is_worth_what_its_pricers_say(seed, terms):
    case = case_of(seed, terms)
    case.oas.setValue(0.0)
    bond = case.bond(priced=True)
    bond.setPricingEngine(ql.DiscountingBondEngine(case.curve))
    note = CallableNote(bond, [])
    note.setPricingEngine(case.engine(use_pricers=True, vols=case.vols if seed % 2 else None))
    for quote, move in ((case.vol, 1.0), (case.vol, 1.2), (case.correlation, 0.7)):
        quote.setValue(quote.value() * move)
        assert note.NPV() == pytest.approx(bond.NPV(), abs=1e-12, rel=0)


@pytest.mark.parametrize("coupons", ["cms", "spread"])
def test_pricers_on_overnight_swap_indexes_at_the_ends_of_months(coupons):
    case = case_of(0, (coupons, "normal"))
    case.start, case.years = ql.Date(27, 2, 2026), 3
    case.long, case.short = (
        ql.OvernightIndexedSwapIndex("Swap", years * YEAR, 2, ql.EURCurrency(), case.estr)
        for years in (10, 2)
    )
    bond, engine = case.bond(priced=True), case.engine(vols=None, use_pricers=True)
    found = risk(CallableNote(bond, []), engine, [case.rate])
    bond.setPricingEngine(ql.DiscountingBondEngine(case.curve))
    assert found.npv == pytest.approx(bond.NPV(), abs=1e-12)
    assert found.delta == pytest.approx(found.quote_deltas[0], rel=1e-5)


@pytest.mark.parametrize("coupons", COUPONS[:5])
def test_the_price_follows_pricers_that_quantlib_has_never_asked(coupons):
    case = case_of(0, (coupons, "normal"))
    bond, engine = case.bond(priced=True), case.engine(vols=None, use_pricers=True)
    note = CallableNote(bond, [])
    note.setPricingEngine(engine)
    prices = [note.NPV()]
    for _ in range(2):
        case.vol.setValue(1.2 * case.vol.value())
        prices.append(note.NPV())
    case.vols = ql.SwaptionVolatilityStructureHandle(
        ql.ConstantSwaptionVolatility(0, TARGET, ql.Following, 0.004, A365, ql.Normal)
    )
    case.vol = ql.SimpleQuote(0.004)
    ql.setCouponPricer(bond.cashflows(), case.pricer())
    assert len({*prices, note.NPV()}) == 4 and note.NPV() == engine.calculate(note).npv


def test_a_spread_under_one_factor_draws_a_warning():
    case = MarkedNote(0, "spread", "normal")
    with pytest.warns(FgtApproximationWarning, match="a model with two factors"):
        case.engine().calculate(case.note())


@pytest.mark.parametrize("vols", VOLS)
def test_a_collar_has_the_vols_of_its_own_strikes(vols):
    case = MarkedNote(0, "ibor", vols, factors=2)
    leg = ql.IborLeg([1.0], case.schedule("6M"), case.euribor, A360)
    expected = 0.0
    for coupon in map(ql.as_floating_rate_coupon, leg):
        time, weight = (
            case.vols.timeFromReference(coupon.fixingDate()),
            coupon.accrualPeriod() * case.curve.discount(coupon.date()),
        )
        length = (coupon.accrualEndDate() - coupon.accrualStartDate()) / 365.25
        for kind, strike in ((ql.Option.Call, case.cap), (ql.Option.Put, case.floor)):
            vol = case.vols.volatility(time, length, strike)
            expected += kind * weight * option_price(case, kind, strike, coupon.indexFixing(), time, vol)
    result = FgtSwaptionEngine(case.model, vols=case.vols).calculate(ql.Collar(leg, [case.cap], [case.floor]))
    assert result.npv == pytest.approx(expected, abs=1e-12)
    report = loads(dumps(result)).adjustments
    assert (
        report.dates == tuple(flow.date() for flow in leg) and len(str(report).splitlines()) == len(leg) + 3
    )
    assert (
        report.market_values.sum() == pytest.approx(expected, abs=1e-12) and report.out_of_reach.max() < 1e-12
    )
    unadjusted = FgtSwaptionEngine(result.calibration.model).calculate(
        ql.Collar(leg, [case.cap], [case.floor])
    )
    assert (
        report.model_values.sum() == pytest.approx(unadjusted.npv, abs=1e-12)
        and unadjusted.adjustments is None
    )


@pytest.mark.parametrize("vols", ["normal", "lognormal"])
@pytest.mark.parametrize(("coupons", "gap"), [("overnight", 1e-12), ("arrears", 2e-6), ("cms", 2e-5)])
def test_flat_vols_give_what_quantlibs_pricers_give(coupons, gap, vols):
    """A linear terminal swap rate model with the model's reversion has the same convexity, to first order."""
    case = MarkedNote(0, coupons, vols)
    case.model, bond = ql.HullWhite(case.curve, 0.03, 0.01), case.bond(priced=True)
    bond.setPricingEngine(ql.DiscountingBondEngine(case.curve))
    assert case.engine().calculate(case.note(None)).npv == pytest.approx(
        bond.NPV(), abs=gap * (1 if case.is_normal or gap < 1e-9 else 10)
    )


def test_a_smile_adds_to_a_cms_rates_convexity_as_replication_does():
    case = MarkedNote(2, "cms", "normal cube")
    case.model, start = ql.HullWhite(case.curve, 0.03, 0.01), TARGET.adjust(case.today + 8 * YEAR)
    leg = ql.CmsLeg([1.0], ql.Schedule([start, start + YEAR]), case.long, A365)
    ql.setCouponPricer(leg, case.pricer())
    coupon, swap = ql.as_floating_rate_coupon(leg[0]), ql.Swap([leg], [False])
    rate = price_book([swap], case.engine(oas=None)).npvs[0] / (
        coupon.accrualPeriod() * case.curve.discount(coupon.date())
    )
    assert rate - coupon.indexFixing() == pytest.approx(coupon.convexityAdjustment(), rel=0.015)


def test_a_spread_has_its_rates_vols_and_the_models_correlation():
    case = MarkedNote(0, "spread", "normal", factors=2)
    start = TARGET.adjust(case.today + 3 * YEAR)
    index, dates = ql.SwapSpreadIndex("Slope", case.long, case.short), ql.Schedule([start, start + YEAR])
    swaps = [
        ql.Swap([ql.CmsSpreadLeg([1.0], dates, index, A365, floors=floors)], [False])
        for floors in ([], [0.001])
    ]
    plain, floored = price_book(swaps, case.engine(oas=None)).npvs / (
        A365.yearFraction(*dates) * case.curve.discount(dates[1])
    )
    # The correlation of the two rates, by differences of QuantLib's own bond prices.
    (a, sigma, b, eta, rho), time = (
        case.model.params(),
        case.curve.timeFromReference(TARGET.advance(start, -2, ql.Days)),
    )
    rates = np.add.outer([a, b], [a, b])
    state = np.outer([sigma, eta], [sigma, eta]) * [[1, rho], [rho, 1]] * -np.expm1(-rates * time) / rates

    def swap_rate(years, factors):
        bonds = [case.model.discountBond(time, time + year, list(factors)) for year in range(1, years + 1)]
        return (1 - bonds[-1]) / sum(bonds)

    slopes = np.array(
        [[swap_rate(years, step) - swap_rate(years, -step) for step in 1e-5 * np.eye(2)] for years in (10, 2)]
    )
    covariance = slopes @ state @ slopes.T
    deviation = (
        case.vol.value() * (time * (2 - 2 * covariance[0, 1] / np.sqrt(np.prod(np.diag(covariance))))) ** 0.5
    )
    assert floored - plain == pytest.approx(
        ql.bachelierBlackFormula(ql.Option.Put, 0.001, plain, deviation), rel=5e-3
    )


@pytest.mark.parametrize("vols", SMOOTH_VOLS)
def test_a_barrier_is_a_call_spread_on_the_smile(vols):
    case = MarkedNote(0, "range", vols)
    day = TARGET.adjust(case.today + 2 * YEAR)
    paid = case.estr.maturityDate(day)  # at the end of the rate's own period, so with no convexity
    leg = range_accrual_leg(ql.Schedule([day, paid]), 2.0, 0.5, A360, case.estr, lower=case.cap, upper=None)
    time, forward = case.vols.timeFromReference(day), case.estr.fixing(day)
    calls = [
        option_price(case, ql.Option.Call, strike, forward, time, case.vols.volatility(time, 1 / 12, strike))
        for strike in (case.cap - 1e-6, case.cap + 1e-6)
    ]
    chance = price_book([ql.Swap([leg], [False])], case.engine(oas=None)).npvs[0] / (
        (paid - day) / 360 * case.curve.discount(paid)
    )
    assert chance == pytest.approx((calls[0] - calls[1]) / 2e-6, abs=2e-6)
    if vols == "normal":
        assert chance == pytest.approx(
            norm.cdf((forward - case.cap) / case.vol.value() / time**0.5), abs=1e-10
        )


@seeded(COUPONS, ("normal", "lognormal", "normal cube", "lognormal sabr"))
def test_rights_bound_a_price_and_leave_the_straight_value_alone(seed, terms):
    case = case_of(seed, terms)
    priced = seed % 3 == 0 and terms[0] != "range" and "sabr" not in terms[1]
    engine = case.engine(1e-9, use_pricers=priced)
    straight, called, put = (
        engine.calculate(case.note(kind, priced=priced))
        for kind in (None, ql.Callability.Call, ql.Callability.Put)
    )
    bullet = engine.calculate(case.note(None, priced=priced, periods=2)).npv
    assert called.npv <= min(straight.npv, bullet) + 2e-9 and put.npv >= max(straight.npv, bullet) - 2e-9
    assert called.adjustments.market_values == pytest.approx(straight.adjustments.market_values, abs=1e-15)


@pytest.mark.parametrize(("seed", "coupons"), list(enumerate(COUPONS)))
def test_the_level_of_the_models_own_vols_does_not_matter(seed, coupons):
    case, prices = MarkedNote(seed, coupons, VOLS[seed]), []
    for vol in (0.002, 0.02):
        case.model = GaussianModel(case.curve, [0.5, 0.04], [0.9 * vol, vol], -0.6)
        prices.append(case.engine(1e-9).calculate(case.note()).npv)
    assert prices[0] == pytest.approx(prices[1], abs=2e-9)


@pytest.mark.parametrize(
    ("coupons", "vols", "name"),
    [
        ("ibor", "lognormal", "rate"),
        ("overnight", "normal sabr", "cap"),
        ("cms", "lognormal sabr", "rate"),
        ("range", "normal sabr", "rate"),
    ],
)
def test_a_ladder_has_no_jump_and_no_kink(coupons, vols, name):
    case = MarkedNote(1, coupons, vols)
    case.years, case.start = 2, TARGET.adjust(case.today + 400)
    low, high = (-case.level - 0.01, 0.06) if name == "rate" else (case.floor + 1e-4, 0.12)
    assert roughest(case.ladder(name), low, high, 50, 1e-6, places=1)[0] < 3e-9


def test_a_floored_coupon_is_a_fixed_one_with_a_cap_bought():
    case = MarkedNote(0, "ibor", "normal cube")
    dates, exercise = (
        case.schedule("6M"),
        ql.BermudanExercise([date - 5 for date in case.schedule("1Y")][:-1]),
    )
    fixed, plain = (
        ql.FixedRateLeg(case.schedule("1Y"), THIRTY, [1.0], [case.level]),
        ql.IborLeg([1.0], dates, case.euribor),
    )
    floored, capped = (
        ql.IborLeg([1.0], dates, case.euribor, **{bound: [case.floor]}) for bound in ("floors", "caps")
    )
    level, engine = (
        ql.FixedRateLeg(dates, A360, [1.0], [case.floor]),
        FgtSwaptionEngine(case.model, vols=case.vols),
    )
    swaps = ([fixed, floored], [True, False]), ([fixed, level, plain, capped], [True, False, False, True])
    assert np.subtract(*price_book([ql.Swap(*swap) for swap in swaps], engine).npvs) == pytest.approx(
        0.0, abs=1e-13
    )
    # Both are fitted to swaps with the periods of the same fixed leg.
    swaps = ([level, floored], [True, False]), ([plain, capped], [False, True])
    one, other = (
        engine.calculate(
            MultiLegOption([fixed, level, level, *legs], [False, True, False, *pays], exercise)
        ).npv
        for legs, pays in swaps
    )
    assert one == pytest.approx(other, abs=2e-8)


RISKS = [(coupons, vols, False) for coupons, vols in zip(COUPONS, VOLS[::-1], strict=True)]
RISKS += [
    ("ibor", "lognormal", True),
    ("overnight", "normal", True),
    ("cms", "normal cube", True),
    ("spread", "lognormal", True),
]


@pytest.mark.parametrize(("coupons", "vols", "priced"), RISKS)
def test_every_figure_of_risk_includes_the_adjustment(coupons, vols, priced):
    case = MarkedNote(1, coupons, vols, factors=1 + (coupons == "spread"))
    case.years = min(case.years, 3)
    settings = (
        {"use_pricers": True, "vols": case.vols if coupons in ("ibor", "spread") else None} if priced else {}
    )
    note, tight = case.note(priced=priced), case.engine(**settings)
    quotes = [case.rate, case.oas, case.vol, *[case.correlation] * (priced and coupons == "spread")]
    found = risk(note, case.engine(1e-9, **settings), quotes)

    def price():
        return tight.calculate(note).npv

    expected = [quote_slope(quote, price, 2e-5) for quote in quotes]
    assert found.quote_deltas == pytest.approx(expected, rel=1e-4, abs=2e-6)
    assert found.delta == pytest.approx(expected[0], rel=1e-5)
    assert found.gamma == pytest.approx(quote_curvature(case.rate, price, 5e-5), rel=2e-3, abs=0.02)
    params = np.array(list(case.model.params()))

    def with_parameter(place):
        def moved(step):
            case.model.setParams(ql.Array((params * (1 + step * np.eye(len(params))[place])).tolist()))
            return price()

        return slope(moved, 3e-3)

    places = [0, len(params) - 1]
    assert (found.parameter_sensitivities * params)[places] == pytest.approx(
        list(map(with_parameter, places)), rel=1e-3, abs=2e-8
    )


@pytest.mark.parametrize("priced", [False, True])
def test_theta_ages_vols_that_have_a_date_of_their_own(priced):
    def cap_on(curve_date, vols_date):
        curve = ql.YieldTermStructureHandle(ql.FlatForward(*curve_date, 0.03, A365))
        leg = ql.IborLeg([1.0], case.schedule("6M"), ql.Euribor6M(curve))
        terms = *vols_date, ql.NullCalendar(), ql.Following, 0.012, A365, ql.Normal
        ql.setCouponPricer(
            leg,
            ql.BlackIborCouponPricer(
                ql.OptionletVolatilityStructureHandle(ql.ConstantOptionletVolatility(*terms))
            ),
        )
        settings = {"use_pricers": True} if priced else {"vols": ql.ConstantSwaptionVolatility(*terms)}
        return ql.Cap(leg, [0.035]), FgtSwaptionEngine(ql.HullWhite(curve, 0.03, 0.006), **settings)

    case = MarkedNote(0, "ibor", "normal")
    theta, (cap, engine) = (
        risk(*cap_on([case.today], [case.today])).theta,
        cap_on([0, ql.NullCalendar()], [0]),
    )
    today = engine.calculate(cap).npv
    ql.Settings.instance().evaluationDate = case.today + 1
    assert theta == pytest.approx(engine.calculate(cap).npv - today, rel=1e-6)


def test_a_caps_vega_shows_at_its_own_strike():
    desk = VolDesk(basis=None)
    engine, cap = (
        FgtSwaptionEngine(desk.hull_white, vols=desk.cube()),
        ql.Cap(ql.IborLeg([1.0], desk.schedule("6M"), desk.euribor), [0.036]),
    )
    found, price = risk(cap, engine, desk.vol_quotes), lambda: engine.calculate(cap).npv
    assert_close(found.quote_deltas, [quote_slope(quote, price) for quote in desk.vol_quotes], 1e-6)
    under, over, *longest = found.quote_deltas[12:]
    assert over > 0.1 * found.quote_deltas.max() and not under and not any(longest)


def test_scenarios_exposure_and_spreads_use_the_adjusted_coupons():
    case = MarkedNote(0, "ibor", "normal cube")
    note, engine = case.note(), case.engine(1e-9)
    price, vol = engine.calculate(note).npv, case.vol.value()
    profile = exposure(note, engine, [case.today + 5], 4000)
    assert profile.npv == pytest.approx(price, abs=1e-12) and profile.epe[0] == pytest.approx(price, abs=2e-4)
    scenario = price_book([note], engine, scenarios=[{case.vol: 1.1 * vol, case.oas: 0.01}]).scenario_npvs[
        0, 0
    ]
    case.vol.setValue(1.1 * vol)
    note.setPricingEngine(engine)
    conventions = case.curve, A365, ql.Continuous, ql.NoFrequency
    assert note.cleanPriceOAS(0.01, *conventions) == pytest.approx(100 * scenario, abs=1e-6)
    assert note.OAS(100 * scenario, *conventions) == pytest.approx(0.01, abs=1e-8)


@pytest.mark.parametrize("coupons", ["ibor", "cms"])
def test_monte_carlo_and_the_exercise_decision_see_the_adjusted_coupons(coupons):
    case = MarkedNote(0, coupons, "normal")
    case.model, note = ql.HullWhite(case.curve, 0.03, 0.003), case.note(priced=True)
    note.setPricingEngine(engine := case.engine(1e-8, vols=None, use_pricers=True))
    ours, sampled = compare(note, case.model)
    assert ours.price == note.NPV() and sampled.price == pytest.approx(
        ours.price, abs=4 * sampled.standard_error + 2e-5
    )
    unadjusted = case.engine(1e-8, vols=None)
    assert abs(unadjusted.calculate(note).npv - ours.price) > 1e-4
    assert (
        abs(exercise_decision(note, engine).hold_value - exercise_decision(note, unadjusted).hold_value)
        > 1e-4
    )


def test_warnings_and_refusals():
    case = MarkedNote(0, "spread", "normal")
    case.model, case.start = ql.HullWhite(case.curve, 1e-4, 0.01), TARGET.adjust(case.today + 400)
    with pytest.warns(FgtApproximationWarning, match=r"no option in the model reaches 0\.0\d+ of"):
        result = case.engine(use_pricers=True).calculate(case.note(priced=True))
    assert result.adjustments.out_of_reach.sum() > 1e-3
    case.model = ql.G2(case.curve, 0.5, 0.009, 0.05, 0.008, -0.7)
    with pytest.warns(FgtInputWarning, match="has no pricer with one"):
        plain = case.engine(vols=None, use_pricers=True).calculate(case.note())
    assert plain.npv == case.engine(vols=None).calculate(case.note()).npv
    with pytest.raises(FgtError, match="must be True or False"):
        FgtCallableBondEngine(case.model, use_pricers=case.pricer())
    late = ql.ConstantSwaptionVolatility(case.today + 500, TARGET, ql.Following, 0.01, A365, ql.Normal)
    with pytest.raises(FgtError, match="has no vol for the fixing of"):
        case.engine(vols=late).calculate(case.note(None))
