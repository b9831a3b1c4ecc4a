"""Meeting an accuracy: one pass where the grids are known to be fine enough, finer ones until they agree if not."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.jit import kernel
from ql_fgt._induction.grid.chain import Chain
from ql_fgt._induction.grid.grids import Grids
from ql_fgt._induction.grid.outline import Outline
from ql_fgt._induction.grid.planning import plan_grids
from ql_fgt._induction.grid.resolution import ACROSS_NOISE, ALONG_NOISE, RESOLVING, choose_resolution

MAX_GRID_NODES = 30_000_000
MAX_TOTAL_NODES = 4_000_000_000
MAX_GROWTH = 10.0
_MAX_EXPONENT = 340.0  # along each axis, so that a product of two stays finite
CHEAP_NODES = 40_000  # on the average date; for so few, no blurred plan is looked at
_BOUNDARY_SHARE = 0.5  # of the accuracy
_BLURRED_PASSES = 5  # what a blurred plan costs relative to its first pass, as it must be run several times


class Refinement(NamedTuple):
    """A place in a sequence of ever finer grids with one layout."""

    level: int = 0
    layout: int = RESOLVING

    @property
    def blurred(self) -> bool:
        return self.layout != RESOLVING

    def next(self) -> "Refinement":
        return self._replace(level=self.level + 1)


class Pass(NamedTuple):
    value: float
    error: float  # `boundary_error` over all dates, or infinite if the payoffs have kinks of their own
    grids: Grids

    def meets(self, accuracy: float) -> bool:
        return self.error < _BOUNDARY_SHARE * accuracy


class Solution(NamedTuple):
    value: float
    grids: Grids
    refinement: Refinement
    measured: bool  # whether the accuracy rests on passes that agreed, not on the grids' spacing


class _Plan(NamedTuple):
    refinement: Refinement
    grids: Grids
    largest: float  # nodes in one array
    total: float

    def cost(self) -> float:
        return self.total if self.largest <= MAX_GRID_NODES and self.total <= MAX_TOTAL_NODES else math.inf


class _Sequence:
    """The passes so far on ever finer grids of one layout, and the plan for the next."""

    def __init__(self, plan: _Plan) -> None:
        self.plan, self.error = plan, math.inf
        self.values: list[float] = []

    def changes(self, accuracy: float) -> list[float]:
        return [abs(after - before) / accuracy for before, after in itertools.pairwise(self.values)]

    def has_settled(self, accuracy: float) -> bool:
        """Errors fall like a power of the spacing here, and erratically, so one close pair is no proof."""
        changes = self.changes(accuracy)
        return len(changes) > 1 and changes[-1] < 0.25 and changes[-2] < 0.75

    def estimated_cost(self, accuracy: float) -> float:
        """A guess at the nodes that it will take to finish, from how far the last pass moved the value."""
        layout, cost = self.plan.refinement.layout, self.plan.cost()
        if layout == RESOLVING:
            return cost
        if len(self.values) < 2:
            return cost * (_BLURRED_PASSES if layout == ALONG_NOISE else 3 * _BLURRED_PASSES)
        error = min(self.changes(accuracy)[-1], self.error / accuracy if layout == ALONG_NOISE else math.inf)
        return float(cost * _BLURRED_PASSES * max(error, 1.0) ** 0.6)


def solve(
    chain: Chain, outline: Outline, accuracy: float, run: Callable[[Grids], tuple[float, float]]
) -> Solution:
    """Today's value to an absolute `accuracy`. `run(grids)` returns one pass's value and its error.

    The error is that of `boundary_error`, or infinite if the payoffs have kinks of their own. The sequence with
    the best estimated_cost runs next, until a resolving pass can be trusted or a sequence's values have settled.
    """
    sequences = [_Sequence(_plan(chain, outline, accuracy, Refinement()))]
    if sequences[0].plan.total > CHEAP_NODES * len(chain.decay):
        sequences += [
            _Sequence(_plan(chain, outline, accuracy, Refinement(layout=layout)))
            for layout in (ALONG_NOISE, ACROSS_NOISE)
        ]
    while True:
        sequence = min(
            sequences, key=lambda sequence: (sequence.estimated_cost(accuracy), sequence.plan.total)
        )
        plan = _checked(sequence.plan)
        value, sequence.error = _interruptible(run, plan.grids)
        if not math.isfinite(value):
            raise FgtError("the payoffs overflow on the grid; check the model's volatilities and the amounts")
        sequence.values.append(value)
        trusted = sequence.error < _BOUNDARY_SHARE * accuracy and not plan.refinement.blurred
        if trusted or sequence.has_settled(accuracy):
            return Solution(value, plan.grids, plan.refinement, measured=not trusted)
        sequence.plan = _plan(chain, outline, accuracy, plan.refinement.next())


def _interruptible(run: Callable[[Grids], tuple[float, float]], grids: Grids) -> tuple[float, float]:
    """numba wraps what a signal handler raises as a kernel returns, such as Ctrl-C, in a SystemError."""
    try:
        return run(grids)
    except SystemError as error:
        cause: BaseException = error
        while isinstance(cause, SystemError) and cause.__cause__:
            cause = cause.__cause__
        raise cause from None


def checked_grids(chain: Chain, outline: Outline, accuracy: float, refinement: Refinement) -> Grids:
    """The grids for one pass, unless they are past the limits."""
    return _checked(_plan(chain, outline, accuracy, refinement)).grids


def _plan(chain: Chain, outline: Outline, accuracy: float, refinement: Refinement) -> _Plan:
    if not (outline.growth[0] <= MAX_GROWTH and math.isfinite(outline.amplitude)):
        raise FgtError(
            f"a payoff's log moves by {outline.growth[0]:.3g} over one standard deviation of the state, past the "
            f"limit of {MAX_GROWTH:g}; check that the volatilities are absolute (0.01 is 100 bp a year)"
        )
    dates, factors = chain.decay.shape
    grids = plan_grids(
        chain, outline, choose_resolution(accuracy, outline.amplitude, dates, factors, *refinement)
    )
    return _Plan(refinement, grids, *count_nodes(grids, outline.growth))


def _checked(plan: _Plan) -> _Plan:
    if plan.cost() == math.inf:
        raise FgtError(
            f"this tolerance needs {plan.largest:.2g} nodes on one date and {plan.total:.2g} in all, past the limits "
            f"of {MAX_GRID_NODES:.0e} and {MAX_TOTAL_NODES:.0e}; use a looser tolerance or fewer exercise dates"
        )
    return plan


@kernel
def count_nodes(grids: Grids, growth: Floats) -> tuple[float, float]:
    """The most nodes on one date, and their sum.

    Between its passes the transform holds one grid's first axes with the next grid's others; that counts too.
    A box so slanted that the payoffs' exponentials would leave the range of a double counts as infinite.
    """
    largest = total = 0.0
    for date in range(len(grids)):
        own, later = grids[date]["sizes"], grids[min(date + 1, len(grids) - 1)]["sizes"]
        length = float(own[0])
        nodes = max(length * own[1] * own[2], length * own[1] * later[2], length * later[1] * later[2])
        standard = grids[date]["standard"]
        for axis in range(grids[date]["factors"]):
            reach = (
                own[axis]
                / 2
                * math.sqrt(standard[0, axis] ** 2 + standard[1, axis] ** 2 + standard[2, axis] ** 2)
            )
            nodes = nodes if growth[date] * reach < _MAX_EXPONENT else math.inf
        largest, total = max(largest, nodes), total + nodes
    return largest, total
