"""The candidate directions for a grid's lines."""

import math

from ql_fgt._base.jit import lean_kernel
from ql_fgt._base.matrices import IDENTITY, Matrix, Vector, applied, dot, plus, quadratic, scaled, unit
from ql_fgt._induction.grid.kink_normals import View

# Lines along the bisector of a wedge's sides cross each side once, and neither at a grazing angle. These three choices
# measure angles in different metrics, which disagree where the noise is nearly of lower rank than the state.
ROUND_KERNELS, ROUND_NOISE, ROUND_STATE = range(3)
ALONG_NOISE = 3  # These lines follow the state's narrowest axis, which gives an upright box.
# Sides that are nearly opposite bound a strip, and their bisector runs almost along both. These two cross it.
ACROSS_STRIP, STRIP_ALONG_NOISE = 4, 5
DIRECTIONS = 6
_LEAST_COSINE = 0.15  # This floor keeps a grid's box to at most about 7 times the nodes of an upright one.


@lean_kernel
def line_direction(choice: int, one: Vector, other: Vector, view: View) -> Vector:
    """Return the unit direction of the lines for a `choice`. `one` and `other` are the boundary's outermost normals."""
    if choice in (ALONG_NOISE, STRIP_ALONG_NOISE):
        direction = _narrowest_axis(view.precision, view.factors)
    else:
        spread = view.finest if choice == ROUND_KERNELS else IDENTITY if choice == ROUND_NOISE else view.state
        direction = _bisector(one, scaled(-1.0 if choice == ACROSS_STRIP else 1.0, other), spread)
    # The other axes lie in the plane that is orthogonal to the step's first row, so the lines must leave it.
    plane, away = view.step[0], applied(view.state, view.step[0])
    if dot(plane, away) > 0:
        direction = scaled(1 / math.sqrt(quadratic(view.precision, direction)), direction)
        size = math.sqrt(dot(plane, away))
        cosine = dot(direction, plane) / size
        direction = plus(
            direction, scaled(math.copysign(max(_LEAST_COSINE - abs(cosine), 0.0), cosine) / size, away)
        )
    return unit(direction)


@lean_kernel
def _bisector(one: Vector, other: Vector, covariance: Matrix) -> Vector:
    """Return the direction that bisects two normals, with angles measured by this covariance."""
    if dot(one, one) == 0:
        return IDENTITY[0]
    one, other = (
        scaled(1 / math.sqrt(quadratic(covariance, one)), one),
        scaled(1 / math.sqrt(quadratic(covariance, other)), other),
    )
    middle = plus(one, other)
    # Opposite normals bound a strip, which lines cross squarely along either.
    return applied(covariance, middle if quadratic(covariance, middle) > 1e-9 else one)


@lean_kernel
def _narrowest_axis(precision: Matrix, factors: int) -> Vector:
    """Return the dominant eigenvector of `precision` within its first `factors` axes, by power iteration."""
    direction = (1.0, 0.6 * (factors > 1), 0.3 * (factors > 2))
    for _ in range(12):
        direction = unit(applied(precision, direction))
    return direction
