"""Random trades, models and tolerances, each against a far tighter run. Exits with 1 if any misses its tolerance."""

import argparse
import collections
import sys
import time

import numpy as np
from tqdm import tqdm

from benchmarks._measure import print_table
from ql_fgt import FgtError
from tests.support.random_trades import random_case, tighter_value


def check(seed):
    """The case, its outcome, its error over the tolerance, and the seconds that its price took."""
    case, start = random_case(seed), time.process_time()
    try:
        result = case.calculate()
    except FgtError as error:
        return case, f"refused: {error}", np.nan, np.nan
    spent = time.process_time() - start
    try:
        share = abs(result.npv - tighter_value(result)) / case.tolerance
    except FgtError:
        return case, "unchecked: the tighter run is past the node limit", np.nan, spent
    return case, "met" if share <= 1 else f"missed: by a factor of {share:.2f}", share, spent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=3000)
    options = parser.parse_args()
    outcomes, figures = collections.Counter(), []
    for seed in tqdm(range(options.first, options.first + options.count), disable=None):
        case, outcome, *measured = check(seed)
        outcomes[outcome.split(":")[0]] += 1
        figures.append(measured)
        if outcome != "met":
            params = ", ".join(f"{value:.6g}" for value in case.model.params())
            tqdm.write(f"seed {seed} ({case.label}; {params}; tolerance {case.tolerance:g}) {outcome}")
    print_table(outcomes, [outcomes.values()])
    shares, seconds = np.nanquantile(figures, [0.5, 0.9, 0.99, 1], axis=0).T
    rows = (
        ("error over tolerance", *(f"{x:.3f}" for x in shares)),
        ("seconds", *(f"{x:.3g}" for x in seconds)),
    )
    print_table(("", "median", "90%", "99%", "largest"), rows)
    sys.exit(outcomes["missed"] > 0)


if __name__ == "__main__":
    main()
