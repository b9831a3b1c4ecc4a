"""Whether a grid's lines were close enough for the boundary that they found.

The sum across lines converges like exp(-2 pi^2 / gap^2) in the gap between the roots on neighbouring lines.
Where a line grazes the boundary, or the boundary runs between two lines, the kink counts in full.
"""

import math

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel, lean_kernel
from ql_fgt._base.matrices import applied, as_matrix, dot
from ql_fgt._induction.exercise import HIGH, LINE, LOW
from ql_fgt._induction.grids import Grid, grid_shape
from ql_fgt._transform.lanes import peek

_PROBES = 4  # on each side of a line's middle, one standard deviation of the state apart
_RIM = 0.5  # this near the ellipse's edge, roots come from cutting it off, which the radius allows for
_GRAZING = 8.0  # the gap from which a kink counts in full
_NEGLIGIBLE = 50.0  # an exponent


@kernel
def boundary_doubt(intervals: Floats, gain: Floats, spans: Ints, grid: Grid) -> float:
    """A pessimistic size for the error of summing across the lines, in currency.

    It adds up steepness * density * exp(-2 pi^2 / gap^2) at the roots, and at probes where the choice differs
    from the next line's.
    """
    slabs, count, length = grid_shape(grid)
    standard, metric = as_matrix(grid["standard"], 0.0), grid["metric"]
    firsts = _first_intervals(intervals, count * slabs)
    doubt, rim = 0.0, (grid["radius"] - _RIM) ** 2 / 2
    for line in range(count * slabs):
        row, slab = line % count, line // count
        middle = applied(standard, (0.0, row - (count - 1) / 2, slab - (slabs - 1) / 2))
        across = (dot(middle, middle) - middle[0] ** 2) / 2
        if across > rim:
            continue
        centre = (length - 1) / 2 - middle[0] / standard[0][0]
        for neighbour in range(2 * (grid["factors"] - 1)):
            axis, side = 1 + neighbour // 2, 2 * (neighbour % 2) - 1
            if not (0 <= row + side < count if axis == 1 else 0 <= slab + side < slabs):
                continue
            other, shear = line + side * (1 if axis == 1 else count), side * metric[0, axis] / metric[0, 0]
            for interval in range(firsts[line], firsts[line + 1]):
                for column in range(LOW, HIGH + 1):
                    position = intervals[interval, column]
                    gap = _nearest(intervals, firsts, other, column, position - shear) * metric[0, 0]
                    exponent = across + ((position - centre) * standard[0][0]) ** 2 / 2
                    if exponent < rim:
                        doubt += _share(
                            intervals[interval, column + 2] / 2, gap, metric[axis, axis], exponent
                        )
            for probe in range(-_PROBES, _PROBES + 1 if side > 0 else -_PROBES):
                node = math.floor(centre + probe / standard[0][0] + 0.5)
                level = math.floor(node - shear + 0.5)
                if spans[line, 0] <= node < spans[line, 1] and spans[other, 0] <= level < spans[other, 1]:
                    own, next_line = peek(gain, line * length + node), peek(gain, other * length + level)
                    if own * next_line < 0:
                        gap = min(
                            _nearest(intervals, firsts, line, LOW, float(node)),
                            _nearest(intervals, firsts, line, HIGH, float(node)),
                        )
                        steepness = abs(own - next_line) / standard[0][0]
                        doubt += _share(steepness, (gap - 1) * metric[0, 0], 0.0, across + probe**2 / 2)
    for i in range(grid["factors"]):
        doubt *= standard[i][i] / math.sqrt(2 * math.pi)
    return doubt


@inner_kernel
def _first_intervals(intervals: Floats, lines: int) -> Ints:
    """Line l has the intervals firsts[l]:firsts[l + 1]."""
    firsts = np.zeros(lines + 1, np.int64)
    for interval in range(len(intervals)):
        firsts[int(intervals[interval, LINE]) + 1] += 1
    for line in range(lines):
        firsts[line + 1] += firsts[line]
    return firsts


@lean_kernel
def _nearest(intervals: Floats, firsts: Ints, line: int, column: int, position: float) -> float:
    """How many nodes from `position` the line's nearest interval end of this kind is; at most 1e9."""
    distance = 1e9
    for interval in range(firsts[line], firsts[line + 1]):
        if abs(intervals[interval, column] - position) < distance:
            distance = abs(intervals[interval, column] - position)
    return distance


@lean_kernel
def _share(steepness: float, along: float, across: float, exponent: float) -> float:
    """A kink's spectrum falls like 1 / frequency^2, and that frequency is 2 pi / gap."""
    gap_squared = max(along, 1e-9) ** 2 + across**2
    exponent += 2 * math.pi**2 / gap_squared
    return (
        steepness * min(gap_squared, _GRAZING**2) / 4 * math.exp(-exponent) if exponent < _NEGLIGIBLE else 0.0
    )
