"""One backward step, which every driver of the induction loops over.

On a date's grid, with H the value of holding on and G a right's payoff,

    V = H + (G - H) * [owner * (G - H) > 0],        H on the date before = E[V].

`exercise_right` is the first equation and `hold_before` the second. The drivers are `backward.GridScheme` in Python,
and the compiled loops of `single_call` and `adjoint.compiled_gradients`.
"""

from typing import NamedTuple

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._base.simd import peek, poke
from ql_fgt._induction.exercise.intervals import (
    Intervals,
    add_on_intervals,
    gaining_intervals,
    line_spans,
    trim,
)
from ql_fgt._induction.grid.grids import Grid, Grids, shape_before, step_map
from ql_fgt._induction.grid.sums import grid_sum
from ql_fgt._model.payoffs import Exponentials
from ql_fgt._transform.lattice.lattice_transform import lattice_transform


class Exercised(NamedTuple):
    """What exercising one right leaves behind, for the error estimate and for the adjoint."""

    intervals: Intervals  # The right is exercised on these.
    gain: Floats  # This is G - H, in the grid's shape.
    spans: Ints  # (lines, 2) the nodes of each line that are inside the ellipse


@kernel
def exercise_right(
    values: Floats, payoff: Floats, hold: Floats, owner: int, less_payoff: bool, spans: Ints
) -> Exercised:
    """Add one right's gain to `values` where it is exercised, and zero them outside the ellipse.

    `values` starts as the hold value, and may be the same array if the date has no other right. With `less_payoff`
    it ends as V - G, as `increments` explains. `payoff` is overwritten with the gain.
    """
    intervals = gaining_intervals(payoff, hold, owner, spans)
    for node in range(values.size if less_payoff else 0):
        poke(values, node, -peek(payoff, node))
    add_on_intervals(values, payoff, intervals, spans)
    trim(values, spans)
    return Exercised(intervals, payoff, spans)


@inner_kernel
def exercise_flows(
    values: Floats, terms: Exponentials, right: int, owner: int, less_payoff: bool, grid: Grid
) -> Exercised:
    """Apply `exercise_right` in place for a date's only right, whose payoff is a sum of exponentials."""
    spans = line_spans(grid)
    payoff = grid_sum(terms, terms.offsets[right], terms.offsets[right + 1], grid, spans)
    return exercise_right(values, payoff, values, owner, less_payoff, spans)


@kernel
def hold_before(values: Floats, grids: Grids, date: int) -> Floats:
    """Return the continuation value on the grid before `date`, which is the conditional expectation of `values`."""
    return lattice_transform(values, step_map(grids, date), shape_before(grids, date))
