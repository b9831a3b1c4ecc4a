"""From made-up quotes to a price and to a hedge with `vols=`, beside the same job in QuantLib."""

import pickle
import random
import time
from concurrent.futures import Executor, Future

import numpy as np
import QuantLib as ql

from benchmarks._measure import print_table
from ql_fgt import FgtSwaptionEngine, price_book, risk
from tests.support.dollar_desk import CALENDAR, DollarDesk

TRADES = ((5, 1), (10, 1), (20, 3), (30, 5))  # years, and those without a right
REVERSION, BUMP, BOOK, SCENARIOS = 0.03, 1e-4, 500, 16


def one_price(desk):
    models = {"G2": desk.model, "HullWhite": ql.HullWhite(desk.curve, REVERSION, 0.01)}
    for name, model in models.items():
        for terms in TRADES:
            engines = [FgtSwaptionEngine(model, vols=vols) for vols in (None, desk.vols)]
            rounds = [[fresh_price(desk.bermudan(*terms), engine) for engine in engines] for _ in range(15)]
            plain, fitted = 1e3 * np.median(rounds, axis=0)
            yield "{}nc{}".format(*terms), name, f"{plain:.2f}", f"{fitted:.2f}", f"{fitted / plain:.1f}"


def fresh_price(swaption, engine):
    """Its processor time."""
    start = time.thread_time()
    swaption.setPricingEngine(engine)
    swaption.NPV()
    return time.thread_time() - start


class TermRateTrades:
    """QuantLib's Gaussian1d engines do not compound overnight rates, so both sides get a yearly term rate."""

    def __init__(self, desk):
        self.desk = desk
        terms = ql.Period("1Y"), 2, ql.USDCurrency(), CALENDAR
        self.index = ql.IborIndex("Term", *terms, ql.ModifiedFollowing, False, ql.Actual360(), desk.curve)
        self.swap_index = ql.SwapIndex(
            "Swap", *terms, terms[0], ql.ModifiedFollowing, ql.Actual360(), self.index
        )

    def bermudan(self, years, non_call):
        overnight = self.desk.swap(years)  # owns the schedule
        dates = overnight.fixedSchedule()
        swap = ql.VanillaSwap(
            ql.Swap.Receiver, 1e7, dates, 0.04, ql.Actual360(), dates, self.index, 0.0, ql.Actual360()
        )
        days = [CALENDAR.advance(date, -2, ql.Days) for date in list(dates)[non_call:-1]]
        return ql.Swaption(swap, ql.BermudanExercise(days))

    def quantlib_pricer(self, swaption):
        """A function that refits and reprices, unless neither the swaps nor the helpers' vols have moved."""
        desk, dates = self.desk, list(swaption.exercise().dates())
        vols = [ql.QuoteHandle(ql.SimpleQuote(0.01)) for _ in dates]
        model = ql.Gsr(desk.curve, dates[:-1], vols, [ql.QuoteHandle(ql.SimpleQuote(REVERSION))])
        swap = swaption.underlying()
        periods, schedule, basis = len(swap.fixedLeg()), swap.fixedSchedule(), ql.Actual360()
        nominals, rates, ones = ([value] * periods for value in (swap.nominal(), swap.fixedRate(), 1.0))
        nonstandard = ql.NonstandardSwap(
            swap.type(), nominals, nominals, schedule, rates, basis, schedule, self.index, ones, [0.0] * periods, basis
        )  # fmt: skip
        trade = ql.NonstandardSwaption(nonstandard, swaption.exercise())
        helper_engine = ql.Gaussian1dJamshidianSwaptionEngine(model)
        trade.setPricingEngine(ql.Gaussian1dNonstandardSwaptionEngine(model))
        prices = {}

        def price():
            basket = trade.calibrationBasket(self.swap_index, desk.vols.currentLink(), "Naive")
            market = tuple(round(helper.marketValue(), 11) for helper in basket)
            if market not in prices:
                for helper in basket:
                    helper.setPricingEngine(helper_engine)
                criteria = ql.EndCriteria(1000, 10, 1e-8, 1e-8, 1e-8)
                model.calibrateVolatilitiesIterative(basket, ql.LevenbergMarquardt(), criteria)
                prices[market] = trade.NPV()
            return prices[market]

        return price

    def quantlib_hedge(self, book, quotes):
        """The prices, and the deltas by one bump of each quote for the whole book."""
        pricers = [self.quantlib_pricer(swaption) for swaption in book]
        npvs, deltas = np.array([price() for price in pricers]), []
        for quote in quotes:
            value = quote.value()
            quote.setValue(value + BUMP)
            deltas.append(([price() for price in pricers] - npvs) / BUMP)
            quote.setValue(value)
        return npvs, np.transpose(deltas)


def timed(run, *arguments):
    start = time.perf_counter()
    return run(*arguments), time.perf_counter() - start


def beside_quantlib(desk):
    trades, quotes = TermRateTrades(desk), [*desk.rates.values(), *desk.vol_quotes.values()]
    engine = FgtSwaptionEngine(ql.HullWhite(desk.curve, REVERSION, 0.01), vols=desk.vols, strike="atm")
    risk(trades.bermudan(*TRADES[0]), engine, quotes[:1])
    for terms in ([TRADES[0]], TRADES[:3]):
        found, ours = timed(risk, [trades.bermudan(*trade) for trade in terms], engine, quotes)
        (npvs, deltas), theirs = timed(
            trades.quantlib_hedge, [trades.bermudan(*trade) for trade in terms], quotes
        )
        gaps = [np.abs(npvs / found.npvs - 1).max()]
        for kind in (slice(len(desk.rates)), slice(len(desk.rates), None)):
            own = found.quote_deltas_by_trade[:, kind]
            gaps.append((np.abs(deltas[:, kind] - own).max(axis=1) / np.abs(own).max(axis=1)).max())
        times = f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.1f}"
        yield ", ".join("{}nc{}".format(*trade) for trade in terms), *times, *(f"{gap:.1e}" for gap in gaps)


def daily_moves(desk):
    """Every quote moves: rates by about 6 bp and vols by 2% of themselves, mostly together."""
    pick = random.Random(3)
    for _ in range(SCENARIOS):
        level, share = pick.gauss(0, 6e-4), pick.gauss(0, 0.02)
        rates = {quote: quote.value() + level + pick.gauss(0, 1e-4) for quote in desk.rates.values()}
        yield rates | {q: q.value() * (1 + share + pick.gauss(0, 0.003)) for q in desk.vol_quotes.values()}


class Counting(Executor):
    """Counts the bytes that would go to other processes."""

    sent = 0

    def submit(self, function, *arguments):
        self.sent, future = self.sent + len(pickle.dumps(arguments)), Future()
        future.set_result(function(*arguments))
        return future


def bytes_sent(desk):
    book, engine = desk.book(100), FgtSwaptionEngine(desk.model, vols=desk.vols)
    today, moved = Counting(), Counting()
    price_book(book, engine, today)
    price_book(book, engine, moved, scenarios=daily_moves(desk))
    yield f"{today.sent / len(book):.0f}", f"{(moved.sent - today.sent) / len(book) / SCENARIOS:.0f}"


def on_both_clocks(run, *arguments, **keywords):
    """Its result, and an array of its processor time and its wall time."""
    start = np.array([time.process_time(), time.perf_counter()])
    return run(*arguments, **keywords), np.array([time.process_time(), time.perf_counter()]) - start


def whole_book(desk):
    book, quotes = desk.book(BOOK), desk.rates | desk.vol_quotes
    plain, fitted = FgtSwaptionEngine(desk.model), FgtSwaptionEngine(desk.model, vols=desk.vols)
    _ = risk(book[:5], fitted, quotes).gamma
    first, base, _, today = (
        on_both_clocks(price_book, book, each)[1] for each in (plain, plain, fitted, fitted)
    )
    _, moved = on_both_clocks(price_book, book, fitted, scenarios=daily_moves(desk))
    found, first_order = on_both_clocks(risk, book, fitted, quotes)
    for name, (processor, wall) in (
        ("`price_book`, plain engine", base),
        ("The same, the first time that the trades are read", first),
        ("`price_book` with `vols=`", today),
        (f"Each of {SCENARIOS} scenarios that move all {len(quotes)} quotes", (moved - today) / SCENARIOS),
        ("`risk` with `vols=`, to all those quotes", first_order),
        ("Its `gamma`", on_both_clocks(lambda: found.gamma)[1]),
    ):
        yield name, f"{processor:.2f}", f"{processor / base[0]:.1f}", f"{wall:.2f}"


def main():
    desk = DollarDesk()
    print_table(["SOFR Bermudan", "model", "plain, ms", "fitted, ms", "ratio"], one_price(desk))
    columns = ["trades", "`risk`, s", "QuantLib, s", "ratio", "gap in price", "in rate deltas", "in vegas"]
    print_table(columns, beside_quantlib(desk))
    print_table([f"{BOOK} SOFR Bermudans under G2", "processor, s", "ratio", "wall, s"], whole_book(desk))
    print_table(["bytes sent for a trade: today", "in a scenario"], bytes_sent(desk))


if __name__ == "__main__":
    main()
