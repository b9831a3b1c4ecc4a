"""The exercise boundary that a grid's lines found."""

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._induction.exercise.intervals import HIGH, LINE, LOW
from ql_fgt._induction.grid.grids import Grid


def boundary_states(intervals: Floats, grid: Grid, reach: float) -> Floats:
    """The roots within `reach` standard deviations of the state's mean, as states; shape (points, factors)."""
    sizes, factors = grid["sizes"], grid["factors"]
    interval, end = np.nonzero(intervals[:, HIGH + 1 :] > 0)
    lines = intervals[interval, LINE]
    indices = (
        np.column_stack([intervals[interval, LOW + end], lines % sizes[1], lines // sizes[1]])
        - (sizes - 1) / 2
    )
    inside = np.linalg.norm(indices @ grid["standard"].T, axis=1) <= reach
    return np.asarray(indices[inside] @ grid["basis"][:factors].T)
