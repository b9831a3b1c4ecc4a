"""`risk` against central differences of prices at a tight tolerance."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from ql_fgt import (
    FgtCallableBondEngine,
    FgtError,
    FgtSwaptionEngine,
    GaussianModel,
    MonteCarloSwaptionEngine,
    MultiLegOption,
    PaperScheme,
    calibrate,
    risk,
)
from tests.support.bootstrapped_market import Bootstrapped
from tests.support.calibration_market import Market, quoted_by
from tests.support.desk import G2_PARAMS, TARGET, THIRTY, Desk, price, quotes
from tests.support.differences import assert_close, quote_slope, slope
from tests.support.reference_cases import A365, CASES, PAYER, RECEIVER, vanilla


def parameter_slopes(model, value):
    base = np.array(list(model.params()))

    def along(place):
        def value_at(move):
            model.setParams(ql.Array((base + move * (np.arange(len(base)) == place)).tolist()))
            return value()

        step = 2e-3 * max(abs(base[place]), 0.01)
        if abs(base[place]) + 2 * step <= 1 or abs(base[place]) > 1:
            return slope(value_at, step)
        step *= -np.sign(base[place]) / 20
        return (4 * value_at(step) - value_at(2 * step) - 3 * value_at(0.0)) / (2 * step)

    return np.array([along(place) for place in range(len(base))])


@pytest.mark.parametrize(
    ("side", "strike", "kind"),
    [
        (PAYER, 0.026, ql.PiecewiseLogLinearDiscount),
        (RECEIVER, 0.005, ql.PiecewiseFlatForward),
        (RECEIVER, 0.026, ql.PiecewiseLogCubicDiscount),
        (PAYER, 0.03, ql.PiecewiseCubicZero),
    ],
)
def test_quote_deltas_through_bootstrapped_curves(side, strike, kind):
    market = Bootstrapped(kind=kind)
    swaption = vanilla(side, ql.Date(18, 6, 2026), 5, "1Y", strike, market.euribor, notice_days=2)
    model = ql.G2(market.discount, *G2_PARAMS)
    deltas = risk(swaption, FgtSwaptionEngine(model), quotes=market.quotes).quote_deltas
    assert_close(
        deltas, [quote_slope(quote, lambda: price(swaption, model, 1e-11)) for quote in market.quotes]
    )


def test_a_quote_given_twice_and_one_that_nothing_depends_on():
    desk = Desk()
    given = [desk.shift, desk.basis, ql.SimpleQuote(97.5), desk.shift]
    result = risk(desk.swaption(), FgtSwaptionEngine(desk.g2), given)
    assert result.quote_deltas[[0, 2, 3]] == pytest.approx([result.delta, 0, result.delta], rel=1e-6)


@pytest.mark.parametrize("name", [name for name in CASES if name != "monthly_10y"])
def test_parameter_sensitivities_of_the_reference_trades(name):
    swaption, model = CASES[name]()
    sensitivities = risk(swaption, FgtSwaptionEngine(model)).parameter_sensitivities
    assert_close(sensitivities, parameter_slopes(model, lambda: price(swaption, model, 1e-11)))


@pytest.mark.parametrize(
    "params", [(0.1, 0.006, 0.1, 0.012, -1.0), (0.3, 1e-9, 0.05, 0.008, -0.6), (9.5, 0.02, 0.05, 0.008, 0.3)]
)
def test_parameter_sensitivities_of_degenerate_models(params):
    desk = Desk()
    swaption, model = desk.swaption(), ql.G2(desk.discount, *params)
    sensitivities = risk(swaption, FgtSwaptionEngine(model)).parameter_sensitivities
    assert_close(sensitivities, parameter_slopes(model, lambda: price(swaption, model, 1e-11)))


def bond(desk):
    dates = desk.schedule("1Y", 5)
    kinds = (ql.Callability.Call, 101.0), (ql.Callability.Put, 98.0)
    rights = [
        ql.Callability(ql.BondPrice(amount, ql.BondPrice.Clean), kind, date)
        for date in dates.dates()[1:-1]
        for kind, amount in kinds
    ]
    return ql.CallableFixedRateBond(2, 100.0, dates, [0.027], THIRTY, ql.Following, 100.0, desk.today, rights)


def collared(desk, notice_days):
    leg = ql.IborLeg([1.0], desk.schedule("6M", 2), desk.euribor, caps=[0.035], floors=[0.02])
    fixed = ql.FixedRateLeg(desk.schedule("1Y", 2), THIRTY, [1.0], [0.025])
    return MultiLegOption([leg, fixed], [False, True], desk.exercise(2, notice_days))


def overnight(desk):
    dates = desk.schedule("1Y")
    swap = ql.OvernightIndexedSwap(PAYER, 1e6, dates, 0.025, ql.Actual360(), desk.estr, 0.0, 2)
    return ql.Swaption(swap, desk.exercise())


def gsr(desk):
    steps = [desk.today + 500, desk.today + 900]
    return ql.Gsr(desk.discount, steps, quotes(0.008, 0.006, 0.009), quotes(0.02, 0.05, 0.03))


def three_factors(desk):
    correlation = [[1, -0.6, 0.1], [-0.6, 1, -0.3], [0.1, -0.3, 1]]
    return GaussianModel(desk.discount, [0.8, 0.2, 0.02], [0.008, 0.009, 0.007], correlation)


PRODUCTS = {
    "european": (
        lambda desk: ql.Swaption(desk.swap(), ql.EuropeanExercise(desk.start)),
        lambda desk: desk.g2,
    ),
    "bond": (bond, lambda desk: desk.g2),
    "collar": (lambda desk: collared(desk, 40), lambda desk: desk.g2),
    "collar fixed by exercise": (lambda desk: collared(desk, 2), lambda desk: desk.hull_white),
    "overnight": (overnight, gsr),
    "three factors": (lambda desk: desk.swaption(2), three_factors),
}


@pytest.mark.parametrize("name", PRODUCTS)
def test_every_product_and_model(name):
    desk = Desk()
    instrument, model = (make(desk) for make in PRODUCTS[name])
    kind = FgtCallableBondEngine if name == "bond" else FgtSwaptionEngine

    def value():
        return kind(model, tolerance=1e-11).calculate(instrument).npv

    result = risk(instrument, kind(model), [desk.shift, desk.basis])
    expected = [quote_slope(quote, value) for quote in (desk.shift, desk.basis)]
    assert_close(result.quote_deltas, expected)
    assert result.delta == pytest.approx(expected[0], rel=1e-5)
    assert_close(result.parameter_sensitivities, parameter_slopes(model, value))
    values = [(desk.shift.setValue(shift), value())[1] for shift in (-1e-4, 1e-4, 0.0)]
    assert result.gamma == pytest.approx((values[0] + values[1] - 2 * values[2]) / 1e-8, rel=1e-3)


@pytest.mark.parametrize("strike", [0.027, 0.06])
def test_delta_and_gamma_are_smooth_along_a_ladder(strike):
    desk = Desk()
    swaption, engine, step = desk.swaption(strike=strike), FgtSwaptionEngine(desk.g2), 1e-4
    results = [(desk.shift.setValue(rung * step), risk(swaption, engine))[1] for rung in range(-30, 31)]
    deltas, gammas = np.array([(result.delta, result.gamma) for result in results]).T
    assert np.abs(np.diff(deltas, 4) / deltas[2:-2]).max() < 1e-5
    assert np.abs(np.diff(gammas, 4) / gammas[2:-2]).max() < 1e-3
    assert np.diff(deltas) / step == pytest.approx((gammas[1:] + gammas[:-1]) / 2, rel=3e-4)


def test_theta_is_tomorrows_price_less_todays():
    market = Bootstrapped()
    swaption = vanilla(PAYER, ql.Date(18, 6, 2026), 5, "1Y", 0.026, market.euribor)
    model = ql.G2(market.discount, *G2_PARAMS)
    result = risk(swaption, FgtSwaptionEngine(model))
    assert ql.Settings.instance().evaluationDate == market.today
    ql.Settings.instance().evaluationDate = market.today + 1
    assert result.theta == pytest.approx(price(swaption, model) - result.npv, abs=1e-11)


def test_theta_on_a_curve_with_a_date_of_its_own_follows_the_forwards():
    desk = Desk(basis=None)
    desk.roll_to(desk.today)
    swaption = desk.swaption()
    result = risk(swaption, FgtSwaptionEngine(desk.g2))
    desk.roll_to(desk.today + 1)
    assert result.theta == pytest.approx(price(swaption, desk.g2) - result.npv, abs=1e-11)
    assert result.theta < -1e-6


def test_theta_does_not_lose_tomorrows_exercise():
    desk = Desk(basis=None)
    desk.roll_to(desk.start - 1)
    swaption = ql.Swaption(desk.swap(strike=0.01), ql.EuropeanExercise(desk.start))
    desk.euribor.addFixing(desk.euribor.fixingDate(desk.start), 0.03)
    result = risk(swaption, FgtSwaptionEngine(desk.g2))
    assert result.theta == pytest.approx(result.npv * np.expm1(0.03 / 365), rel=1e-6)


def test_vegas_equal_recalibrating():
    market = Market()
    helpers = [
        market.swaption(expiry, 5 - expiry, vol) for expiry, vol in ((1, 0.008), (2, 0.0085), (3, 0.0078))
    ]
    model, fixed = market.gsr((1, 2), (0.01,) * 3), [True, False, False, False]
    swaption = vanilla(PAYER, ql.Date(18, 6, 2026), 4, "1Y", 0.027, market.index, notice_days=2)

    def recalibrated():
        calibrate(model, helpers, fixed=fixed)
        return price(swaption, model, 1e-11)

    recalibrated()
    vegas = risk(swaption, FgtSwaptionEngine(model), helpers=helpers, fixed=fixed).vegas
    assert_close(vegas, [quote_slope(helper.quote, recalibrated, 2e-5) for helper in helpers])


def test_vegas_need_a_calibrated_model():
    market = Market()
    helpers = quoted_by(market.matrix(years=(1, 5)), ql.HullWhite(market.discount, 0.05, 0.008))
    swaption = vanilla(PAYER, ql.Date(18, 6, 2026), 4, "1Y", 0.027, market.index)
    with pytest.raises(FgtError, match="calibrat"):
        risk(swaption, FgtSwaptionEngine(ql.HullWhite(market.discount, 0.1, 0.02)), helpers=helpers)


def test_a_quote_that_drives_a_parameter():
    desk, vols = Desk(), [ql.SimpleQuote(0.008), ql.SimpleQuote(0.006)]
    model = ql.Gsr(desk.discount, [desk.today + 500], list(map(ql.QuoteHandle, vols)), quotes(0.02))
    model.setParams(ql.Array([0.02, 0.009, 0.007]))
    result = risk(desk.swaption(), FgtSwaptionEngine(model), vols)
    assert result.quote_deltas == pytest.approx(result.parameter_sensitivities[1:], rel=1e-9)
    assert list(model.params()) == [0.02, 0.009, 0.007]


def test_everything_is_restored_when_a_curve_fails():
    desk, rate = Desk(), ql.SimpleQuote(0.03)
    fragile = ql.DerivedQuote(ql.QuoteHandle(rate), lambda value: value if value >= 0.03 else float("nan"))
    desk.discount.linkTo(ql.FlatForward(0, TARGET, ql.QuoteHandle(fragile), A365))
    swaption, engine = desk.swaption(), FgtSwaptionEngine(desk.g2)
    swaption.setPricingEngine(engine)
    before = swaption.NPV()
    with pytest.raises(FgtError, match="quotes"):
        risk(swaption, engine, [desk.basis, rate])
    assert (rate.value(), desk.basis.value(), swaption.NPV()) == (0.03, 0.0015, before)
    assert ql.Settings.instance().evaluationDate == desk.today


def test_a_bond_without_rights_and_an_expired_swaption():
    desk = Desk()
    straight = ql.CallableZeroCouponBond(
        0, 100.0, TARGET, desk.today + 730, A365, ql.Unadjusted, 100.0, desk.today, []
    )
    result = risk(straight, FgtCallableBondEngine(desk.g2), [desk.shift])
    assert (result.quote_deltas[0], result.delta, result.gamma) == pytest.approx(
        np.array([-2, -2, 4]) * result.npv
    )
    swaption = desk.swaption()
    desk.roll_to(desk.today + 4000)
    assert not pd.DataFrame(risk(swaption, FgtSwaptionEngine(desk.g2), [desk.shift]).to_dict())["value"].any()


def test_bad_arguments():
    desk = Desk()
    swaption, engine = desk.swaption(), FgtSwaptionEngine(desk.g2)
    for bad, message in (
        ([ql.QuoteHandle(desk.shift)], "SimpleQuote"),
        ([ql.SimpleQuote()], "no finite value"),
    ):
        with pytest.raises(FgtError, match=message):
            risk(swaption, engine, bad)
    paper = FgtSwaptionEngine(desk.g2, scheme=PaperScheme())
    for other in (ql.FdG2SwaptionEngine(desk.g2), MonteCarloSwaptionEngine(desk.g2), paper):
        with pytest.raises(FgtError, match="needs an FgtSwaptionEngine"):
            risk(swaption, other)
