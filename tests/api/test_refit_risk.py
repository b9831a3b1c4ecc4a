"""`risk` under an engine with `vols`, against moving the market, fitting again and pricing again."""

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtError, FgtSwaptionEngine, calibrate, risk
from tests.support.desk import TARGET, THIRTY
from tests.support.differences import assert_close, quote_curvature, quote_slope, slope
from tests.support.dollar_desk import DollarDesk
from tests.support.quoted_matrix import QuotedMatrix
from tests.support.reference_cases import A365
from tests.support.vol_desk import VolDesk, engine_for

pytestmark = pytest.mark.filterwarnings("error")
TIGHT, STEP = 1e-11, 2e-5


def repricing(trade, engine):
    tight = engine_for(
        trade, engine.model, vols=engine.vols, strike=engine.strike, oas=engine.oas, tolerance=TIGHT
    )
    return lambda: tight.calculate(trade).npv


def check_quotes(trade, engine, *groups):
    """Each group of quotes is held to its own largest bucket."""
    found, price = (
        risk(trade, engine, [quote for group in groups for quote in group]),
        repricing(trade, engine),
    )
    for group, deltas in zip(
        groups, np.split(found.quote_deltas, np.cumsum(list(map(len, groups)))), strict=False
    ):
        assert_close(deltas, [quote_slope(quote, price, STEP) for quote in group], 2e-5)
    return found


@pytest.mark.parametrize(
    ("name", "structure", "strike", "model"),
    [
        ("swaption", "normal", "deal", "g2"),
        ("swaption", "shifted cube", "deal", "hull_white"),
        ("swaption", "normal cube", "atm", "gsr"),
        ("amortiser", "normal cube", "deal", "g2"),
        ("amortiser", "shifted", "atm", "hull_white"),
        ("accreter", "shifted cube", "atm", "hull_white"),
        ("step-up", "normal", "deal", "stepped"),
        ("bond", "shifted cube", "deal", "hull_white"),
        ("bond", "normal cube", "atm", "g2"),
        ("floored", "normal cube", "deal", "hull_white"),
    ],
)
def test_every_figure_includes_the_refit(name, structure, strike, model):
    desk = VolDesk()
    trade, model = desk.trade(name), desk.model(model)
    engine = engine_for(trade, model, vols=desk.structure(structure), strike=strike)
    price = repricing(trade, engine)
    vols = [desk.vol_quotes[place] for place in (1, 3, 4, 7, 12, 13) if place < len(desk.vol_quotes)]
    found = check_quotes(trade, engine, [desk.shift, desk.basis], vols)
    assert found.delta == pytest.approx(found.quote_deltas[0], rel=1e-6)

    def shifted(shift):
        desk.shift.setValue(shift)
        return price()

    gamma = (shifted(1e-4) + shifted(-1e-4) - 2 * shifted(0.0)) / 1e-8
    assert found.gamma == pytest.approx(gamma, rel=2e-4)

    params = np.array(list(model.params()))

    def with_parameter(place):
        def moved(step):
            model.setParams(ql.Array((params + step * params[place] * np.eye(len(params))[place]).tolist()))
            return price()

        return slope(moved, 2e-3)

    places = list(range(0, len(params), 1 + len(params) // 6))
    by_log = (found.parameter_sensitivities * params)[places]
    assert by_log == pytest.approx(
        [with_parameter(place) for place in places], abs=2e-6 * abs(found.npv) / (1 + 19 * (name == "bond"))
    )


def steep_cube(market):
    """On yearly 30/360 swaps."""
    spreads = [[ql.makeQuoteHandle(spread) for spread in (-0.004, 0.0, 0.004)] for _ in range(4)]
    index = ql.EuriborSwapIsdaFixA(ql.Period("2Y"), market.forecast, market.discount)
    corners, matrix = [ql.Period("1Y"), ql.Period("10Y")], ql.SwaptionVolatilityStructureHandle(market.vols)
    cube = ql.InterpolatedSwaptionVolatilityCube(
        matrix, corners, corners, [-0.02, 0.0, 0.02], spreads, index, index, False
    )
    cube.enableExtrapolation()
    return cube


@pytest.mark.parametrize("terms", [{"fixedLegDayCount": ql.Actual360()}, {"fixedLegTenor": ql.Period("3M")}])
def test_a_cube_of_other_swaps_than_the_trades_or_the_helpers(terms):
    market = QuotedMatrix()
    model, trade = ql.HullWhite(market.discount, 0.03, 0.01), market.european(2, 5, 0.035, **terms)
    fit = {"vols": steep_cube(market), "fixed": ["reversion"]}
    trade.setPricingEngine(
        ql.BachelierSwaptionEngine(market.discount, ql.SwaptionVolatilityStructureHandle(fit["vols"]))
    )
    delta, gamma = quote_slope(market.level, trade.NPV, STEP), quote_curvature(market.level, trade.NPV)
    calibrate(model, [trade], **fit)
    for found in (
        risk(trade, FgtSwaptionEngine(model, vols=fit["vols"])),
        risk(trade, FgtSwaptionEngine(model), helpers=[trade], recalibrate=True, **fit),
    ):
        assert found.delta == pytest.approx(delta, rel=1e-5)
        assert found.gamma == pytest.approx(gamma, rel=1e-3)


def test_a_sabr_cube():
    desk = VolDesk()
    engine = FgtSwaptionEngine(desk.hull_white, vols=desk.sabr_cube())
    found = check_quotes(
        desk.trade("swaption"), engine, [desk.shift], desk.vol_quotes[3:5] + desk.vol_quotes[12:14]
    )
    assert found.quote_deltas[1] > 0


@pytest.mark.parametrize("name", ["swaption", "bond"])
def test_a_spread_and_a_pooled_fit(name):
    desk, oas = VolDesk(), ql.SimpleQuote(0.004)
    trade = desk.trade(name)
    engine = engine_for(trade, desk.hull_white, vols=desk.matrix(), oas=ql.QuoteHandle(oas))
    for quote in desk.vol_quotes[3:6]:
        quote.setValue(0.0155)
    with pytest.warns(UserWarning, match="negative variance"):
        found, price = (
            check_quotes(trade, engine, [desk.shift], [oas], desk.vol_quotes[3:8]),
            repricing(trade, engine),
        )
        by_reversion = slope(
            lambda step: (desk.hull_white.setParams(ql.Array([0.05 + step, 0.008])), price())[1], 1e-4
        )
    assert_close(found.parameter_sensitivities, [by_reversion, 0.0], 1e-4)


def test_a_book_on_a_bootstrapped_curve_and_a_whole_matrix():
    desk = DollarDesk()
    book = [desk.bermudan(5, 1, strike=0.05, age=age) for age in (358, 335)] + desk.book(2, years=(5, 7))
    engine = FgtSwaptionEngine(ql.HullWhite(desk.curve, 0.03, 0.01), vols=desk.vols)
    found = risk([*book, (desk.swap(5), -1.0)], engine, desk.rates | desk.vol_quotes)
    rate_deltas, vegas = np.split(found.quote_deltas_by_trade[:-1], [16], axis=1)
    for quotes, deltas in ((desk.rates, rate_deltas), (desk.vol_quotes, vegas)):
        largest = [(trade, place) for trade in range(4) for place in np.argsort(-np.abs(deltas[trade]))[:3]]
        listed = list(quotes.values())
        expected = [
            quote_slope(listed[place], repricing(book[trade], engine), STEP) for trade, place in largest
        ]
        assert_close([deltas[cell] for cell in largest], expected, 2e-5)
    assert not found.quote_deltas_by_trade[-1, 16:].any() and "vols=" not in found.notes[0]

    # The matrix is linear in its quotes, so the vegas add up to the effect of moving them all.
    price, quotes = repricing(book[3], engine), {quote: quote.value() for quote in desk.vol_quotes.values()}

    def all_moved(step):
        for quote, value in quotes.items():
            quote.setValue(value + step)
        return price()

    assert vegas[3].sum() == pytest.approx(slope(all_moved, STEP), rel=2e-5)
    today = price()
    ql.Settings.instance().evaluationDate = desk.today + 1
    desk.sofr.addFixing(desk.today, 0.043)
    assert found[3].theta == pytest.approx(price() - today, abs=0.2)


@pytest.mark.parametrize("name", ["swaption", "amortiser"])
@pytest.mark.parametrize("moving", [True, False])
def test_theta_ages_curves_and_vols_that_have_dates_of_their_own(name, moving):
    desk = VolDesk(basis=None)
    desk.roll_to(desk.today)
    trade = desk.trade(name)

    def engine(start):
        vols = ql.ConstantSwaptionVolatility(start, TARGET, ql.Following, 0.008, A365, ql.Normal)
        return FgtSwaptionEngine(desk.hull_white, vols=vols, tolerance=TIGHT)

    found = risk(trade, engine(0 if moving else desk.today))
    desk.roll_to(desk.today + 1)
    assert found.theta == pytest.approx(engine(0).calculate(trade).npv - found.npv, rel=1e-5)


def test_a_cap_has_vega_and_helpers_are_refused():
    desk = VolDesk()
    cap, engine = ql.Cap(desk.swap().floatingLeg(), [0.03]), FgtSwaptionEngine(desk.g2, vols=desk.matrix())
    check_quotes(cap, engine, [desk.shift, desk.basis], desk.vol_quotes[:7:3])
    with pytest.raises(FgtError, match="not to `helpers`"):
        risk(cap, engine, helpers=[object()])


@pytest.mark.parametrize("name", ["swaption", "bond"])
def test_a_clock_on_which_two_days_have_one_time(name):
    desk, quotes = VolDesk(), [ql.SimpleQuote(0.0) for _ in range(4)]
    desk.start, flat = (
        ql.Date(1, 9, 2026),
        ql.YieldTermStructureHandle(ql.FlatForward(desk.today, 0.03, THIRTY)),
    )
    dates = [desk.today + days for days in (0, 790, 820, 20_000)]
    desk.discount.linkTo(
        ql.SpreadedLinearZeroInterpolatedTermStructure(flat, list(map(ql.QuoteHandle, quotes)), dates)
    )
    trade = desk.trade(name)
    check_quotes(trade, engine_for(trade, desk.hull_white, vols=desk.matrix()), quotes)
