"""Meeting an accuracy: one pass where the grids are known to be fine enough, finer ones until they agree if not."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._induction.chain import Chain
from ql_fgt._induction.grids import Grids
from ql_fgt._induction.outline import Outline
from ql_fgt._induction.planning import plan_grids
from ql_fgt._induction.resolution import choose_resolution

MAX_GRID_NODES = 30_000_000
MAX_TOTAL_NODES = 4_000_000_000
_MAX_GROWTH = 10.0


class Solution(NamedTuple):
    value: float
    grids: Grids
    level: int  # how often the grids were refined


def solve(
    chain: Chain, outline: Outline, accuracy: float, run: Callable[[Grids], tuple[float, float]]
) -> Solution:
    """Today's value to an absolute `accuracy`. `run(grids)` returns one pass's value and its doubt.

    The doubt is that of `boundary_doubt`, or infinite if the payoffs have kinks of their own. Errors then fall
    like a power of the spacing, and erratically, so one close pair of passes is not taken as proof.
    """
    values: list[float] = []
    level = 0
    while True:
        grids = checked_grids(chain, outline, accuracy, level)
        value, doubt = run(grids)
        if not math.isfinite(value):
            raise FgtError("the payoffs overflow on the grid; check the model's volatilities and the amounts")
        values.append(value)
        if (doubt < accuracy / 2 and not grids["thinned"].any()) or _have_settled(values, accuracy):
            return Solution(value, grids, level)
        level += 1


def _have_settled(values: list[float], accuracy: float) -> bool:
    changes = [abs(after - before) / accuracy for before, after in itertools.pairwise(values)]
    if len(changes) < 2:
        return bool(changes) and changes[-1] < 0.01
    return changes[-1] < 0.3 and changes[-2] < 1


def checked_grids(chain: Chain, outline: Outline, accuracy: float, level: int) -> Grids:
    """The grids for one pass, unless they are past the limits."""
    if not (outline.growth[0] <= _MAX_GROWTH and math.isfinite(outline.amplitude)):
        raise FgtError(
            f"a payoff's log moves by {outline.growth[0]:.3g} over one standard deviation of the state, past the "
            f"limit of {_MAX_GROWTH:g}; check that the volatilities are absolute (0.01 is 100 bp a year)"
        )
    dates, factors = chain.decay.shape
    grids = plan_grids(chain, outline, choose_resolution(accuracy, outline.amplitude, dates, factors, level))
    sizes = grids["sizes"]
    if float(sizes.max()) ** factors > min(MAX_GRID_NODES, MAX_TOTAL_NODES / dates):
        _check_sizes(sizes.astype(float))
    return grids


def _check_sizes(sizes: Floats) -> None:
    nodes = sizes.prod(axis=1)
    # Between its passes the transform holds one grid's leading axes with the next grid's others.
    between = [sizes[:-1, :done].prod(axis=1) * sizes[1:, done:].prod(axis=1) for done in (1, 2)]
    largest = np.concatenate([nodes, *between]).max()
    if largest > MAX_GRID_NODES or nodes.sum() > MAX_TOTAL_NODES:
        raise FgtError(
            f"this tolerance needs {largest:.2g} nodes on one date and {nodes.sum():.2g} in all, past the limits of "
            f"{MAX_GRID_NODES:.0e} and {MAX_TOTAL_NODES:.0e}; use a looser tolerance or fewer exercise dates"
        )
