"""Risk, exposure and pictures of trades on CMS, steepener and range accrual coupons."""

from itertools import pairwise

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtSwaptionEngine, exposure, plot, price_book, risk
from ql_fgt._pictures.exercise_map import ExerciseMap
from ql_fgt._plugin.result import valuation_of
from tests.support.random_trades import TARGET, THIRTY
from tests.support.structured_trades import ONE, TRADES, TWO, Euro

SINGULAR = TWO[0], TWO[1], [[1.0, -1.0], [-1.0, 1.0]]


def quoted_market():
    """Quotes that shift both curves in parallel, tilt the forecasts, and tilt the discounts."""
    market, quotes = Euro(), [ql.SimpleQuote(0.0) for _ in range(3)]
    level, *tilts = map(ql.QuoteHandle, quotes)
    none, pillars = ql.QuoteHandle(ql.SimpleQuote(0.0)), [market.today, market.today + 8000]
    for name, tilt in zip(("forecast", "discount"), tilts, strict=True):
        shifted = ql.YieldTermStructureHandle(ql.ZeroSpreadedTermStructure(getattr(market, name), level))
        setattr(
            market,
            name,
            ql.YieldTermStructureHandle(
                ql.PiecewiseZeroSpreadedTermStructure(shifted, [none, tilt], pillars)
            ),
        )
    return market, quotes


def bumped(price, quote, step):
    level, prices = quote.value(), []
    for move in (step, -step, 0.0):
        quote.setValue(level + move)
        prices.append(price())
    return (prices[0] - prices[1]) / (2 * step), (prices[0] + prices[1] - 2 * prices[2]) / step**2


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("steepener", TWO),
        ("steepener", SINGULAR),
        ("cms", ONE),
        ("cms swaption", TWO),
        ("in arrears", TWO),
        ("range accrual", TWO),
        ("put", TWO),
    ],
)
def test_risk_matches_bumping_and_repricing(name, parameters):
    market, quotes = quoted_market()
    trade = TRADES[name](market)
    instrument, tight = trade.build(), trade.engine(parameters, tolerance=1e-9)
    figures, model = risk(instrument, trade.engine(parameters), quotes), tight.model

    def price():
        return tight.calculate(instrument).npv

    deltas, gammas = np.transpose([bumped(price, quote, 2e-5) for quote in quotes])
    assert figures.quote_deltas == pytest.approx(deltas, abs=1e-4 * np.abs(deltas).max())
    assert figures.delta == pytest.approx(deltas[0], rel=1e-4)
    assert figures.gamma == pytest.approx(gammas[0], rel=5e-3)

    params, slopes = np.array(model.params()), []
    for step in np.diag(np.where(np.abs(params) < 0.02, 4e-6, 2e-4)):
        prices = []
        for times in (0, 1, 2):  # on one side, as a correlation of -1 has no other
            model.setParams((params + times * step).tolist())
            prices.append(price())
        slopes.append(np.dot([-1.5, 2, -0.5], prices) / step.sum())
    assert figures.parameter_sensitivities == pytest.approx(slopes, rel=1e-3, abs=2e-6)


@pytest.mark.parametrize("name", ["steepener", "cms swaption"])
def test_risk_under_vols_includes_the_refit(name):
    market, quotes = quoted_market()
    trade, vol = TRADES[name](market), ql.SimpleQuote(0.008)
    vols = ql.ConstantSwaptionVolatility(
        0, TARGET, ql.Following, ql.QuoteHandle(vol), ql.Actual365Fixed(), ql.Normal
    )
    instrument, engine = trade.build(), trade.engine(TWO, vols=vols, tolerance=1e-9)
    deltas = [bumped(lambda: engine.calculate(instrument).npv, quote, 3e-5)[0] for quote in (*quotes, vol)]
    assert risk(instrument, engine, [*quotes, vol]).quote_deltas == pytest.approx(
        deltas, abs=2e-4 * np.abs(deltas).max()
    )


def test_scenarios_move_a_swap_indexs_own_discount_curve():
    market, quotes = quoted_market()
    trade = TRADES["cms"](market)
    note, engine = trade.build(), trade.engine(TWO)
    book = price_book([note], engine, scenarios=[{quotes[2]: 0.01}])
    quotes[2].setValue(0.01)
    assert book.scenario_npvs[0, 0] == pytest.approx(engine.calculate(note).npv, abs=1e-12)


@pytest.mark.parametrize("name", ["steepener", "cms swaption", "in arrears", "range accrual"])
def test_value_and_cash_together_are_a_martingale(name):
    trade = TRADES[name](market := Euro())
    instrument, engine = trade.build(), trade.engine(TWO)
    days = [market.today + days for days in (20, 75, 200, 380, 395, 430, 800, 1500)]
    paths = exposure(instrument, engine, days, paths=4000, keep_paths=True)
    totals = paths.epe + paths.ene + paths.cash_paid
    errors = (paths.paths.values * paths.paths.discounts).std(axis=1).max() / np.sqrt(4000)
    assert totals == pytest.approx(engine.calculate(instrument).npv, abs=4 * errors)


def test_a_path_keeps_the_rate_that_it_fixed():
    market = Euro()
    dates, model = market.dates(1), market.model(*ONE)
    fixing, later, clock = (
        TARGET.advance(dates[0], -2, ql.Days),
        dates[0] + 100,
        market.discount.timeFromReference,
    )
    index = ql.EuriborSwapIsdaFixA(ql.Period("5Y"), market.discount)
    leg = ql.CmsLeg([1.0], dates, index, THIRTY, ql.Following, [2], [2.0], [-0.02], [0.032], [0.026])
    paths = exposure(
        ql.Swap([leg], [False]), FgtSwaptionEngine(model), [fixing, later], 100, keep_paths=True
    ).paths

    def bonds(row, maturity):
        now = clock((fixing, later)[row])
        mean = (
            market.discount.forwardRate(now, now, ql.Continuous).rate()
            + (0.008 / 0.03 * np.expm1(-0.03 * now)) ** 2 / 2
        )
        return np.array([model.discountBond(now, clock(maturity), mean + x) for x in paths.states[row, :, 0]])

    swap = list(
        ql.Schedule(
            dates[0],
            dates[0] + ql.Period("5Y"),
            ql.Period("1Y"),
            TARGET,
            ql.ModifiedFollowing,
            ql.ModifiedFollowing,
            ql.DateGeneration.Backward,
            False,
        )
    )
    annuity = sum(THIRTY.yearFraction(start, end) * bonds(0, end) for start, end in pairwise(swap))
    rate = np.clip(2 * (bonds(0, swap[0]) - bonds(0, swap[-1])) / annuity - 0.02, 0.026, 0.032)
    assert len(set(rate)) < 90
    assert paths.values[1] == pytest.approx(rate * THIRTY.yearFraction(*dates) * bonds(1, dates[1]), abs=1e-9)


def test_the_picture_of_a_steepener_has_the_pricers_own_boundary():
    pytest.importorskip("matplotlib").use("Agg")
    trade = TRADES["steepener"](Euro())
    result = trade.calculate(TWO)
    assert plot(result) is not None
    exercise_map = ExerciseMap(valuation_of(result))
    scores = np.random.default_rng(0).standard_normal((2, 20_000))
    _, (gain,) = exercise_map.on_mesh(0, scores)
    assert np.mean(gain.values > 0) == pytest.approx(result.exercise_probabilities[0], abs=0.02)


@pytest.mark.parametrize("name", ["10Y-2Y", "10Y", "3M"])
def test_theta_passes_over_a_fixing_of_today(name):
    """Along the forward rates, with next to no vol, a note earns one day's interest."""
    market = Euro()
    dates = market.dates(1, "3M", market.today)
    note = market.note(market.range_accrual(dates, name, 0.04, -0.01, 0.06), [dates[2]])
    figures = risk(note.build(), note.engine(([0.03], [1e-4], [[1.0]])))
    assert figures.theta == pytest.approx(
        figures.npv * (1 / market.discount.discount(market.today + 1) - 1), rel=1e-6
    )
