"""Meeting an accuracy: nearly always in one pass, whose own estimate of its error shows that it is enough.

If not, the pass is repeated, with finer grids on the dates that erred most. A payoff with kinks of its own has no such
estimate, and is refined until three passes agree: its error falls erratically, so two can agree by chance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._induction.grid.grids import Grids, Levels, node_counts

AGREEING_PASSES = 3
# The kinks may use this share of the accuracy. The rim, the cutoff and the smooth parts take about a tenth each.
_KINK_SHARE = 0.5
_LEVEL_GAIN = 4.0  # A level of refinement is expected to divide an error by at least this.
_LEAST_GROWTH = 1.2  # A grid counts as refined only if its nodes grow by this factor.


class Pass(NamedTuple):
    """The result of one backward pass: today's value, and the grids that gave it."""

    value: float
    grids: Grids  # The grids hold their errors, which are infinite if the payoffs have kinks of their own.

    def meets(self, accuracy: float) -> bool:
        """Return whether the sum of the dates' estimated errors is within the kinks' share of `accuracy`."""
        # numpy is slower than `sum` on so few numbers.
        return bool(sum(self.grids["error"].tolist()) < _KINK_SHARE * accuracy)


class Solution(NamedTuple):
    """A value that meets the accuracy, and the grids of the last pass."""

    value: float
    grids: Grids
    # This is the error that the last passes' agreement suggests. It is None if one pass's own estimate was enough.
    spread: float | None


def refine(
    plan: Callable[[Levels], Grids],
    run: Callable[[Grids], Pass],
    accuracy: float,
    first: Pass | Grids,
) -> Solution:
    """Return today's value to an absolute `accuracy`, refining the grids as often as that takes.

    `plan(levels)` raises an error past the limits. `first` is either the first pass or the grids for it.
    """
    values, spread = [], math.inf
    last = first if isinstance(first, Pass) else run(first)
    while True:
        if not math.isfinite(last.value):
            raise FgtError("the payoffs overflow on the grid; check the model's volatilities and the amounts")
        if last.meets(accuracy):
            return Solution(last.value, last.grids, None)
        values.append(last.value)
        if len(values) >= AGREEING_PASSES:
            spread = 1.5 * (max(values[-AGREEING_PASSES:]) - min(values[-AGREEING_PASSES:])) + accuracy / 10
            if spread <= accuracy:
                return Solution(last.value, last.grids, spread)
        further = _further_levels(last.grids["error"], _KINK_SHARE * accuracy)
        try:
            grids = _finer_grids(plan, last.grids, further)
        except FgtError as error:
            if spread < math.inf:
                raise type(error)(
                    f"{error} (the price had reached {last.value:.8g} +/- {spread:.1e})"
                ) from None
            raise
        last = run(grids)


def _finer_grids(plan: Callable[[Levels], Grids], grids: Grids, further: Floats) -> Grids:
    """Return grids that are `further` levels finer, or more where that leaves a grid almost unchanged.

    A level below zero may not have coarsened a grid, and agreement between two passes on the same grid shows nothing.
    """
    levels = grids["level"] + further
    while True:
        finer = plan(levels)
        unchanged = (further > 0) & (levels < 1) & (node_counts(finer) < _LEAST_GROWTH * node_counts(grids))
        if not unchanged.any():
            return finer
        levels = levels + unchanged


def _further_levels(errors: Floats, allowed: float) -> Floats:
    """Return the number of levels to add on each date.

    The dates with the smallest errors get none, as long as those errors add up to less than half of `allowed`. The
    others get one level, or two if their error is far past `allowed`.
    """
    order = np.argsort(errors)
    levels = np.ones(len(errors))
    levels[order[np.cumsum(errors[order]) < allowed / 2]] = 0
    return np.asarray(levels + ((errors > _LEVEL_GAIN * allowed) & np.isfinite(errors)))
