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
# Of the accuracy. The rim, the cut-off and the smooth features have the rest, and take about a tenth each.
_KINK_SHARE = 0.5
_LEVEL_GAIN = 4.0  # the least that a level of refinement is expected to divide an error by
_LEAST_GROWTH = 1.2  # in nodes, for a grid to count as refined


class Pass(NamedTuple):
    value: float
    grids: Grids  # with their errors, which are infinite if the payoffs have kinks of their own

    def meets(self, accuracy: float) -> bool:
        return bool(sum(self.grids["error"].tolist()) < _KINK_SHARE * accuracy)  # numpy is slower on so few


class Solution(NamedTuple):
    value: float
    grids: Grids
    spread: float | None  # the error that the last passes' agreement suggests, if the accuracy rests on that


def refine(
    plan: Callable[[Levels], Grids],
    run: Callable[[Grids], Pass],
    accuracy: float,
    first: Pass | Grids,
) -> Solution:
    """Today's value to an absolute `accuracy`. `plan(levels)` raises past the limits; `first` may have been run."""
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
                raise FgtError(f"{error} (the price had reached {last.value:.8g} +/- {spread:.1e})") from None
            raise
        last = run(grids)


def _finer_grids(plan: Callable[[Levels], Grids], grids: Grids, further: Floats) -> Grids:
    """A level below zero need not have loosened a grid, and agreeing with the same grid shows nothing. So go on up."""
    levels = grids["level"] + further
    while True:
        finer = plan(levels)
        unchanged = (further > 0) & (levels < 1) & (node_counts(finer) < _LEAST_GROWTH * node_counts(grids))
        if not unchanged.any():
            return finer
        levels = levels + unchanged


def _further_levels(errors: Floats, allowed: float) -> Floats:
    """One for the dates with the largest errors, until the rest leave room; two for one far past what is allowed."""
    order = np.argsort(errors)
    levels = np.ones(len(errors))
    levels[order[np.cumsum(errors[order]) < allowed / 2]] = 0
    return np.asarray(levels + ((errors > _LEVEL_GAIN * allowed) & np.isfinite(errors)))
