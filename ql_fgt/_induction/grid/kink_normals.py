"""The normals of the exercise boundaries on and next to a date, and the spacing that its grid needs along each.

Everything here is in the coordinates that whiten the incoming step, so a normal's length is that step's deviation along
it. Normals are scaled so that the state's deviation along them is 1. A normal's `size` is that deviation before the
scaling, in currency.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import lean_kernel
from ql_fgt._base.matrices import (
    IDENTITY,
    ZERO,
    Matrix,
    Vector,
    applied,
    as_vector,
    dot,
    plus,
    quadratic,
    scaled,
)
from ql_fgt._induction.grid.grids import Grid
from ql_fgt._induction.grid.kinks import density_edge, line_reach, reaches, widest_crossing, widest_spacing

# The last four fields are the widest spacings allowed along the normal. They apply to an axis that resolves the kernel,
# to one that is interpolated, to an axis from line to line, and to the nodes on a line if `line_reach` is to cost no
# more.
_FIELDS = ("size", "summed", "interpolated", "across", "unfiltered")
KINK_NORMAL = np.dtype([("normal", np.float64, 3), *((field, np.float64) for field in _FIELDS)])
KinkNormals = NDArray[np.void]
# These were fitted so that, at rho = -1, a pass's error estimate is near what the plan expected.
_MOST_TURNING = 8.0
_TURNING_POWER = 2.25
BETWEEN_SIDES = 3  # `add_between` adds at most this many normals.


class View(NamedTuple):
    """What one date's grid is planned from, in whitened coordinates. The first three matrices are covariances."""

    state: Matrix
    outgoing: Matrix  # This is the covariance of the next step's noise, mapped back to this date.
    finest: Matrix  # This is the covariance of the product of both steps' kernels.
    precision: Matrix  # the inverse of `state`
    smooth: Matrix  # the precision of what must be resolved in every direction
    step: Matrix  # This maps a state to the mean on the next date, in the frame of that date's grid.
    # These spacings, along the axes of that frame, are fine enough to sample the next step's result.
    widest_targets: Vector
    factors: int
    kink_error: float  # as in `Resolution`
    # This multiplies `kink_error` where no noise damps a kink, so that the error is only a power of the spacing.
    slack: float
    usual_side: float  # as in `Resolution`
    closer_nodes: float  # as in `Resolution`, at the date's level of refinement
    closer_lines: float


@lean_kernel
def add_sides(kink_normals: KinkNormals, count: int, normals: Floats, to_white: Matrix, view: View) -> int:
    """Append a boundary's normals, shape (sides, factors), after the first `count` rows, and return the new count."""
    for side in range(len(normals)):
        count = _add(kink_normals, count, applied(to_white, as_vector(normals[side])), view)
    return count


@lean_kernel
def add_between(kink_normals: KinkNormals, count: int, one: Vector, other: Vector, view: View) -> int:
    """Append up to three normals between `one` and `other`, and return the new count.

    Around a corner the boundary takes every normal between those of its sides. The three are the middle one, and those
    that the incoming and the outgoing step damp least.
    """
    turn, middle = plus(other, scaled(-1.0, one)), 1 / (1 + math.sqrt(dot(other, other) / dot(one, one)))
    count = _add(kink_normals, count, plus(one, scaled(middle, turn)), view)
    for outgoing in range(2):
        noise = view.outgoing if outgoing else IDENTITY
        share = -dot(one, applied(noise, turn)) / quadratic(noise, turn)
        if 0 < share < 1:
            count = _add(kink_normals, count, plus(one, scaled(share, turn)), view)
    return count


@lean_kernel
def _add(kink_normals: KinkNormals, count: int, normal: Vector, view: View) -> int:
    """Append one normal, unless the state does not move along it, and return the new count."""
    variance = quadratic(view.state, normal)
    if not 0 < variance < math.inf:
        return count
    row, kink_normals[count]["size"] = kink_normals[count]["normal"], math.sqrt(variance)
    row[0], row[1], row[2] = scaled(1 / math.sqrt(variance), normal)
    return count + 1


@lean_kernel
def set_spacings(kink_normals: KinkNormals, own: int, later: int, view: View, grid: Grid) -> None:
    """Fill in the widest spacings along each normal.

    The first `own` normals are the date's own, those up to `later` are the next date's, and the rest are the previous
    date's.

    The continuation value is rough along the next date's normals, unless the outgoing step smooths it. The density is
    rough along the previous date's normals, unless the incoming step smooths it. Each normal counts as if the whole
    kink had it, unless the noise is nearly parallel to it: the boundary is then expected to turn through it quickly.
    """
    widest = 0.0
    for place in range(own):
        normal = as_vector(kink_normals[place]["normal"])
        widest = max(widest, math.sqrt(dot(normal, normal)))
    # This spacing is allowed even if no noise damps the kink.
    least = widest_spacing(view.kink_error, 0.0, 0.0)
    for place in range(len(kink_normals)):
        row, normal = kink_normals[place], as_vector(kink_normals[place]["normal"])
        incoming, outgoing = math.sqrt(dot(normal, normal)), math.sqrt(quadratic(view.outgoing, normal))
        if place >= later:
            outgoing = max(incoming, outgoing)
        elif place >= own:
            incoming = max(incoming, outgoing)
        turning = min(max(1.0, widest / (incoming + least)), _MOST_TURNING)
        error = allowed_error(row["size"], view) * turning**_TURNING_POWER
        edge = density_edge(incoming, grid["fresh"], grid["lingering"])
        summed, interpolated = reaches(incoming, outgoing)
        undamped = widest_spacing(error * view.slack, 0.0, edge) if view.slack > 1 else 0.0
        row["summed"] = max(widest_spacing(error, summed, edge), undamped)
        row["across"] = widest_crossing(row["summed"], summed)
        row["unfiltered"] = line_reach(row["summed"]) / summed
        row["interpolated"] = max(widest_spacing(error, interpolated, edge), undamped)


@lean_kernel
def allowed_error(size: float, view: View) -> float:
    """Return the error allowed per unit of kink strength, for a side of this size.

    A small side, such as that between two dates a day apart, has a weak kink and is allowed more.
    """
    return view.kink_error * max(1.0, view.usual_side / size)


@lean_kernel
def outer_sides(kink_normals: KinkNormals, state: Matrix) -> tuple[Vector, Vector]:
    """Return the two normals that are farthest apart, scaled to their sizes, or zeros if there are no normals.

    One is the farthest from the first normal, and the other is the farthest from that one.
    """
    if len(kink_normals) == 0:
        return ZERO, ZERO
    one = _farthest(kink_normals, as_vector(kink_normals[0]["normal"]), state)
    return one, _farthest(kink_normals, one, state)


@lean_kernel
def _farthest(kink_normals: KinkNormals, normal: Vector, state: Matrix) -> Vector:
    """Return the normal that makes the widest angle with `normal`, scaled to its size."""
    farthest, least, measure = 0, math.inf, applied(state, normal)
    for place in range(len(kink_normals)):
        cosine = dot(as_vector(kink_normals[place]["normal"]), measure)
        if cosine < least:
            farthest, least = place, cosine
    return scaled(kink_normals[farthest]["size"], as_vector(kink_normals[farthest]["normal"]))
