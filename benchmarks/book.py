"""Books of mixed trades: time against their number, and two cores against one. Linux only."""

import multiprocessing
import os
import random
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import QuantLib as ql

from benchmarks._measure import print_table, seconds
from ql_fgt import FgtSwaptionEngine, price_book
from tests.support.reference_cases import PAYER, RECEIVER, curve, exercise, schedule, set_today

TARGET, THIRTY = ql.TARGET(), ql.Thirty360(ql.Thirty360.BondBasis)
ZEROS = (0.022, 0.021, 0.022, 0.025, 0.028, 0.026)
CORES = sorted(os.sched_getaffinity(0))[:2]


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
    trades = mixed_book(count, today, index)
    for executor in (None, pool):
        assert not price_book(trades, engine, executor, progress=False).errors

    def time_on(cores, executor, build):
        os.sched_setaffinity(0, cores)
        return seconds(
            lambda book: price_book(book, engine, executor, progress=False), build=build, repeats=1
        )

    cases = {
        "new trades": lambda: (mixed_book(count, today, index),),
        "trades read before": lambda: (trades,),
    }
    for name, build in cases.items():
        # Back to back, so that a change in the machine's pace touches the three alike.
        rounds = np.array(
            [
                [time_on(CORES[:1], None, build), time_on(CORES, None, build), time_on(CORES, pool, build)]
                for _ in range(15 if count < 5000 else 3)
            ]
        )
        speed_ups = np.median(rounds[:, :1] / rounds[:, 1:], axis=0)
        yield f"{count:,}", name, f"{np.median(rounds[:, 0]):.2f} s", *(f"{x:.2f}" for x in speed_ups)


def main() -> None:
    counts = [int(count) for count in sys.argv[1:]] or [1000, 10_000]
    os.sched_setaffinity(0, CORES)
    with ProcessPoolExecutor(len(CORES), multiprocessing.get_context("spawn")) as pool:
        header = "trades", "case", "one core", "speed-up on two: threads (default)", "a process pool"
        print_table(header, (row for count in counts for row in rows(count, pool)))


if __name__ == "__main__":
    main()
