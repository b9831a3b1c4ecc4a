"""`risk` of a book beside its price, and of one trade beside bumping and repricing. All quotes are made up."""

import sys

import numpy as np
import QuantLib as ql

from benchmarks._measure import print_table, seconds
from ql_fgt import FgtSwaptionEngine, price_book, risk
from tests.support.bootstrapped_market import Bootstrapped
from tests.support.dollar_desk import DollarDesk
from tests.support.reference_cases import CASES, RECEIVER, vanilla

YEARS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 15, 20, 25, 30)
CHECKED_TRADES = 4
STEP = 2e-6


def bumped(trades, engine, quotes):
    """Central differences of the engine's own prices, shape (trades, quotes)."""

    def prices(quote, value):
        quote.setValue(value)
        return np.array([engine.calculate(trade).npv for trade in trades])

    def difference(quote):
        value = quote.value()
        up, down = prices(quote, value + STEP), prices(quote, value - STEP)
        quote.setValue(value)
        return (up - down) / (2 * STEP)

    return np.array([difference(quote) for quote in quotes]).T


def gap(deltas, expected):
    """The worst trade's largest gap, over its largest delta."""
    largest = np.abs(expected).max(axis=1)
    return f"{(np.abs(deltas - expected).max(axis=1) / largest).max():.0e}" if largest.all() else ""


def book_rows(size):
    desk = DollarDesk()
    book, quotes, plain = desk.book(size), desk.rates | desk.vol_quotes, FgtSwaptionEngine(desk.model)
    for name, terms in (("plain engine", {}), ("engine with vols=", {"vols": desk.vols})):
        engine, tight = (FgtSwaptionEngine(desk.model, tolerance=tol, **terms) for tol in (1e-8, 1e-11))
        price_book(book, plain)
        result = risk(book, engine, quotes)
        assert not result.errors
        rounds = [
            (
                seconds(price_book, build=lambda: (book, plain), repeats=3),
                seconds(risk, build=lambda e=engine: (book, e, quotes), repeats=1),
            )
            for _ in range(3)
        ]
        prices, risks = np.array(rounds).T
        deltas = result.quote_deltas_by_trade[:CHECKED_TRADES]
        # Of the vols, only those that matter most to each trade: bumping all 266 would take minutes.
        rates = np.arange(len(desk.rates))
        vols = len(rates) + np.unique(np.argsort(-np.abs(deltas[:, len(rates) :]))[:, :3])
        gaps = [
            gap(deltas[:, part], bumped(book[:CHECKED_TRADES], tight, np.array([*quotes.values()])[part]))
            for part in (rates, vols)
        ]
        ratios = risks / prices
        times = f"{np.median(prices):.2f} s", f"{np.median(risks):.2f} s"
        yield name, *times, f"{ratios.min():.1f} to {ratios.max():.1f}", *gaps


def trade_rows():
    params = list(CASES["long_30y"]()[1].params())
    market = Bootstrapped(YEARS)
    swaption = vanilla(RECEIVER, ql.Date(18, 6, 2025), 30, "1Y", 0.027, market.euribor, notice_days=5, skip=1)
    engine, tight = (FgtSwaptionEngine(ql.G2(market.discount, *params), tolerance=t) for t in (1e-8, 1e-11))
    expected = bumped([swaption], tight, market.quotes)
    routes = {
        "bump and reprice": lambda: bumped([swaption], engine, market.quotes),
        "risk": lambda: risk(swaption, engine, market.quotes).quote_deltas[None],
    }
    for name, run in routes.items():
        error = gap(run(), expected)
        yield name, f"{1e3 * seconds(run):.0f} ms", error
    yield "QuantLib's rebuilding of the curves alone", f"{1e3 * seconds(lambda: rebuilt(market)):.0f} ms", ""


def rebuilt(market):
    for quote in market.quotes:
        value = quote.value()
        for moved in (value + STEP, value - STEP):
            quote.setValue(moved)
            market.forecast.discount(1.0)
        quote.setValue(value)


def main(size=500):
    print(f"{size} SOFR Bermudans, 16 rates and 266 vols")
    header = "risk with", "price_book, plain", "risk", "ratio", "rates: gap", "vols: gap"
    print_table(header, book_rows(size))
    print("long_30y, 30 rates")
    print_table(("route", "time", "gap"), trade_rows())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
