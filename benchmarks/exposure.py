"""Exposure of paper_2018 on 10,000 paths: time, memory, and the checks that it must pass.

Each row runs in a process of its own, so that its peak memory is its own.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import QuantLib as ql

from benchmarks._measure import print_table
from ql_fgt import FgtSwaptionEngine, exposure
from tests.support.reference_cases import CASES

STEPS = {"monthly": 30, "weekly": 7, "daily": 1}


def row(name: str) -> tuple[object, ...]:
    swaption, model = CASES["paper_2018"]()
    engine, today = FgtSwaptionEngine(model), ql.Settings.instance().evaluationDate
    dates = [today + day for day in range(0, swaption.underlying().maturityDate() - today + 1, STEPS[name])]
    exposure(swaption, engine, [today + 1, today + 1000], 100)  # loads the kernels
    start = time.perf_counter()
    profile = exposure(swaption, engine, dates)
    elapsed = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    total = profile.epe + profile.ene + profile.cash_paid
    exercises = [dates.index(date) for date in swaption.exercise().dates()] if name == "daily" else []
    jumps = [np.abs(np.diff(total[day - 5 : day + 1])).max() for day in exercises]
    return (
        f"{len(dates):,} {name}",
        f"{elapsed:.1f} s",
        f"{peak:.0f} MB",
        f"{profile.epe_error.max():.1e}",
        f"{np.abs(total - profile.npv).max():.1e}",
        f"{max(jumps):.1e} (on any day: {np.abs(np.diff(total)).max():.1e})" if jumps else "",
    )


def main() -> None:
    header = (
        "dates",
        "time",
        "peak memory",
        "largest epe_error",
        "largest gap of value plus cash to NPV",
        "its largest daily move in the 5 days up to an exercise",
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        pool.submit(row, "monthly").result()  # compiling would count in the peak
        print_table(header, pool.map(row, STEPS))


if __name__ == "__main__":
    main()
