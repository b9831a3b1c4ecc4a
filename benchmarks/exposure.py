"""Exposure of paper_2018: time and memory by dates, paths and collateral, and the checks that it must pass.

Each row runs in a process of its own, so that its peak memory is its own. Times are the processor's.
`--paths 10000000` runs one row alone, with that many paths on monthly dates.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import QuantLib as ql

import ql_fgt
from benchmarks._measure import print_table
from tests.support.reference_cases import CASES

STEPS = {"monthly": 30, "weekly": 7, "daily": 1}
AGREEMENTS = {
    "14-day margin period": {"margin_period": 14},
    "and a minimum transfer": {"margin_period": 14, "minimum_transfer": 5e-4},
}


class Run(NamedTuple):
    dates: str
    paths: int = 10_000
    agreement: str = ""


RUNS = [*map(Run, STEPS), Run("monthly", 1_000_000), *(Run("monthly", agreement=name) for name in AGREEMENTS)]


def row(run: Run) -> tuple[object, ...]:
    swaption, model = CASES["paper_2018"]()
    engine, today = ql_fgt.FgtSwaptionEngine(model), ql.Settings.instance().evaluationDate
    dates = [
        today + day for day in range(0, swaption.underlying().maturityDate() - today + 1, STEPS[run.dates])
    ]
    settings = {"collateral": ql_fgt.Collateral(**AGREEMENTS[run.agreement])} if run.agreement else {}
    ql_fgt.exposure(swaption, engine, [today + 1, today + 1000], 100)  # loads the kernels
    start = time.process_time()
    profile = ql_fgt.exposure(swaption, engine, dates, run.paths, **settings)
    elapsed = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    total = profile.epe + profile.ene + profile.cash_paid + (profile.collateral if run.agreement else 0.0)
    exercises = [dates.index(date) for date in swaption.exercise().dates()] if run.dates == "daily" else []
    jumps = [np.abs(np.diff(total[day - 5 : day + 1])).max() for day in exercises]
    return (
        f"{len(dates):,} {run.dates}",
        f"{run.paths:,}",
        run.agreement,
        f"{elapsed:.1f} s",
        f"{peak:.0f} MB",
        f"{profile.epe_error.max():.1e}",
        f"{np.abs(total - profile.npv).max():.1e}",
        f"{max(jumps):.1e} (on any day: {np.abs(np.diff(total)).max():.1e})" if jumps else "",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int)
    paths = parser.parse_args().paths
    header = (
        "dates",
        "paths",
        "collateral",
        "time",
        "peak memory",
        "largest epe_error",
        "largest gap of value plus cash to NPV",
        "its largest daily move in the 5 days up to an exercise",
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        pool.submit(row, Run("monthly", 100)).result()  # compiling would count in the peak
        print_table(header, pool.map(row, [Run("monthly", paths)] if paths else RUNS))


if __name__ == "__main__":
    main()
