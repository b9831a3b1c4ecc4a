"""The error of a grid at the boundary that its lines found, by the formula of `kinks`.

The plan could only guess the boundary. Here each root gives the kink's true strength, and the roots on the
neighbouring lines give its true normal. No term is negative, so errors cannot hide by cancelling.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel, lean_kernel
from ql_fgt._base.matrices import (
    Matrix,
    Vector,
    applied,
    as_matrix,
    dot,
    lower_inverse,
    quadratic,
    scaled,
    transposed,
)
from ql_fgt._base.simd import peek
from ql_fgt._induction.exercise.intervals import HIGH, LOW, Intervals
from ql_fgt._induction.grid.grids import Grid, grid_shape
from ql_fgt._induction.grid.kinks import (
    LEAK,
    crossing_reach,
    density_edge,
    kink_error,
    line_reach,
    reaches,
    slant_error,
    slant_reach,
)

# A root within this many standard deviations of the ellipse's edge comes from truncating the grid.
_RIM = 0.5
# A line is probed this often on each side of its middle, one standard deviation of the state apart.
_PROBES = 4
_BEND = 0.1  # A larger relative change in a root's shift from line to line marks a corner.
_CLOSE = 3.0  # Where two lines' roots are within this many nodes, there is nothing between them to probe.


class _Line(NamedTuple):
    """One line of a grid, with the state's distribution along it."""

    number: int
    centre: float  # This is the position of the line's likeliest state, in nodes.
    deviation: float  # This is the state's standard deviation along the line, in nodes.
    exponent: float  # This is minus the log of the state's relative density at the centre.


class _Neighbours(NamedTuple):
    """The lines on either side of a line along one axis. A missing neighbour has the line's own number."""

    before: int
    after: int
    shear: float  # Node i on a line is level with node i - shear on the next line.


class _Duals(NamedTuple):
    """The matrices that take a normal from node indices to other coordinates."""

    to_frame: Matrix
    to_standard: Matrix


@kernel
def boundary_error(intervals: Intervals, gain: Floats, spans: Ints, grid: Grid) -> float:
    """Return a pessimistic estimate, in currency, of the error that one date's kink leaves in today's value.

    Each line adds the error at its roots, and that of any boundary which runs between it and the next line.
    """
    standard, source = as_matrix(grid["standard"], 0.0), as_matrix(grid["source"], 0.0)
    duals = _Duals(lower_inverse(transposed(source)), lower_inverse(transposed(standard)))
    firsts = np.zeros(len(spans) + 1, np.int64)
    _index_by_line(firsts, intervals)
    error, rim = 0.0, (grid["radius"] - _RIM) ** 2 / 2
    for number in range(len(spans)):
        line = _line_of(grid, standard, number)
        if line.exponent >= rim:
            continue
        in_row, in_slab = _neighbours_of(grid, source, number)
        at_roots, roots_align = _error_at_roots(intervals, firsts, line, in_row, in_slab, rim, duals, grid)
        error += at_roots
        for axis in range(1, grid["factors"]):
            _, other, shear = in_row if axis == 1 else in_slab
            if not roots_align or firsts[number + 1] - firsts[number] != firsts[other + 1] - firsts[other]:
                error += _error_between(line, other, shear, intervals, firsts, gain, spans)
    # The errors so far are relative to the probability of a cell at the centre of the state.
    for i in range(grid["factors"]):
        error *= standard[i][i] / math.sqrt(2 * math.pi)
    return error


@lean_kernel
def _index_by_line(firsts: Ints, intervals: Intervals) -> None:
    """Fill in `firsts`, which starts as zeros, so that line l has the intervals firsts[l]:firsts[l + 1]."""
    for interval in range(len(intervals)):
        firsts[intervals[interval]["line"] + 1] += 1
    for number in range(len(firsts) - 1):
        firsts[number + 1] += firsts[number]


@lean_kernel
def _line_of(grid: Grid, standard: Matrix, number: int) -> _Line:
    """Return the state's distribution along one line of a grid."""
    (slabs, count, length), deviation = grid_shape(grid), 1 / standard[0][0]
    row, slab = number % count, number // count
    along, second, third = applied(standard, (0.0, row - (count - 1) / 2, slab - (slabs - 1) / 2))
    return _Line(number, (length - 1) / 2 - along * deviation, deviation, (second**2 + third**2) / 2)


@lean_kernel
def _neighbours_of(grid: Grid, source: Matrix, number: int) -> tuple[_Neighbours, _Neighbours]:
    """Return a line's neighbours along the grid's second axis, and along its third."""
    slabs, count, _ = grid_shape(grid)
    row, slab = number % count, number // count
    in_row = _Neighbours(number - (row > 0), number + (row + 1 < count), source[0][1] / source[0][0])
    before, after = number - count * (slab > 0), number + count * (slab + 1 < slabs)
    return in_row, _Neighbours(before, after, source[0][2] / source[0][0])


@lean_kernel
def _error_at_roots(
    intervals: Intervals,
    firsts: Ints,
    line: _Line,
    in_row: _Neighbours,
    in_slab: _Neighbours,
    rim: float,
    duals: _Duals,
    grid: Grid,
) -> tuple[float, bool]:
    """Return the error at one line's roots, and whether each root has a close one on every neighbouring line.

    A root adds  steepness * exp(-exponent) * (its error per unit of steepness),  unless its exponent is past `rim`.
    """
    error, roots_align = 0.0, True
    for interval in range(firsts[line.number], firsts[line.number + 1]):
        for end in range(LOW, HIGH + 1):
            root = intervals[interval]["ends"][end]
            exponent = line.exponent + ((root - line.centre) / line.deviation) ** 2 / 2
            if exponent < rim:
                share, aligns = _error_at_root(
                    intervals, firsts, line, in_row, in_slab, end, root, duals, grid
                )
                error += intervals[interval]["steepness"][end] * math.exp(-exponent) * share
                roots_align &= aligns
    return error, roots_align


@lean_kernel
def _error_at_root(
    intervals: Intervals,
    firsts: Ints,
    line: _Line,
    in_row: _Neighbours,
    in_slab: _Neighbours,
    end: int,
    root: float,
    duals: _Duals,
    grid: Grid,
) -> tuple[float, bool]:
    """Return one root's error per unit of steepness, and whether it has a close root on every neighbouring line.

    The root's shifts from line to line give the boundary's normal there.
    """
    most = _grazing_shift(intervals, firsts, line, root)
    by_row, least_by_row = _shifts(intervals, firsts, line.number, in_row, end, root, most)
    by_slab, least_by_slab = _shifts(intervals, firsts, line.number, in_slab, end, root, most)
    grazes = max(abs(by_row), abs(by_slab)) >= most
    bends = abs(by_row - least_by_row) > _BEND * abs(by_row)
    by_index, error = (1.0, in_row.shear - by_row, in_slab.shear - by_slab), 0.0
    # On interpolated lines the error peaks where the root stands still, as the noise runs along it.
    for _ in range(2 if grid["source"][0, 0] > grid["coarsest"][0] else 1):
        error = max(error, _error_along(by_index, grazes, bends, duals.to_frame, duals.to_standard, grid))
        by_index = 1.0, in_row.shear - least_by_row, in_slab.shear - least_by_slab
    return error, abs(by_row) < _CLOSE and abs(by_slab) < _CLOSE


@lean_kernel
def _grazing_shift(intervals: Intervals, firsts: Ints, line: _Line, root: float) -> float:
    """Return the shift from line to line, in nodes, that is assigned to a root where the line grazes the boundary.

    It is one standard deviation of the state. But a short interval, such as a ripple makes, cannot err by more than it
    is worth, so the shift is at most twice the distance to the next root.
    """
    return max(min(line.deviation, 2 * _to_other_root(intervals, firsts, line.number, root)), 2 * _CLOSE)


@lean_kernel
def _to_other_root(intervals: Intervals, firsts: Ints, line: int, point: float) -> float:
    """Return the distance in nodes from a point to the nearest root on its line, other than the point itself."""
    nodes = math.inf
    for interval in range(firsts[line], firsts[line + 1]):
        for end in range(LOW, HIGH + 1):
            apart = abs(intervals[interval]["ends"][end] - point)
            nodes = min(nodes, apart) if apart > 0 else nodes
    return nodes


@lean_kernel
def _shifts(
    intervals: Intervals, firsts: Ints, line: int, beside: _Neighbours, end: int, root: float, most: float
) -> tuple[float, float]:
    """Return the largest and the smallest shift, in nodes, of a root between its line and the two beside it.

    On each neighbour, the shift is to the nearest root at the same `end` of an interval. A neighbour with no such root
    within `most` nodes gives the shift `most`, which means that the line grazes the boundary.
    """
    low, high = math.inf, -math.inf
    for side in range(-1, 2, 2):
        other, nearest = beside.after if side > 0 else beside.before, most
        for interval in range(firsts[other], firsts[other + 1]):
            shift = side * (intervals[interval]["ends"][end] - root) + beside.shear
            nearest = shift if abs(shift) < abs(nearest) else nearest
        if other != line:
            low, high = min(low, nearest), max(high, nearest)
    if low > high:
        return 0.0, 0.0
    return low if -low > high else high, min(max(low, 0.0), high)


@lean_kernel
def _error_along(
    by_index: Vector, grazes: bool, bends: bool, to_frame: Matrix, to_standard: Matrix, grid: Grid
) -> float:
    """Return a root's error per unit of the gain's steepness, before the state's density is applied.

    `by_index` is the boundary's normal in node indices, scaled to be 1 along the lines.
    """
    standard = applied(to_standard, by_index)
    # This is the distance that one node on a line moves along the normal, in deviations of the state.
    node = 1 / math.sqrt(dot(standard, standard))
    normal = scaled(node, applied(to_frame, by_index))
    incoming = math.sqrt(dot(normal, normal))
    summed, interpolated = reaches(incoming, math.sqrt(quadratic(as_matrix(grid["outgoing"], 0.0), normal)))
    error, edge = 0.0, density_edge(incoming, grid["fresh"], grid["lingering"])
    # Where a line grazes the boundary, the normal is perpendicular to it, so nothing along it damps the error.
    slant = 0.0 if grazes else slant_reach(abs(normal[0]), grid["source"][0, 0])
    for axis in range(grid["factors"]):
        spacing = grid["source"][axis, axis]
        moved = abs(normal[axis]) * spacing
        drifted = 0.0
        if axis:
            reach = interpolated if spacing > grid["coarsest"][axis] else summed
            reach = min(reach, crossing_reach(moved, summed, node / grid["standard"][0, 0] if bends else 1.0))
        elif spacing > grid["coarsest"][axis]:
            reach = min(interpolated, math.sqrt(-math.log(LEAK)) * moved)
            # The density's edge may have drifted to the worst place in a cell. This term was fitted at rho = -1.
            drifted = moved
        else:
            reach = min(summed, line_reach(abs(normal[0])))
        error += kink_error(moved, reach, edge + drifted) + slant_error(moved, slant)
    return error / (node * node)


@lean_kernel
def _error_between(
    line: _Line, other: int, shear: float, intervals: Intervals, firsts: Ints, gain: Floats, spans: Ints
) -> float:
    """Return the error from a boundary that runs between two neighbouring lines without crossing them.

    It shows where the lines' exercise decisions differ far from any root, and its kink then counts in full.
    """
    error, length = 0.0, gain.shape[2]
    for probe in range(-_PROBES, _PROBES + 1):
        node = math.floor(line.centre + probe * line.deviation + 0.5)
        level = math.floor(node - shear + 0.5)
        if (
            spans[line.number, 0] <= node < spans[line.number, 1]
            and spans[other, 0] <= level < spans[other, 1]
        ):
            own, across = peek(gain, line.number * length + node), peek(gain, other * length + level)
            if (
                own * across < 0
                and _to_other_root(intervals, firsts, line.number, float(node)) > line.deviation
            ):
                error += (
                    abs(own - across) * line.deviation / 12 * math.exp(-line.exponent - probe * probe / 2)
                )
    return error
