"""Vectors of length 3 and 3 x 3 matrices as tuples, for kernels. Smaller problems are padded to this size.

Tuples live in registers, so this geometry allocates nothing and compiles far faster than it would on arrays.
"""

import math
from typing import Any

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import lean_kernel

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]  # A matrix is a tuple of its rows.

ZERO: Vector = (0.0, 0.0, 0.0)
ZEROS: Matrix = (ZERO, ZERO, ZERO)
IDENTITY: Matrix = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
# Kernels are given these axis numbers, because numba would compile three versions for a literal 0, 1 and 2.
AXES: Any = tuple(np.arange(3))


@lean_kernel
def as_vector(array: Floats) -> Vector:
    """Return an array of one to three numbers as a vector, padded with zeros."""
    return array[0], array[1] if len(array) > 1 else 0.0, array[2] if len(array) > 2 else 0.0


@lean_kernel
def as_matrix(array: Floats, padding: float) -> Matrix:
    """Return a square array as a 3 x 3 matrix, with `padding` on the rest of the diagonal."""
    second = as_vector(array[1]) if len(array) > 1 else (0.0, padding, 0.0)
    return as_vector(array[0]), second, as_vector(array[2]) if len(array) > 2 else (0.0, 0.0, padding)


@lean_kernel
def put(array: Floats, matrix: Matrix) -> None:
    """Fill a square array from the matrix's top left corner."""
    for i in range(len(array)):
        for j in range(len(array)):
            array[i, j] = matrix[i][j]


@lean_kernel
def dot(left: Vector, right: Vector) -> float:
    """Return the dot product of two vectors."""
    return left[0] * right[0] + left[1] * right[1] + left[2] * right[2]


@lean_kernel
def scaled(scale: float, vector: Vector) -> Vector:
    """Return scale * vector."""
    return scale * vector[0], scale * vector[1], scale * vector[2]


@lean_kernel
def plus(left: Vector, right: Vector) -> Vector:
    """Return the sum of two vectors."""
    return left[0] + right[0], left[1] + right[1], left[2] + right[2]


@lean_kernel
def unit(vector: Vector) -> Vector:
    """Return the vector scaled to length 1. The zero vector stays zero."""
    return scaled(1 / max(math.sqrt(dot(vector, vector)), 1e-140), vector)


@lean_kernel
def applied(matrix: Matrix, vector: Vector) -> Vector:
    """Return matrix @ vector."""
    return dot(matrix[0], vector), dot(matrix[1], vector), dot(matrix[2], vector)


@lean_kernel
def quadratic(matrix: Matrix, vector: Vector) -> float:
    """Return vector' @ matrix @ vector, floored at 0, for a positive semidefinite matrix."""
    return max(dot(vector, applied(matrix, vector)), 0.0)


@lean_kernel
def outer(left: Vector, right: Vector) -> Matrix:
    """Return the outer product, whose entry (i, j) is left[i] * right[j]."""
    return scaled(left[0], right), scaled(left[1], right), scaled(left[2], right)


@lean_kernel
def diagonal(vector: Vector) -> Matrix:
    """Return the diagonal matrix that has this vector on its diagonal."""
    return (vector[0], 0.0, 0.0), (0.0, vector[1], 0.0), (0.0, 0.0, vector[2])


@lean_kernel
def transposed(matrix: Matrix) -> Matrix:
    """Return the transpose of a matrix."""
    a, b, c = matrix
    return (a[0], b[0], c[0]), (a[1], b[1], c[1]), (a[2], b[2], c[2])


@lean_kernel
def added(left: Matrix, right: Matrix) -> Matrix:
    """Return the sum of two matrices."""
    return plus(left[0], right[0]), plus(left[1], right[1]), plus(left[2], right[2])


@lean_kernel
def dots(left: Matrix, right: Matrix) -> Matrix:
    """Return left @ right', which holds the dot products of their rows."""
    return applied(right, left[0]), applied(right, left[1]), applied(right, left[2])


@lean_kernel
def product(left: Matrix, right: Matrix) -> Matrix:
    """Return the matrix product left @ right."""
    return dots(left, transposed(right))


@lean_kernel
def sandwich(outer: Matrix, symmetric: Matrix) -> Matrix:
    """Return outer @ symmetric @ outer'."""
    return dots(dots(outer, symmetric), outer)


@lean_kernel
def cholesky(matrix: Matrix, floors: Vector) -> Matrix:
    """Return the lower Cholesky factor, with pivot i floored at floors[i] so that a singular matrix has one too."""
    a = math.sqrt(max(matrix[0][0], floors[0]))
    b, d = matrix[1][0] / a, matrix[2][0] / a
    c = math.sqrt(max(matrix[1][1] - b * b, floors[1]))
    e = (matrix[2][1] - b * d) / c
    return (a, 0.0, 0.0), (b, c, 0.0), (d, e, math.sqrt(max(matrix[2][2] - d * d - e * e, floors[2])))


@lean_kernel
def root(matrix: Matrix) -> Matrix:
    """Return the lower Cholesky factor of a matrix that is positive definite apart from rounding."""
    return cholesky(matrix, scaled(1e-15, (matrix[0][0], matrix[1][1], matrix[2][2])))


@lean_kernel
def lower_inverse(lower: Matrix) -> Matrix:
    """Return the inverse of a lower triangular matrix."""
    a, c, f = 1 / lower[0][0], 1 / lower[1][1], 1 / lower[2][2]
    b = -lower[1][0] * a * c
    return (a, 0.0, 0.0), (b, c, 0.0), (-(lower[2][0] * a + lower[2][1] * b) * f, -lower[2][1] * c * f, f)


@lean_kernel
def inverse(matrix: Matrix) -> Matrix:
    """Return the inverse of a symmetric matrix that is positive definite apart from rounding."""
    columns = transposed(lower_inverse(root(matrix)))
    return dots(columns, columns)


@lean_kernel
def orthonormal_rows(matrix: Matrix) -> Matrix:
    """Return the rows orthonormalised by Gram-Schmidt, up to the sign of the last.

    A zero or dependent row is replaced by a coordinate axis.
    """
    a = unit(matrix[0]) if dot(matrix[0], matrix[0]) > 1e-200 else IDENTITY[0]
    b = unit(matrix[1])
    b = plus(b, scaled(-dot(a, b), a))
    if dot(b, b) < 1e-30:
        b = IDENTITY[0] if abs(a[0]) < 0.7 else IDENTITY[1]
    # A second projection keeps the accuracy when the rows are nearly parallel.
    b = unit(plus(b, scaled(-dot(a, b), a)))
    return a, b, (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])
