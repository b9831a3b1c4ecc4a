"""Random trades, models and tolerances. Exits with 1 if any misses its tolerance.

Each price is checked against a far tighter run of the engine, and against the independent reference pricer wherever
that applies and is quick enough.
"""

import argparse
import collections
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from benchmarks._measure import print_table
from ql_fgt import FgtApproximationWarning, FgtError
from ql_fgt._plugin.result import valuation_of
from tests.support.random_trades import along_boundary_case, random_case, tighter_value
from tests.support.structured_trades import structured_case

NOTICEABLE = 0.1  # of the tolerance; the rim and the cut-off, which no pass estimates, may leave this much


class Check(NamedTuple):
    """Errors are over the tolerance, and NaN where there is nothing to compare with."""

    outcome: str
    against_tighter: float = np.nan
    against_reference: float = np.nan
    seconds: float = np.nan
    over_estimate: float = np.nan  # the error over what the pass estimated for its kinks


def check(case, reference_terms):
    start = time.process_time()
    try:
        result = case.calculate()
    except FgtError as error:
        return Check(f"refused: {error}")
    spent = time.process_time() - start
    try:
        tighter = tighter_value(result)
    except FgtError:
        tighter = None
    values = np.array([tighter, case.reference_value(reference_terms)], dtype=float)
    errors = np.abs(result.npv - values) / case.tolerance
    if np.isnan(errors).all():
        return Check("unchecked: the tighter run is past the node limit", seconds=spent)
    worst = np.nanmax(errors)
    over_estimate = np.nan
    if worst > NOTICEABLE and (solution := valuation_of(result).solution).spread is None:
        over_estimate = (
            worst * case.tolerance / max(solution.grids["error"].sum(), NOTICEABLE * case.tolerance)
        )
    return Check(
        "met" if worst <= 1 else f"missed: by a factor of {worst:.2f}", *errors, spent, over_estimate
    )


def summary(title, figures):
    known = [figure for figure in figures if not np.isnan(figure)]
    quantiles = np.quantile(known or [np.nan], [0.5, 0.9, 0.99, 1])
    return title, len(known), *(f"{quantile:.3g}" for quantile in quantiles)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument(
        "--calibrated",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="the share of cases with rho at or next to -1 or +1, offsetting volatilities and short steps",
    )
    parser.add_argument(
        "--along-boundary",
        action="store_true",
        help="instead, long swaptions whose noise runs along the boundary: the hardest for a pass's estimate",
    )
    parser.add_argument(
        "--structured",
        action="store_true",
        help="instead, notes and swaptions on CMS, steepener, in-arrears and range accrual coupons, and callable bonds",
    )
    parser.add_argument(
        "--reference-terms",
        type=float,
        default=3e7,
        help="the most terms in a run of the reference pricer, which sums about 1e8 a second; 0 leaves it out",
    )
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "exercise that takes effect")  # some dates are drawn inside a period
    warnings.filterwarnings(
        "ignore", category=FgtApproximationWarning
    )  # and some rates are set before a right
    checks = []
    for seed in tqdm(range(options.first, options.first + options.count), disable=None):
        calibrated = seed % 100 < 100 * options.calibrated
        draw = structured_case if options.structured else random_case
        case = along_boundary_case(seed) if options.along_boundary else draw(seed, calibrated=calibrated)
        checks.append(check(case, options.reference_terms))
        if checks[-1].outcome != "met":
            params = ", ".join(f"{value:.9g}" for value in case.model.params())
            name = f"{'calibrated ' * calibrated}seed {seed}"
            tqdm.write(f"{name} ({case.label}; {params}; tolerance {case.tolerance:g}) {checks[-1].outcome}")
    outcomes = collections.Counter(done.outcome.split(":")[0] for done in checks)
    print_table(outcomes, [outcomes.values()])
    rows = (
        summary("error over tolerance, against a tighter run", (done.against_tighter for done in checks)),
        summary("against the reference pricer", (done.against_reference for done in checks)),
        summary("error over the pass's estimate", (done.over_estimate for done in checks)),
        summary("seconds", (done.seconds for done in checks)),
    )
    print_table(("", "cases", "median", "90%", "99%", "largest"), rows)
    sys.exit(outcomes["missed"] > 0)


if __name__ == "__main__":
    main()
