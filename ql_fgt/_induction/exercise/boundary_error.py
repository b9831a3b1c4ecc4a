"""Whether a grid's lines were close enough for the boundary that they found.

The sum across lines converges like exp(-2 pi^2 / gap^2) in the gap between the roots on neighbouring lines.
Where a line grazes the boundary, or the boundary runs between two lines, the kink counts in full.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel, lean_kernel
from ql_fgt._base.matrices import applied, as_matrix
from ql_fgt._base.simd import peek
from ql_fgt._induction.exercise.intervals import HIGH, LOW, Intervals
from ql_fgt._induction.grid.grids import Grid, grid_shape

_PROBES = 4  # on each side of a line's middle, one standard deviation of the state apart
_RIM = 0.5  # this near the ellipse's edge, roots come from cutting it off, which the radius allows for
_GRAZING = 8.0  # the gap from which a kink counts in full
_CLOSE = 2.0  # between lines whose roots are this close, there is nothing to probe
_FAR = 1e9
_NEGLIGIBLE = 50.0  # an exponent


class _Pair(NamedTuple):
    """A line and one of its neighbours. Lengths are in units of the finest feature."""

    line: int
    other: int
    spacing: float  # between nodes on a line
    distance: float  # between the lines
    shear: float  # node i on the line is level with node i - shear on the other
    centre: float  # the line's likeliest node
    deviation: float  # of the state along the line, in nodes
    exponent: float  # minus the log of the state's relative density at the centre


@kernel
def boundary_error(intervals: Intervals, gain: Floats, spans: Ints, grid: Grid) -> float:
    """A pessimistic size for the error of summing across the lines, in currency."""
    slabs, count, length = grid_shape(grid)
    standard, metric = as_matrix(grid["standard"], 0.0), as_matrix(grid["metric"], 0.0)
    firsts, factors = _first_intervals(intervals, count * slabs), grid["factors"]
    error, rim, deviation = 0.0, (grid["radius"] - _RIM) ** 2 / 2, 1 / standard[0][0]
    for line in range(count * slabs):
        row, slab = line % count, line // count
        along, second, third = applied(standard, (0.0, row - (count - 1) / 2, slab - (slabs - 1) / 2))
        centre, exponent = (length - 1) / 2 - along * deviation, (second**2 + third**2) / 2
        for neighbour in range(2 * (factors - 1) if exponent < rim else 0):
            axis, side = 1 + neighbour // 2, 2 * (neighbour % 2) - 1
            if 0 <= row + side < count if axis == 1 else 0 <= slab + side < slabs:
                other, shear = (
                    line + side * (1 if axis == 1 else count),
                    side * metric[0][axis] / metric[0][0],
                )
                pair = _Pair(
                    line, other, metric[0][0], metric[axis][axis], shear, centre, deviation, exponent
                )
                at_roots, alike = _error_at_roots(pair, intervals, firsts, rim)
                error += (
                    at_roots
                    if alike or side < 0
                    else at_roots + _error_at_probes(pair, intervals, firsts, gain, spans)
                )
    for i in range(factors):
        error *= standard[i][i] / math.sqrt(2 * math.pi)
    return error


@lean_kernel
def _error_at_roots(pair: _Pair, intervals: Intervals, firsts: Ints, rim: float) -> tuple[float, bool]:
    """The error at the line's roots, and whether the other line's intervals are much the same."""
    first, stop = firsts[pair.line], firsts[pair.line + 1]
    error, alike = 0.0, stop - first == firsts[pair.other + 1] - firsts[pair.other]
    for interval in range(first, stop):
        for end in range(LOW, HIGH + 1):
            position = intervals[interval]["ends"][end]
            gap = _nearest(intervals, firsts, pair.other, end, position - pair.shear) * pair.spacing
            exponent = pair.exponent + ((position - pair.centre) / pair.deviation) ** 2 / 2
            alike &= gap < _CLOSE
            if exponent < rim:
                error += _share(intervals[interval]["steepness"][end] / 2, gap, pair.distance, exponent)
    return error, alike


@lean_kernel
def _error_at_probes(pair: _Pair, intervals: Intervals, firsts: Ints, gain: Floats, spans: Ints) -> float:
    """Where the two lines' choices differ far from any root, the boundary runs between them."""
    line, other, length = pair.line, pair.other, gain.shape[2]
    error = 0.0
    for probe in range(-_PROBES, _PROBES + 1):
        node = math.floor(pair.centre + probe * pair.deviation + 0.5)
        level = math.floor(node - pair.shear + 0.5)
        if spans[line, 0] <= node < spans[line, 1] and spans[other, 0] <= level < spans[other, 1]:
            own, across = peek(gain, line * length + node), peek(gain, other * length + level)
            if own * across < 0:
                nodes = _FAR
                for end in range(LOW, HIGH + 1):
                    nodes = min(nodes, _nearest(intervals, firsts, line, end, float(node)))
                steepness = abs(own - across) * pair.deviation
                error += _share(steepness, (nodes - 1) * pair.spacing, 0.0, pair.exponent + probe**2 / 2)
    return error


@inner_kernel
def _first_intervals(intervals: Intervals, lines: int) -> Ints:
    """Line l has the intervals firsts[l]:firsts[l + 1]."""
    firsts = np.zeros(lines + 1, np.int64)
    for interval in range(len(intervals)):
        firsts[intervals[interval]["line"] + 1] += 1
    for line in range(lines):
        firsts[line + 1] += firsts[line]
    return firsts


@lean_kernel
def _nearest(intervals: Intervals, firsts: Ints, line: int, end: int, position: float) -> float:
    """How many nodes from `position` the line's nearest interval end of this kind is, or `_FAR`."""
    distance = _FAR
    for interval in range(firsts[line], firsts[line + 1]):
        if intervals[interval]["ends"][end] == position:  # two ends that both run off the grid
            return 0.0
        if abs(intervals[interval]["ends"][end] - position) < distance:
            distance = abs(intervals[interval]["ends"][end] - position)
    return distance


@lean_kernel
def _share(steepness: float, along: float, across: float, exponent: float) -> float:
    """steepness * density * exp(-2 pi^2 / gap^2), times gap^2 as a kink's spectrum falls like 1 / frequency^2."""
    gap_squared = max(along, 1e-9) ** 2 + across**2
    exponent += 2 * math.pi**2 / gap_squared
    return (
        steepness * min(gap_squared, _GRAZING**2) / 4 * math.exp(-exponent) if exponent < _NEGLIGIBLE else 0.0
    )
