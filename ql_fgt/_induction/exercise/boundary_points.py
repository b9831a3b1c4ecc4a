"""The exercise boundary that a grid's lines found."""

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._induction.exercise.intervals import Intervals
from ql_fgt._induction.grid.grids import Grid


def boundary_states(intervals: Intervals, grid: Grid, reach: float) -> Floats:
    """Return the states, shape (points, factors), of the roots within `reach` standard deviations of the mean."""
    sizes, factors = grid["sizes"], grid["factors"]
    interval, end = np.nonzero(intervals["steepness"] > 0)
    slab, row = np.divmod(intervals["line"][interval], sizes[1])
    indices = np.column_stack([intervals["ends"][interval, end], row, slab]) - (sizes - 1) / 2
    inside = np.linalg.norm(indices @ grid["standard"].T, axis=1) <= reach
    return np.asarray(indices[inside] @ grid["basis"][:factors].T)
