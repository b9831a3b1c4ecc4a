"""The axes of a coupon's expansion, and how many nodes each needs for a `precision`: the error allowed in the rate."""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, lean_kernel
from ql_fgt._base.matrices import (
    ZERO,
    Matrix,
    applied,
    as_matrix,
    cholesky,
    dots,
    orthonormal_rows,
    put,
    quadratic,
    transposed,
)
from ql_fgt._model.contract import ParYield, RateTerms
from ql_fgt._model.coupons.hermite import FACTORIALS, MOST_NODES, NODES, TO_HERMITE
from ql_fgt._model.coupons.rates import central_derivatives, sample_rate
from ql_fgt._model.coupons.state_law import StateLaw

# Singular noise gains this share of its variance in a missing direction. A derivative to the covariance is a difference
# across that direction, and so needs a larger share.
_SINGULAR_SHARE, _SINGULAR_SHARE_OF_GRADIENTS = 1e-15, 1e-9
# This is a rate's rounding error, relative to its floating legs' terms over their annuities.
_ROUNDING = 4e-16
_LEAST_CUTOFF = 4.0


class Axes(NamedTuple):
    """On the fixing day the state is  offset + w @ state + z @ noise,  for standard normal vectors w and z."""

    state: Floats  # (factors, factors)
    noise: Floats  # (factors, factors) At the centre, only the first row moves the rate.
    state_sizes: Ints  # (factors,) These are the sizes of the Gauss-Hermite rules along the rows.
    noise_sizes: Ints
    cutoff: float  # A kink beyond this many standard deviations of the noise is negligible.


@inner_kernel
def choose_axes(
    rate: RateTerms,
    par_yield: ParYield,
    state_law: StateLaw,
    to_state: Floats,
    precision: float,
    has_options: bool,
    for_gradient: bool,
) -> Axes:
    """Return the axes and the rule sizes that expand the rate to `precision`, for the present states `to_state @ w`."""
    factors, covariance = len(to_state), as_matrix(state_law.noise, 0.0)
    _, gradient, hessian = central_derivatives(rate, state_law)
    share = _SINGULAR_SHARE_OF_GRADIENTS if for_gradient else _SINGULAR_SHARE
    floor = share * (covariance[0][0] + covariance[1][1] + covariance[2][2]) + 1e-40
    lower = cholesky(covariance, (floor, floor, floor))
    rows = dots(orthonormal_rows((applied(transposed(lower), gradient), ZERO, ZERO)), lower)
    state, noise, has_state = np.empty((factors, factors)), np.empty((factors, factors)), False
    put(noise, rows)
    for axis in range(factors):
        for i in range(factors):
            state[axis, i] = to_state[i, axis] * state_law.decay[i]
            has_state |= to_state[i, axis] != 0

    sizes = _interpolating_sizes(rate, par_yield, state_law, state, noise, precision)
    columns = transposed(as_matrix(state, 0.0))
    spread, variance = dots(columns, columns), quadratic(covariance, gradient) + 1e-200
    allowed = precision * math.sqrt(variance + quadratic(spread, gradient)) / variance
    for axis in range(factors):
        # Two nodes on an axis that does not move the rate let the gradient see that another model's would.
        sizes[axis] = max(sizes[axis], 2) if has_state else 1
        if axis == 0:
            sizes[factors] = max(sizes[factors], 2)
        else:  # A Gauss rule integrates twice the degree that it interpolates, so half the nodes are enough.
            lines = (
                _lines_for(_tilt(hessian, rows, axis, covariance, spread, variance), allowed)
                if has_options
                else 1
            )
            sizes[factors + axis] = max(max((sizes[factors + axis] + 1) // 2, lines), 1 + for_gradient)
    cutoff = max(math.sqrt(max(math.log(variance / precision**2), 0.0)), _LEAST_CUTOFF)
    return Axes(state, noise, sizes[:factors], sizes[factors:], cutoff)


@inner_kernel
def _interpolating_sizes(
    rate: RateTerms, par_yield: ParYield, state_law: StateLaw, state: Floats, noise: Floats, precision: float
) -> Ints:
    """Return how many Hermite terms the rate needs along each row of `state`, and then along each row of `noise`.

    Each line of probes lies one deviation out on all the other axes, so that cross terms show too.
    """
    factors = len(state)
    probes, sizes = np.zeros((2 * factors * MOST_NODES, factors)), np.empty(2 * factors, np.int64)
    for probe in range(len(probes)):
        own, node = divmod(probe, MOST_NODES)
        for axis in range(2 * factors):
            along = NODES[MOST_NODES, node] if axis == own else 1.0
            for i in range(factors):
                probes[probe, i] += along * (state[axis, i] if axis < factors else noise[axis - factors, i])
    rates = sample_rate(rate, par_yield, state_law, state_law.offset.reshape(1, factors), probes).values
    precision = max(precision, _rounding(rate))
    for axis in range(2 * factors):
        sizes[axis] = 1
        for degree in range(1, MOST_NODES):
            coefficient = 0.0
            for node in range(MOST_NODES):
                coefficient += TO_HERMITE[MOST_NODES, degree, node] * rates[0, axis * MOST_NODES + node]
            if not coefficient**2 * FACTORIALS[degree] <= precision**2:
                sizes[axis] = degree + 1
    return sizes


@lean_kernel
def _rounding(rate: RateTerms) -> float:
    """Return the size of the rate's rounding error, below which no precision can be met."""
    rounding = 0.0
    for first in range(0, len(rate.offsets) - 1, 2):
        floating = annuity = 0.0
        for term in range(rate.offsets[first], rate.offsets[first + 1]):
            floating += abs(rate.value[term])
        for term in range(rate.offsets[first + 1], rate.offsets[first + 2]):
            annuity += rate.value[term]
        rounding += _ROUNDING * floating / abs(annuity)
    return rounding


@lean_kernel
def _tilt(hessian: Matrix, rows: Matrix, axis: int, noise: Matrix, state: Matrix, variance: float) -> float:
    """Return the ratio of the rate's slope along row `axis` of the noise to its slope along the first row.

    The former is zero at the centre, so it is measured one standard deviation away.
    """
    turn = applied(hessian, rows[axis])
    return math.sqrt((quadratic(noise, turn) + quadratic(state, turn)) / variance)


@lean_kernel
def _lines_for(tilt: float, allowed: float) -> int:
    """Return the number of Gauss-Hermite lines across the noise that meet the `allowed` error.

    That error is in units of the rate's standard deviation.

    Averaged over the states, q lines miss about  0.2 q! tilt^(2 q)  of an option. However large the tilt, they miss
    no more than a rule of that size does of a kink.
    """
    smooth = 0.2
    for lines in range(1, MOST_NODES):
        smooth *= lines * min(tilt, 1.0) ** 2
        if min(smooth, 0.1 / lines) <= allowed:
            return lines
    return MOST_NODES
