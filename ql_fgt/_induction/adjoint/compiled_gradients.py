"""The loop of `Gradients` in one call that never takes the GIL, for one right a date and no coupons.

This is a second route, kept for speed. A trade's risk makes over a hundred short calls otherwise, and each hands the
GIL over: two threads then take longer over a book than one does.
"""

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel
from ql_fgt._base.simd import peek, poke
from ql_fgt._induction.adjoint.state_prices import arriving_prices
from ql_fgt._induction.adjoint.step_gradients import arriving_with_hessian
from ql_fgt._induction.exercise.intervals import add_on_intervals
from ql_fgt._induction.grid.grids import Grids, grid_shape
from ql_fgt._induction.grid.sums import add_moments
from ql_fgt._induction.step import exercise_flows, hold_before
from ql_fgt._model.payoffs import Exponentials

# The size is limited because all dates' values are kept, and Ctrl-C is not seen during the call.
MOST_NODES = 5_000_000


@kernel
def add_gradients(
    totals: Floats, by_state: Floats, hessians: Floats, terms: Exponentials, owners: Ints, grids: Grids
) -> None:
    """Fill in the arrays of `TermGradients`, and those of `StepGradients` unless `hessians` is empty."""
    values, kept = np.zeros(grid_shape(grids[-1])), []
    for date in range(len(grids) - 1, -1, -1):
        intervals, _, spans = exercise_flows(values, terms, date, owners[date], False, grids[date])
        kept.append((values, intervals, spans))
        values = hold_before(values, grids, date)
    waiting = np.ones((1, 1, 1))
    for date in range(len(grids)):
        values, intervals, spans = kept.pop()
        if len(hessians):
            waiting = arriving_with_hessian(hessians[date], values, waiting, grids, date, spans)
        else:
            waiting = arriving_prices(waiting, grids, date, spans)
        exercised = np.zeros(values.shape)
        add_on_intervals(exercised, waiting, intervals, spans)
        add_moments(
            totals, by_state, terms, terms.offsets[date], terms.offsets[date + 1], grids[date], exercised
        )
        for node in range(waiting.size):
            poke(waiting, node, peek(waiting, node) - peek(exercised, node))
