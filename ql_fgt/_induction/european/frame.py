"""Coordinates in which the state is standard normal and a payoff changes mostly along the first axis."""

import math

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import brief_kernel, inner_kernel, lean_kernel
from ql_fgt._base.matrices import (
    ZERO,
    Matrix,
    Vector,
    added,
    as_matrix,
    as_vector,
    dots,
    outer,
    plus,
    put,
    scaled,
)
from ql_fgt._induction.european.lines import ROUNDING, TAIL, Frame


@inner_kernel
def _rotate_columns(matrix: Floats, one: int, other: int, cosine: float, sine: float) -> None:
    """Apply a Givens rotation to two columns of the matrix, in place."""
    for row in range(len(matrix)):
        first, second = matrix[row, one], matrix[row, other]
        matrix[row, one], matrix[row, other] = cosine * first + sine * second, cosine * second - sine * first


@inner_kernel
def _diagonalise(matrix: Floats, rows: Floats) -> None:
    """Make a symmetric 3 x 3 matrix diagonal, largest entry first, and turn `rows` to the same axes.

    This is Jacobi's method, which compiles far faster than a call to LAPACK.
    """
    for sweep in range(30):  # Each pair of axes is rotated ten times, and each time squares the error.
        one, other = sweep % 3 // 2, 1 + (sweep % 3 + 1) // 2
        first, second, cross = matrix[one, one], matrix[other, other], matrix[one, other]
        if first >= second and abs(cross) <= 1e-18 * first:
            continue
        angle = math.atan2(2 * cross, first - second) / 2
        cosine, sine = math.cos(angle), math.sin(angle)
        _rotate_columns(rows, one, other, cosine, sine)
        _rotate_columns(matrix, one, other, cosine, sine)
        last = 3 - one - other
        matrix[one, last], matrix[other, last] = matrix[last, one], matrix[last, other]
        radius = math.hypot((first - second) / 2, cross)
        matrix[one, one], matrix[other, other] = (first + second) / 2 + radius, (first + second) / 2 - radius
        matrix[one, other] = matrix[other, one] = 0.0


@inner_kernel
def _whitened(loading: Floats, state_covariance: Floats) -> Floats:
    """Return the loadings on three independent standard normal variables, shape (terms, 3)."""
    matrix, slope = np.empty((3, 3)), np.empty((len(loading), 3))
    put(matrix, as_matrix(state_covariance, 0.0))
    for term in range(len(loading)):
        slope[term, 0], slope[term, 1], slope[term, 2] = as_vector(loading[term])
    _diagonalise(matrix, slope)
    for i in range(3):
        deviation = 0.0 if matrix[i, i] <= ROUNDING * matrix[0, 0] else math.sqrt(matrix[i, i])
        for term in range(len(loading)):
            slope[term, i] *= deviation
    return slope


@lean_kernel
def _moments(mean: Floats, slope: Floats, sign: float) -> tuple[Vector, Matrix]:
    """Return `sign` times the average and the covariance of the slopes of the terms that have that sign.

    Each term is weighted by the size of its mean.
    """
    total, average, square = 0.0, ZERO, (ZERO, ZERO, ZERO)
    for term in range(len(mean)):
        total += max(sign * mean[term], 0.0)
    for term in range(len(mean)):
        part = scaled(sign * max(sign * mean[term], 0.0) / total, as_vector(slope[term]))
        average, square = plus(average, part), added(square, outer(part, as_vector(slope[term])))
    return average, added(square, outer(scaled(-sign, average), average))


@brief_kernel
def aligned_frame(mean: Floats, loading: Floats, state_covariance: Floats) -> Frame:
    """Return the frame for lognormal terms with these means, of both signs, and loadings of shape (terms, factors).

    With g and H the gradient and Hessian of log(gains / losses), the axes are those of g g' + H H, the
    mean square of its gradient. So they still follow the payoff where the factors cancel to first order.
    """
    slope = _whitened(loading, state_covariance)
    gains_average, gains_covariance = _moments(mean, slope, 1.0)
    losses_average, losses_covariance = _moments(mean, slope, -1.0)
    gradient, hessian = plus(gains_average, losses_average), added(gains_covariance, losses_covariance)
    activity = np.empty((3, 3))
    put(activity, added(outer(gradient, gradient), dots(hessian, hessian)))
    _diagonalise(activity, slope)
    frame = Frame(np.empty(len(mean)), np.empty(len(mean)), slope, np.zeros(3), loading)
    for term in range(len(mean)):
        frame.sign[term] = 1.0 if mean[term] > 0 else -1.0 if mean[term] < 0 else 0.0
        frame.level[term] = math.log(abs(mean[term]))
    for axis in range(3):
        _centre(frame, axis)
    return frame


@inner_kernel
def _centre(frame: Frame, axis: int) -> None:
    """Centre the slopes along one axis, and set the frame's reach along it.

    Centring is only a change of numeraire. Each level is then lowered by slope^2 / 2, so that the term keeps its mean.
    """
    low, high = math.inf, -math.inf
    for term in range(len(frame.level)):
        low, high = min(low, frame.slope[term, axis]), max(high, frame.slope[term, axis])
    for term in range(len(frame.level)):
        frame.slope[term, axis] -= (low + high) / 2
        frame.level[term] -= frame.slope[term, axis] * frame.slope[term, axis] / 2
    frame.reach[axis] = TAIL + (high - low) / 2 if high - low > 1e-15 else 0.0
