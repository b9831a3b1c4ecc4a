"""The exercise boundary that a grid's lines found: its points, and whether the lines were close enough."""

import math

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._induction.exercise import HIGH, LINE, LOW
from ql_fgt._induction.grids import Grid, grid_shape


@kernel
def boundary_doubt(intervals: Floats, grid: Grid) -> float:
    """A pessimistic size, in currency, for the error of summing across the lines.

    The sum converges like exp(-2 pi^2 / gap^2) in the gap between the roots on neighbouring lines. Where a
    line grazes the boundary its neighbour has no such root, and the kink counts in full.
    """
    slabs, count, length = grid_shape(grid)
    standard, metric = grid["standard"], grid["metric"]
    factors = grid["factors"]
    firsts = np.zeros(count * slabs + 1, np.int64)  # line l has the intervals firsts[l]:firsts[l + 1]
    for interval in range(len(intervals)):
        firsts[int(intervals[interval, LINE]) + 1] += 1
    for line in range(count * slabs):
        firsts[line + 1] += firsts[line]
    doubt = 0.0
    for interval in range(len(intervals)):
        line = int(intervals[interval, LINE])
        row, slab = line % count - (count - 1) / 2, line // count - (slabs - 1) / 2
        for column in range(LOW, HIGH + 1):
            position, steepness = intervals[interval, column], intervals[interval, column + 2]
            if steepness == 0:
                continue
            gap = 1e-9
            for neighbour in range(2 * (factors - 1)):
                axis, side = 1 + neighbour // 2, 2 * (neighbour % 2) - 1
                other = min(max(line + side * (1 if axis == 1 else count), 0), count * slabs - 1)
                level = position - side * metric[0, axis] / metric[0, 0]
                along = _nearest(intervals, firsts[other], firsts[other + 1], column, level) * metric[0, 0]
                gap = max(gap, along**2 + metric[axis, axis] ** 2)
            node = position - (length - 1) / 2
            exponent = 2 * math.pi**2 / gap
            for i in range(factors):
                exponent += (standard[i, 0] * node + standard[i, 1] * row + standard[i, 2] * slab) ** 2 / 2
            if exponent < 50:
                doubt += steepness * math.exp(-exponent)
    for i in range(factors):
        doubt *= standard[i, i] / math.sqrt(2 * math.pi)
    return doubt


@inner_kernel
def _nearest(intervals: Floats, first: int, stop: int, column: int, position: float) -> float:
    distance = 1e9
    for interval in range(first, stop):
        distance = min(distance, abs(intervals[interval, column] - position))
    return distance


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
