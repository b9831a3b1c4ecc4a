"""Which way a grid's lines should run."""

import math

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import lean_kernel
from ql_fgt._base.matrices import (
    IDENTITY,
    Matrix,
    Vector,
    applied,
    as_vector,
    dot,
    plus,
    scaled,
    transposed,
    unit,
)

_LEAST_COSINE = 0.15


@lean_kernel
def bisector(normals: Floats, to_features: Matrix, also: Vector) -> Vector:
    """The direction halfway between the two normals that are farthest apart.

    Lines along it cross each side of a wedge-shaped exercise region once, and neither at a grazing angle.
    `normals` has shape (sides, factors); angles and the result are in the coordinates that `to_features`
    takes a normal to.
    `also` is one more normal, of either sign and already in those coordinates, or zero.
    """
    middle, least = IDENTITY[0], 2.0
    for i in range(len(normals) + 1):
        if i == len(normals):
            also = scaled(math.copysign(1.0, dot(also, middle)), also)
        one = _unit_normal(normals, i, to_features, also)
        for j in range(i + 1 if dot(one, one) > 0 else 0):
            other = _unit_normal(normals, j, to_features, also)
            if dot(one, other) < least and dot(other, other) > 0:
                least = dot(one, other)
                # Opposite normals bound a strip, which lines cross squarely along either.
                middle = unit(plus(one, other)) if least > -1 + 1e-9 else one
    return middle


@lean_kernel
def steepest_slope(normals: Floats, to_features: Matrix, direction: Vector) -> float:
    """The most that a side moves along lines in this unit direction for each unit of distance across them."""
    cosine = 1.0
    for side in range(len(normals)):
        normal = _unit_normal(normals, side, to_features, direction)
        if dot(normal, normal) > 0:
            cosine = min(cosine, abs(dot(normal, direction)))
    return math.sqrt(1 - cosine**2) / max(cosine, 1e-9)


@lean_kernel
def tilted_towards(direction: Vector, normal: Vector) -> Vector:
    """A unit direction, turned no more than it must be to cross the plane with this unit normal at a fair angle."""
    cosine = dot(direction, normal)
    return unit(plus(direction, scaled(math.copysign(max(_LEAST_COSINE - abs(cosine), 0.0), cosine), normal)))


@lean_kernel
def _unit_normal(normals: Floats, side: int, to_features: Matrix, also: Vector) -> Vector:
    return unit(applied(to_features, as_vector(normals[side])) if side < len(normals) else also)


@lean_kernel
def steepest_direction(matrix: Matrix, factors: int) -> Vector:
    """The unit vector, in the first `factors` coordinates, that `matrix` stretches most; by power iteration."""
    direction = (1.0, 0.6 * (factors > 1), 0.3 * (factors > 2))
    for _ in range(8):
        direction = unit(applied(transposed(matrix), applied(matrix, direction)))
    return direction
