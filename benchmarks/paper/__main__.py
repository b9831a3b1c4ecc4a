"""Redo the paper's experiments: print the figures as tables and draw the plots."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks._measure import print_table
from benchmarks.paper import plots
from benchmarks.paper.daily_exposure import daily_exposures
from benchmarks.paper.prices import (
    DEFAULT,
    DIRECT,
    FINITE_DIFFERENCES,
    MONTE_CARLO,
    ROTATED,
    TREE,
    UNROTATED,
    measure,
    warm_up,
)
from tests.support import reference_cases

CASES = ("paper_2018", "paper_2019")
INTERVALS = (35, 50, 71, 100, 141, 200, 283, 400, 566, 800, 1131)
FULL = {
    UNROTATED: INTERVALS,
    ROTATED: INTERVALS,
    DIRECT: INTERVALS[:4],
    MONTE_CARLO: (10_000, 30_000, 100_000, 300_000, 1_000_000, 3_000_000),
    DEFAULT: (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10),
    FINITE_DIFFERENCES: (12, 25, 50, 100),
    TREE: (25, 50, 100, 200),
}
QUICK = {method: settings[:2] for method, settings in FULL.items()} | {
    UNROTATED: (35, 50, 100, 200),
    ROTATED: (35, 50, 100, 200),
    DEFAULT: FULL[DEFAULT],
}
FULL_EXPOSURE = {"intervals": 300, "paths": 10_000, "every": 1}
QUICK_EXPOSURE = {"intervals": 200, "paths": 1_000, "every": 60}


def _power(runs, field, last):
    """The slope on log scales over the `last` finest grids."""
    x, y = runs.settings[-last:], np.abs(getattr(runs, field)[-last:])
    return f"{np.polyfit(np.log(x), np.log(y), 1)[0]:.1f} (Ny {x[0]:.0f} to {x[-1]:.0f})"


def _claims(runs, profiles):
    """The figures that the paper's claims rest on, for one trade."""
    rounding = np.abs(runs[DIRECT].errors - runs[ROTATED].errors[: len(runs[DIRECT].errors)]).max()
    figures = {
        **{
            f"power of Ny in the time, {m}": _power(runs[m], "seconds", 3)
            for m in (UNROTATED, ROTATED, DIRECT)
        },
        f"power of Ny in the error, {ROTATED}": _power(runs[ROTATED], "errors", 10),
        "largest gap between FGT and direct prices": f"{rounding:.0e}",
    }
    for intervals in (50, 100, 200):
        errors = (runs[m].errors[runs[m].settings == intervals].item() for m in (UNROTATED, ROTATED))
        figures[f"error at Ny = {intervals}, not rotated and rotated"] = "{:+.1e} and {:+.1e}".format(*errors)
    gaps = (np.abs(profiles[rotate] - profiles["default"]).max() for rotate in (False, True))
    figures["largest gap in EPE to `ql_fgt.exposure`, not rotated and rotated"] = "{:.1e} and {:.1e}".format(
        *gaps
    )
    return figures


def _finest(runs):
    error = "" if np.isnan(runs.standard_errors[-1]) else f" (standard error {runs.standard_errors[-1]:.1e})"
    return f"{runs.errors[-1]:+.1e}{error} in {runs.seconds[-1]:.3g} s"


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="coarse grids and few days only")
    parser.add_argument("--output", type=Path, help="for the plots: docs/images, or build/images if quick")
    options = parser.parse_args()
    output = options.output or Path(__file__).parents[2] / ("build" if options.quick else "docs") / "images"
    output.mkdir(parents=True, exist_ok=True)
    settings, exposure_settings = (QUICK, QUICK_EXPOSURE) if options.quick else (FULL, FULL_EXPOSURE)

    prices, exposures = {}, {}
    for case in tqdm(CASES, desc="loading kernels", mininterval=1):
        warm_up(case)
    for case in CASES:
        prices[case] = measure(case, settings, partial(tqdm, desc=f"{case} prices", mininterval=1))
        progress = partial(tqdm, desc=f"{case} exposure", mininterval=1)
        exposures[case] = daily_exposures(
            *reference_cases.CASES[case](), progress=progress, **exposure_settings
        )

    claims = [_claims(prices[case], exposures[case][1]) for case in CASES]
    print_table(["figure", *CASES], ([name, *(figures[name] for figures in claims)] for name in claims[0]))
    print_table(
        ["method", "finest setting", *CASES],
        ([m, f"{settings[m][-1]:,}", *(_finest(prices[case][m]) for case in CASES)] for m in settings),
    )
    plots.against_intervals(prices, "errors", output / "paper_error.png")
    plots.against_intervals(prices, "seconds", output / "paper_time.png")
    plots.error_against_time(prices, output / "paper_error_vs_time.png")
    plots.compact_error_against_time(prices, output / "error_vs_time.png")
    plots.daily_exposure(exposures, output / "paper_exposure.png")
    print(f"The plots are in {output}")


if __name__ == "__main__":
    main()
