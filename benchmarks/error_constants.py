"""Fits the constants of the error estimate again.

Each constant is tried at several multiples of its value, in a copy of the package, on the family of trades that it was
fitted to. A pass on coarse grids is compared with one on fine grids, which gives its true error. The fitted value is
the one that needs the fewest nodes while no true error is over the accuracy that the grids were planned for, nor over
twice the estimate. Each trial compiles the planner anew, so a constant takes a few minutes.

A small `--count` misses the rare boundaries that set a constant, and so suggests too small a value. Check any change
with `benchmarks.sweep` on thousands of other seeds.
"""

import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks._measure import print_table

ROOT = Path(__file__).parents[1]
# A pass is accepted if its estimate is under half the accuracy, so the true error may be twice the estimate.
MOST_UNDERESTIMATE = 2.0
NOTICEABLE = 0.1  # of the accuracy; the rim and the cut-off, which no pass estimates, may leave this much
FAMILIES = {
    "_SIZE": "one factor",
    "_DIFFUSING_EDGE": "one factor",
    "_DRIFTING_EDGE": "noise along the boundary",
    "_SLANT_SIZE": "noise along the boundary",
    "_MOST_TURNING": "noise along the boundary",
    "_TURNING_POWER": "noise along the boundary",
    "_CORNER": "close dates",
    "_GRAZED_CORNER": "close dates",
}


class Outcome(NamedTuple):
    """The worst ratios over a family, and the geometric mean of its trades' nodes."""

    error_over_accuracy: float
    error_over_estimate: float
    nodes: int

    @property
    def is_safe(self):
        return self.error_over_accuracy <= 1 and self.error_over_estimate <= MOST_UNDERESTIMATE


def family_cases(family, first, count):
    import QuantLib as ql

    from tests.support.random_trades import along_boundary_case, random_case

    for seed in range(first, first + count):
        if family == "close dates":
            yield random_case(seed, most_dates=20, calibrated=True)._replace(tolerance=1e-11)
        elif family == "one factor":
            case = along_boundary_case(seed)
            yield case._replace(model=ql.HullWhite(case.model.termStructure(), 0.05, 0.01))
        else:
            yield along_boundary_case(seed)


def measure(family, first, count):
    """Return each trade's two ratios and its nodes, by its index, under the package that this process has imported."""
    from ql_fgt import FgtError
    from ql_fgt._induction.grid.grids import node_counts
    from ql_fgt._plugin.result import valuation_of
    from tests.support.random_trades import tighter_value

    rows = {}
    for number, case in enumerate(family_cases(family, first, count)):
        try:
            valuation = valuation_of(result := case.calculate())
            error = abs(result.npv - tighter_value(result))
        except FgtError:  # The trade or its finer pass is past the node limit.
            continue
        if valuation.has_option and valuation.problem().is_linear:
            grids = valuation.solution.grids
            estimate = max(grids["error"].sum(), NOTICEABLE * case.tolerance)
            rows[number] = error / case.tolerance, float(error / estimate), float(node_counts(grids).sum())
    return rows


def outcomes(trials):
    """Return each trial's outcome. Costs are compared on the trades that every trial could price and check."""
    common = set.intersection(*map(set, trials))
    return [
        Outcome(
            *np.max([row[:2] for row in rows.values()], axis=0),
            round(statistics.geometric_mean(rows[number][2] for number in common)),
        )
        for rows in trials
    ]


def trial(folder, name, multiple, options):
    """Return the constant at this multiple, and what `measure` gives with it for the package in `folder`."""
    pattern = re.compile(rf"^{name} = ([\d.e-]+)", re.MULTILINE)
    (source,) = (
        path for path in (ROOT / "ql_fgt/_induction").rglob("*.py") if pattern.search(path.read_text("utf-8"))
    )
    text, copy = source.read_text("utf-8"), folder / source.relative_to(ROOT)
    value = multiple * float(pattern.search(text)[1])
    copy.write_text(pattern.sub(f"{name} = {value!r}", text) if multiple != 1 else text, "utf-8")
    code = f"import json, benchmarks.error_constants as own; print(json.dumps(own.measure(*{options!r})))"
    paths = os.pathsep.join([str(folder), str(ROOT)])
    command = [sys.executable, "-W", "ignore", "-c", code]
    printed = subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": paths})
    copy.write_text(text, "utf-8")
    return value, json.loads(printed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default all of {', '.join(FAMILIES)}")
    parser.add_argument("--multiples", type=float, nargs="+", default=[0.5, 0.7, 1.0, 1.4, 2.0])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=200)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "ql_fgt", Path(folder) / "ql_fgt")
        for name in options.names or FAMILIES:
            cases = FAMILIES[name], options.first, options.count
            values, rows = zip(
                *(trial(Path(folder), name, each, cases) for each in options.multiples), strict=True
            )
            trials = list(zip(values, outcomes(rows), strict=True))
            header = name, "worst error / accuracy", "worst error / estimate", "nodes"
            print_table(
                header,
                ((f"{value:.3g}", *np.round(outcome[:2], 2), outcome.nodes) for value, outcome in trials),
            )
            # Of two values that cost the same, the one nearer to the present value is chosen.
            safe = [
                (outcome.nodes, abs(np.log(each)), value)
                for each, (value, outcome) in zip(options.multiples, trials, strict=True)
                if outcome.is_safe
            ]
            print(
                f"{name} = {min(safe)[-1]:.3g}\n" if safe else f"No value of {name} that was tried is safe.\n"
            )


if __name__ == "__main__":
    main()
