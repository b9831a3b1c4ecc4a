"""Books of mixed trades: time against their number, and two cores against one."""

import multiprocessing
import random
import sys
from concurrent.futures import ProcessPoolExecutor

import QuantLib as ql
from reference_cases import PAYER, RECEIVER, curve, exercise, schedule, set_today

from benchmarks._measure import print_table, seconds
from ql_fgt import FgtSwaptionEngine, price_book
from ql_fgt._adapter.reading import read_contract
from ql_fgt._analytics.book import Job, usable_cores, value_jobs

TARGET, THIRTY = ql.TARGET(), ql.Thirty360(ql.Thirty360.BondBasis)
ZEROS = (0.022, 0.021, 0.022, 0.025, 0.028, 0.026)


def mixed_book(count: int, today: ql.Date, index: ql.IborIndex) -> list[ql.Instrument]:
    """Of every ten trades: six Bermudans, two callable bonds, a European and a swap, of 5 to 30 years."""
    draw, trades = random.Random(0), []
    for number in range(count):
        start, years = TARGET.advance(today, draw.randint(5, 250), ql.Days), draw.choice([5, 10, 15, 20, 30])
        fixed = schedule(start, years, draw.choice(["1Y", "6M"]), TARGET)
        rate, kind = draw.uniform(0.02, 0.035), number % 10
        if kind < 2:
            par = ql.BondPrice(100.0, ql.BondPrice.Clean)
            calls = [ql.Callability(par, ql.Callability.Call, date) for date in fixed.dates()[2:-1]]
            trades.append(
                ql.CallableFixedRateBond(2, 1e6, fixed, [rate], THIRTY, ql.Following, 100.0, start, calls)
            )
            continue
        floating = schedule(start, years, "6M", TARGET), index, 0.0, ql.Actual360()
        swap = ql.VanillaSwap(draw.choice([PAYER, RECEIVER]), 1e6, fixed, rate, THIRTY, *floating)
        rights = ql.EuropeanExercise(start - 2) if kind == 2 else exercise(fixed, TARGET, 2, 1)
        trades.append(swap if kind == 3 else ql.Swaption(swap, rights))
    return trades


def rows(count: int, pool: ProcessPoolExecutor):
    today = set_today(16, 6, 2025)
    index = ql.Euribor6M(curve(today, ZEROS, 0.0015))
    engine = FgtSwaptionEngine(ql.G2(curve(today, ZEROS), 0.5, 0.009, 0.05, 0.008, -0.7))
    model, trades = engine._reader.factor_model(), mixed_book(count, today, index)
    jobs = [Job(None, read_contract(trade, engine._reader).contract, model, False) for trade in trades]
    for executor in (None, pool):
        assert not price_book(trades[:200], engine, executor).errors

    def loop(book):
        return [engine._result(read_contract(trade, engine._reader)) for trade in book]

    def books(executor):
        return lambda book: price_book(book, engine, executor, progress=False)

    def plain(executor):
        return lambda book: value_jobs(engine._value, book, count, executor, lambda *outcome: None)

    cases = {
        "new trades": (lambda: (mixed_book(count, today, index),), loop, books),
        "trades read before": (lambda: (trades,), loop, books),
        "no reading": (
            lambda: (jobs,),
            lambda book: [engine._value(job.contract, model) for job in book],
            plain,
        ),
    }
    for name, (build, serial, parallel) in cases.items():
        runs = serial, parallel(None), parallel(pool)
        one, *more = (seconds(run, build=build, repeats=3 if count < 5000 else 1) for run in runs)
        yield f"{count:,}", name, f"{one:.2f} s", *(f"{time:.2f} s ({one / time:.2f}x)" for time in more)


def main() -> None:
    counts, cores = [int(count) for count in sys.argv[1:]] or [1000, 10_000], usable_cores()
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        header = "trades", "case", "one by one", "threads (default)", f"{cores} processes"
        print_table(header, (row for count in counts for row in rows(count, pool)))


if __name__ == "__main__":
    main()
