"""The first pass of `Problem.solve`, for many contracts in one call that never takes the GIL.

This is a second route, kept for speed. On small grids the Python between the kernels costs as much as they do: an
annual Bermudan takes 1.7 times as long by `Problem.solve`, whose threads wait for the GIL at every call. This route
runs the same kernels, and leaves whatever has coupons, shares a date, is large or needs a second pass to that one.
"""

import math

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._induction.exercise.boundary_error import boundary_error
from ql_fgt._induction.grid.grids import GRID, Grids, grid_shape
from ql_fgt._induction.linear_options import DATES, LinearOption, PackedOptions, Planned, lay_out, unpacked
from ql_fgt._induction.pass_setup import set_up_pass
from ql_fgt._induction.refinement import Pass
from ql_fgt._induction.steering import steer
from ql_fgt._induction.step import exercise_flows, hold_before

_MOST_NODES = 120_000_000  # So many planned nodes take under a second, during which Ctrl-C is not seen.
_LARGEST_GRID = 5_000_000  # A larger grid is left to `Planner.hopeful_grids`.


def first_passes(options: list[LinearOption]) -> list[Pass | None]:
    """Return each option's first pass, or None if it is left to `Problem.solve`.

    All the models have the same number of factors.
    """
    packed = PackedOptions.of(options)
    grids, values = np.zeros(len(packed.times), GRID), np.empty(len(options))
    _pass_each(values, grids, packed)
    return [
        Pass(value, grids[own]) if math.isfinite(value) else None
        for value, own in zip(values.tolist(), packed.slices(DATES), strict=True)
    ]


@kernel
def _pass_each(values: Floats, grids: Grids, options: PackedOptions) -> None:
    """Fill in each option's value and grids. The value is NaN if the option is left to `Problem.solve`."""
    for k in range(len(values)):
        option, own = unpacked(options, k), grids[options.starts[DATES, k] : options.starts[DATES, k + 1]]
        planned = lay_out(own, option)
        is_small = planned.nodes <= _MOST_NODES and planned.largest <= _LARGEST_GRID
        values[k] = _first_pass(own, planned, option.owners, option.accuracy) if is_small else math.nan


@inner_kernel
def _first_pass(grids: Grids, planned: Planned, owners: Ints, accuracy: float) -> float:
    """Return one option's value from a first pass, and fill in its grids' errors."""
    layout = planned.layout
    terms, less_payoff, first_payoff, steering = set_up_pass(
        planned.terms, planned.date_offsets, grids, layout, accuracy
    )
    values = np.zeros(grid_shape(grids[-1]))
    for date in range(len(grids) - 1, -1, -1):
        intervals, gain, spans = exercise_flows(values, terms, date, owners[date], less_payoff, grids[date])
        grids[date]["error"] = boundary_error(intervals, gain, spans, grids[date])
        steer(grids, date, steering, layout)
        values = hold_before(values, grids, date)
    return float(first_payoff + values[0, 0, 0])
