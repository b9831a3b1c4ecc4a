"""A book's scenarios and its joint fits give what each trade gives alone, read afresh in the moved market."""

import pickle
import random
from concurrent.futures import Executor, Future

import numpy as np
import pytest
import QuantLib as ql

from ql_fgt import FgtInputWarning, FgtSwaptionEngine, price_book, risk
from tests.support.dollar_desk import CALENDAR, DollarDesk

NOMINAL, TOLERANCE = 1e7, 1e-8


def mixed_book(desk):
    """Plain Bermudans of many lengths, an amortiser, a swap, and a swaption whose rates are averaged."""
    dates = ql.MakeSchedule(desk.spot, desk.spot + ql.Period("6Y"), ql.Period("1Y"), calendar=CALENDAR)
    exercise = ql.BermudanExercise([CALENDAR.advance(day, -5, ql.Days) for day in list(dates)[1:-1]])
    terms = dates, 0.04, ql.Actual360(), desk.sofr, 0.0, 2
    amortiser = ql.OvernightIndexedSwap(
        ql.Swap.Payer, [NOMINAL * (1 - year / 6) for year in range(6)], *terms
    )
    averaged = ql.OvernightIndexedSwap(
        ql.Swap.Payer, NOMINAL, *terms, ql.Following, CALENDAR, False, ql.RateAveraging.Simple
    )
    swaptions = [ql.Swaption(swap, exercise) for swap in (amortiser, averaged)]
    return [*desk.book(6, years=(5, 7, 12)), *swaptions, desk.swap(4, age=200)]


def moves(desk, count, oas=None):
    pick, scenarios = random.Random(5), []
    for _ in range(count):
        level, scale = pick.gauss(0, 0.01), pick.uniform(0.7, 1.4)
        scenario = {quote: quote.value() + level + pick.gauss(0, 2e-4) for quote in desk.rates.values()}
        scenario |= {quote: scale * quote.value() for quote in desk.vol_quotes.values()}
        scenarios.append(scenario | ({oas: pick.uniform(0.0, 0.01)} if oas else {}))
    return scenarios


def afresh(trades, engine, scenario):
    """Each trade alone, with the quotes moved by hand."""
    today = {quote: quote.value() for quote in scenario}
    for quote, value in scenario.items():
        quote.setValue(value)
    npvs = [price_book([trade], engine).npvs[0] for trade in trades]
    for quote, value in today.items():
        quote.setValue(value)
    return npvs


class Pickling(Executor):
    """Works on a copy of each batch, and counts the bytes of the copies."""

    sent = 0

    def submit(self, function, *arguments):
        payload, future = pickle.dumps(arguments), Future()
        self.sent += len(payload)
        future.set_result(function(*pickle.loads(payload)))
        return future


@pytest.mark.filterwarnings("ignore::ql_fgt.FgtWarning")
@pytest.mark.parametrize("kind", ["plain", "fitted", "spread", "pickled"])
def test_scenarios_are_the_moved_markets_prices(kind):
    desk, oas = DollarDesk(), ql.SimpleQuote(0.002) if kind == "spread" else None
    terms = {"oas": ql.QuoteHandle(oas)} if oas else {}
    engine = FgtSwaptionEngine(desk.model, vols=None if kind == "plain" else desk.vols, **terms)
    trades, scenarios = mixed_book(desk), moves(desk, 3, oas)
    book = price_book(trades, engine, Pickling() if kind == "pickled" else None, scenarios=scenarios)
    expected = [afresh(trades, engine, scenario) for scenario in scenarios]
    assert book.scenario_npvs == pytest.approx(np.array(expected), abs=TOLERANCE * NOMINAL / 10)


def test_a_market_that_fails_spoils_only_the_trades_that_read_it():
    desk = DollarDesk()
    trades, engine = (
        [desk.bermudan(5, 1), desk.bermudan(30, 20)],
        FgtSwaptionEngine(desk.model, vols=desk.vols),
    )
    percent = {
        quote: 100.0 for name, quote in desk.vol_quotes.items() if name.startswith("25Y x") or "20Y x" in name
    }
    idle = {ql.SimpleQuote(1.0): 2.0}
    with pytest.warns(FgtInputWarning, match="quotes of scenario 1 reaches"):
        book = price_book(trades, engine, scenarios=[percent, idle, *moves(desk, 8)])
    assert list(book.scenario_errors) == [(0, 1)]
    assert book.scenario_npvs[0, 0] == pytest.approx(book.npvs[0], abs=TOLERANCE * NOMINAL)


def test_a_batch_holds_each_trades_schedules_once():
    desk, alone, together = DollarDesk(), Pickling(), Pickling()
    trades, engine = desk.book(12, years=(10,)), FgtSwaptionEngine(desk.model, vols=desk.vols)
    price_book(trades * 17, engine, alone)
    price_book(trades, engine, together, scenarios=moves(desk, 16))
    assert together.sent < 0.7 * alone.sent


@pytest.mark.filterwarnings("ignore::ql_fgt.FgtWarning")
def test_trades_that_are_fitted_together_have_their_own_risks():
    desk = DollarDesk()
    for years in (1, 2, 3):  # so that some fits are pooled, and take longer than the others
        desk.vol_quotes[f"4Y x {years}Y"].setValue(0.006)
    trades, engine = mixed_book(desk) * 6, FgtSwaptionEngine(desk.model, vols=desk.vols)
    quotes = [desk.rates["SOFR 5Y"], desk.vol_quotes["4Y x 1Y"], desk.vol_quotes["2Y x 3Y"]]
    book, alone = risk(trades, engine, quotes), [risk(trade, engine, quotes) for trade in trades[:9]]
    assert any("negative" in str(engine.calculate(trade).calibration) for trade in trades[:8])
    assert book.npvs[:9] == pytest.approx([own.npv for own in alone], abs=1e-11 * NOMINAL)
    assert book.quote_deltas_by_trade[:9] == pytest.approx(
        np.array([own.quote_deltas for own in alone]), abs=1e-7 * NOMINAL
    )
    assert book.gamma == pytest.approx(6 * sum(own.gamma for own in alone), rel=1e-5)
