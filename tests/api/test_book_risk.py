"""`risk` of books, against moving each quote and pricing the book again."""

import math
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from ql_fgt import BookRisk, FgtError, FgtSwaptionEngine, MultiLegOption, Risk, price_book, risk
from tests.support.bootstrapped_market import Bootstrapped
from tests.support.desk import G2_PARAMS, TARGET, THIRTY, Desk
from tests.support.differences import assert_close, quote_slope
from tests.support.dollar_desk import DollarDesk
from tests.support.exposure_cases import TRADES
from tests.support.reference_cases import A365, PAYER, vanilla
from tests.support.releases import buildable

# However many quotes there are, a trade is read only today, with all the quotes moved at once, and tomorrow.
FEW_MARKETS = 3


def repriced(trades, model, quotes, **terms):
    """Shape (trades, quotes)."""
    scenarios = [{quote: quote.value() + move} for quote in quotes for move in (1e-5, -1e-5)]
    npvs = price_book(
        trades, FgtSwaptionEngine(model, tolerance=1e-11, **terms), scenarios=scenarios
    ).scenario_npvs
    return (npvs[::2] - npvs[1::2]).T / 2e-5


def assert_rows_close(book, expected):
    assert not book.errors
    for ours, theirs in zip(book.quote_deltas_by_trade, expected, strict=True):
        assert_close(ours, theirs)


def markets_seen(trade, quotes):
    """Return a set that gains the date and the quotes' values whenever anything of the trade is looked at."""
    seen, quotes = set(), list(quotes)

    class Watched(type(trade)):
        def __getattribute__(self, name):
            seen.add((ql.Settings.instance().evaluationDate, *(quote.value() for quote in quotes)))
            return super().__getattribute__(name)

    object.__setattr__(trade, "__class__", Watched)
    return seen


def test_every_kind_of_trade_in_one_book():
    desk = Desk()
    trades, quotes = {name: make(desk) for name, make in buildable(TRADES).items()}, [desk.shift, desk.basis]
    seen = {name: markets_seen(trade, quotes) for name, trade in trades.items()}
    book = risk(trades.values(), FgtSwaptionEngine(desk.hull_white), quotes)
    read_for_each_quote = {name for name in trades if len(seen[name]) > FEW_MARKETS}
    assert read_for_each_quote == {"averaged", "lookback"}
    assert_rows_close(book, repriced(list(trades.values()), desk.hull_white, quotes))


def test_a_seasoned_book_with_its_hedges_on_a_bootstrapped_curve():
    desk = DollarDesk()
    trades = [*desk.book(3, years=(5, 7)), desk.swap(6, age=200), desk.swap(3, side=PAYER)]
    quotes = dict(list(desk.rates.items())[:5])
    seen = [markets_seen(trade, quotes.values()) for trade in trades]
    book = risk(trades, FgtSwaptionEngine(desk.model), quotes)
    assert max(map(len, seen)) <= FEW_MARKETS
    assert_rows_close(book, repriced(trades, desk.model, quotes.values()))
    trades[3].setPricingEngine(ql.DiscountingSwapEngine(desk.curve))
    assert_close(book[3].quote_deltas, [quote_slope(quote, trades[3].NPV) for quote in quotes.values()])


@pytest.mark.parametrize("clock", [A365, ql.ActualActual(ql.ActualActual.ISDA), THIRTY], ids=str)
def test_two_forecast_curves_in_one_trade_on_any_clock(clock):
    desk, rates = Desk(), [ql.SimpleQuote(rate) for rate in (0.02, 0.025, 0.026)]
    discount, short, long = (
        ql.YieldTermStructureHandle(ql.FlatForward(desk.today, ql.QuoteHandle(rate), day_count))
        for rate, day_count in zip(rates, (clock, ql.Actual360(), A365), strict=True)
    )
    legs = [
        ql.IborLeg([1.0], desk.schedule("3M"), ql.Euribor3M(short), gearings=[2.0]),
        ql.IborLeg([1.0], desk.schedule("6M"), ql.Euribor6M(long), spreads=[0.025]),
    ]
    trades = [MultiLegOption(legs, [False, True], desk.exercise()), ql.Swap(*legs)]
    model = ql.HullWhite(discount, 0.05, 0.008)
    seen = [markets_seen(trade, rates) for trade in trades]
    book = risk(trades, FgtSwaptionEngine(model), rates)
    assert clock == THIRTY or max(map(len, seen)) <= FEW_MARKETS
    assert_rows_close(book, repriced(trades, model, rates))


def test_coupons_that_no_product_of_discount_factors_gives():
    desk = Desk()
    start = TARGET.advance(desk.today, 2, ql.Days)
    dates = ql.MakeSchedule(start, start + ql.Period("2Y"), ql.Period("6M"), calendar=TARGET)
    leg = ql.OvernightLeg([1.0], dates, desk.estr, spreads=[0.01], lockoutDays=3)
    trades = [ql.Swap(leg, ql.FixedRateLeg(dates, THIRTY, [1.0], [0.03])), desk.swaption()]
    quotes = [desk.shift, desk.basis]
    assert_rows_close(risk(trades, FgtSwaptionEngine(desk.g2), quotes), repriced(trades, desk.g2, quotes))


def test_a_discount_curve_and_a_spread_of_the_engines_own():
    desk, funding, oas = Desk(), ql.SimpleQuote(0.031), ql.SimpleQuote(0.004)
    curve = ql.YieldTermStructureHandle(
        ql.FlatForward(desk.today - 3, ql.QuoteHandle(funding), ql.Actual360())
    )
    terms = {"discount_curve": curve, "oas": ql.QuoteHandle(oas)}
    trades, quotes = [desk.swaption(), TRADES["callable"](desk), desk.swap()], [desk.shift, funding, oas]
    seen = [markets_seen(trade, quotes) for trade in trades]
    book = risk(trades, FgtSwaptionEngine(desk.g2, **terms), quotes)
    assert max(map(len, seen)) <= FEW_MARKETS
    assert_rows_close(book, repriced(trades, desk.g2, quotes, **terms))


def test_many_quotes_that_each_move_a_little_of_the_curve():
    """Enough of them to be screened, in any order, with idle ones and a repeat among them."""
    desk, rng = Desk(basis=None), np.random.default_rng(1)
    spreads = [ql.SimpleQuote(spread) for spread in rng.normal(0, 1e-4, 70)]
    pillars = [desk.today + 30 * month for month in range(70)]
    base = ql.YieldTermStructureHandle(desk.discount.currentLink())
    desk.discount.linkTo(
        ql.PiecewiseZeroSpreadedTermStructure(base, list(map(ql.QuoteHandle, spreads)), pillars)
    )
    quotes = [*spreads, spreads[12], *(ql.SimpleQuote(1.0) for _ in range(50))]
    quotes = [quotes[place] for place in rng.permutation(len(quotes))]
    averaged = ql.OvernightLeg(
        [1.0], desk.schedule("6M", 1), desk.estr, averagingMethod=ql.RateAveraging.Simple
    )
    swaps = [desk.swap(), ql.Swap([averaged], [False])]
    book = risk(swaps, FgtSwaptionEngine(desk.g2), quotes)
    for swap in swaps:
        swap.setPricingEngine(ql.DiscountingSwapEngine(desk.discount))
    assert_rows_close(book, [[quote_slope(quote, swap.NPV) for quote in quotes] for swap in swaps])


def test_a_quote_is_moved_no_more_for_a_book_than_for_a_trade():
    market, moves = Bootstrapped(), []
    observer = ql.Observer(lambda: moves.append(1))
    observer.registerWith(market.quotes[2])
    engine = FgtSwaptionEngine(ql.G2(market.discount, *G2_PARAMS))
    trades = [
        vanilla(PAYER, ql.Date(18, 6, 2026), years, "1Y", 0.026, market.euribor) for years in (2, 3, 4, 5)
    ]
    risk(trades[0], engine, market.quotes)
    alone = len(moves)
    risk(trades, engine, market.quotes)
    assert len(moves) == 2 * alone == 10  # aside and back with the others; then up, down and back


def test_positions_scale_and_totals_add_up():
    desk = Desk()
    engine, quotes = FgtSwaptionEngine(desk.g2), {"level": desk.shift, "basis": desk.basis}
    positions = [(desk.swaption(), 2.0), (desk.swap(), -0.5), (TRADES["callable"](desk), 1.0)]
    book = risk([*positions[:2], positions[2][0]], engine, quotes)
    singles = [risk(trade, engine, quotes) for trade, _ in positions]
    assert (type(book), type(book[0]), type(singles[1]), len(book[1:])) == (BookRisk, Risk, Risk, 2)
    for figure in ("npv", "quote_deltas", "parameter_sensitivities", "delta", "gamma", "theta"):
        rows = [size * getattr(single, figure) for single, (_, size) in zip(singles, positions, strict=True)]
        assert np.array([getattr(row, figure) for row in book]) == pytest.approx(np.array(rows), rel=1e-8)
        assert getattr(book, figure) == pytest.approx(sum(rows), rel=1e-8)
        assert getattr(book.total, figure) == pytest.approx(sum(rows), rel=1e-8)
    assert risk(positions[1], engine).delta == -0.5 * singles[1].delta
    with pytest.raises(FgtError, match="not a dict"):
        risk(dict(positions), engine)
    empty = risk([], engine, quotes)
    assert (empty.npv, empty.quote_deltas.tolist(), empty.gamma, empty.total.theta) == (0, [0, 0], 0, 0)


def test_a_bad_trade_costs_the_others_nothing_and_spoils_the_totals():
    desk, rate = Desk(), ql.SimpleQuote(0.03)
    fragile = ql.DerivedQuote(ql.QuoteHandle(rate), lambda value: value if value >= 0.03 else math.nan)
    index = ql.Euribor6M(
        ql.YieldTermStructureHandle(ql.FlatForward(desk.today, ql.QuoteHandle(fragile), A365))
    )
    on_fragile_curve = vanilla(PAYER, desk.start, 3, "1Y", 0.03, index)
    good, engine, quotes = desk.swaption(), FgtSwaptionEngine(desk.g2), [desk.shift, rate]
    book = risk([good, None, on_fragile_curve, (good, math.inf), (good, 2)], engine, quotes)
    assert book.errors == {1: book[1], 2: book[2], 3: book[3]}
    assert "quote at 0.03" in str(book[2])
    assert "quantity" in str(book[3])
    assert np.isnan([book.npv, book.delta, book.gamma, book.theta, *book.quote_deltas, book.total.npv]).all()
    assert np.isnan(book.quote_deltas_by_trade).all(axis=1).tolist() == [False, True, True, True, False]
    rest, single = book.without_errors(), risk(good, engine, quotes)
    assert [*rest.quote_deltas, rest.gamma] == pytest.approx(
        3 * np.array([*single.quote_deltas, single.gamma])
    )
    assert rest.to_dict()["trade"] == [0, 4]
    assert "3 of 5 trades FAILED" in str(book)
    assert "left out: 1, 2, 3" in str(rest)
    assert rate.value() == 0.03


def test_on_a_process_pool_with_progress(capsys):
    desk = Desk()
    trades, engine = [desk.swaption(), None, desk.swap()], FgtSwaptionEngine(desk.g2)
    here = risk(trades, engine, [desk.shift, desk.basis])
    method = "fork" if "fork" in multiprocessing.get_all_start_methods() else "spawn"
    with warnings.catch_warnings(), ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        warnings.simplefilter("ignore", DeprecationWarning)
        there = risk(trades, engine, [desk.shift, desk.basis], executor=pool, progress=True)
    np.testing.assert_array_equal(there.quote_deltas_by_trade, here.quote_deltas_by_trade)
    assert there[0].to_dict() == here[0].to_dict()
    written = capsys.readouterr().err
    assert "3/3" in written
    assert "2/2" in written
    with pytest.raises(FgtError, match="Executor"):
        risk(trades, engine, executor=2)


def test_names_label_the_tables_which_show_a_basis_point():
    desk = Desk()
    quotes = {"level": desk.shift, "npv": desk.basis}
    book = risk([desk.swaption(), (desk.swap(), -1)], FgtSwaptionEngine(desk.g2), quotes)
    frame = pd.DataFrame(book.to_dict())
    assert list(frame) == ["trade", "quantity", "npv", "delta_per_bp", "level", "npv'", "error"]
    assert frame["level"].tolist() == pytest.approx(book.quote_deltas_by_trade[:, 0] / 1e4)
    rows = pd.DataFrame(book[0].to_dict()).set_index("name")
    assert rows["value"]["level"] == book[0].quote_deltas[0]
    assert rows["per_bp"][["level", "gamma"]].tolist() == pytest.approx(
        [book[0].quote_deltas[0] / 1e4, book[0].gamma / 1e8]
    )
    assert f"{book.quote_deltas[0] / 1e4:.6g}" in str(book)
    with pytest.raises(FgtError, match="quote level is a QuoteHandle"):
        risk(desk.swap(), FgtSwaptionEngine(desk.g2), {"level": ql.QuoteHandle(desk.shift)})


def test_a_missing_theta_does_not_spoil_the_table():
    desk = Desk()
    curve = ql.DiscountCurve([desk.today, desk.today + 2], [1.0, 0.9999], A365)
    engine = FgtSwaptionEngine(ql.HullWhite(ql.YieldTermStructureHandle(curve)))
    result = risk(ql.Swap([[ql.SimpleCashFlow(1.0, desk.today + 1)]], [False]), engine, horizon=3)
    assert math.isnan(result.to_dict()["value"][-1])
    assert "theta needs tomorrow's price" in str(result)


@pytest.mark.filterwarnings("error")
def test_quotes_that_reach_no_price():
    desk = DollarDesk()
    trades, engine = [desk.bermudan(5, 1)], FgtSwaptionEngine(desk.model)
    rate, vol = desk.rates["SOFR 5Y"], desk.vol_quotes["2Y x 3Y"]
    with pytest.warns(UserWarning, match="none of the quotes reaches a price.*vols=") as caught:
        risk(trades, engine, [vol])
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="the deltas to the quotes 2Y x 3Y are 0.*vols="):
        (note,) = risk(trades, engine, {"SOFR 5Y": rate, "2Y x 3Y": vol}).notes
    assert "2Y x 3Y" in note
    assert "vols=" in note
    scenarios = [{rate: rate.value() + 1e-7}, {vol: 0.02}, {rate: 0.05, vol: 0.02}, {}, {vol: vol.value()}]
    with pytest.warns(UserWarning, match="quotes of scenario 1 reaches.*vols=") as caught:
        price_book(trades, engine, scenarios=scenarios)
    assert [warning.filename for warning in caught] == [__file__]
    # A scenario of a value at risk moves rates too, so the vols that it ignores must be found one by one.
    rates = {quote: quote.value() + 1e-4 for quote in desk.rates.values()}
    vols = {quote: 1.1 * quote.value() for quote in desk.vol_quotes.values()}
    with pytest.warns(UserWarning, match=f"no price follows {len(vols)} of the scenarios' quotes.*vols="):
        both = price_book(trades, engine, scenarios=[rates | vols])
    alone = price_book(trades, engine, scenarios=[rates])
    assert both.scenario_npvs == pytest.approx(alone.scenario_npvs, rel=1e-9)
    price_book(trades, FgtSwaptionEngine(desk.model, vols=desk.vols), scenarios=[rates | vols])
