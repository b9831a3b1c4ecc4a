"""Meeting an accuracy: nearly always in one pass, whose own estimate of its error shows that it is enough.

If not, the pass is repeated on finer grids. A payoff with kinks of its own has no such estimate, and is refined until
three passes agree: its error falls erratically, so two can agree by chance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ql_fgt._base.errors import FgtError
from ql_fgt._induction.grid.grids import Grids

AGREEING_PASSES = 3
# Of the accuracy. The rim, the cut-off and the smooth features have the rest, and take about a tenth each.
_KINK_SHARE = 0.5
_LEVEL_GAIN = 4.0  # the least that a level of refinement is expected to divide an error by


class Pass(NamedTuple):
    value: float
    error: float  # `boundary_error` over all dates, or infinite if the payoffs have kinks of their own
    grids: Grids


class Solution(NamedTuple):
    value: float
    grids: Grids
    level: int  # of refinement
    spread: float | None  # the error that the last passes' agreement suggests, if the accuracy rests on that


def refine(
    plan: Callable[[int], Grids], run: Callable[[Grids], Pass], accuracy: float, first: Pass | None = None
) -> Solution:
    """Today's value to an absolute `accuracy`. `plan(level)` raises past the limits; `first` is level 0, if made."""
    level, values, spread = 0, [], math.inf
    last = first or _interruptible(run, plan(level))
    while True:
        if not math.isfinite(last.value):
            raise FgtError("the payoffs overflow on the grid; check the model's volatilities and the amounts")
        if meets(last, accuracy):
            return Solution(last.value, last.grids, level, None)
        values.append(last.value)
        if len(values) >= AGREEING_PASSES:
            spread = 1.5 * (max(values[-AGREEING_PASSES:]) - min(values[-AGREEING_PASSES:])) + accuracy / 10
            if spread <= accuracy:
                return Solution(last.value, last.grids, level, spread)
        level += 2 if _LEVEL_GAIN**2 * accuracy < last.error < math.inf and level == 0 else 1
        try:
            grids = plan(level)
        except FgtError as error:
            if spread < math.inf:
                raise FgtError(f"{error} (the price had reached {last.value:.8g} +/- {spread:.1e})") from None
            raise
        last = _interruptible(run, grids)


def meets(made: Pass, accuracy: float) -> bool:
    return made.error < _KINK_SHARE * accuracy


def _interruptible(run: Callable[[Grids], Pass], grids: Grids) -> Pass:
    """numba wraps what a signal handler raises as a kernel returns, such as Ctrl-C, in a SystemError."""
    try:
        return run(grids)
    except SystemError as error:
        cause: BaseException = error
        while isinstance(cause, SystemError) and cause.__cause__:
            cause = cause.__cause__
        raise cause from None
