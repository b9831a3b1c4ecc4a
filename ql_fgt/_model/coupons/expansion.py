"""A coupon's conditional expectation, with its rate expanded in polynomials.

The rate is smooth in the state, although the coupon is not. So the rate is interpolated, through the nodes of a
Gauss-Hermite product rule, in both the present state w and the noise that is still to come. The noise's first axis z
runs along the rate's gradient. Kinks and jumps are integrated exactly along z, by `line_integrals`, and what is left
across z is so smooth that a few Gauss-Hermite lines sum it. The number of nodes on each axis follows from a
`precision`, which is the error allowed in the rate.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import brief_kernel
from ql_fgt._base.matrices import (
    ZERO,
    applied,
    as_matrix,
    as_vector,
    cholesky,
    dots,
    orthonormal_rows,
    put,
    quadratic,
    transposed,
)
from ql_fgt._base.simd import WIDTH
from ql_fgt._model.contract import Coupon, RateTerms
from ql_fgt._model.coupons.hermite import MOST_NODES, product_rule, rule, to_powers
from ql_fgt._model.coupons.nodes import Nodes, RateFields, add_node_values, node_gradients
from ql_fgt._model.coupons.outlook import Outlook
from ql_fgt._model.coupons.rates import RateSamples, central_derivatives

# The share of its variance that singular noise gains in a missing direction. A derivative to the covariance is a
# difference across that direction, and so needs more.
_SINGULAR_SHARE, _SINGULAR_SHARE_OF_GRADIENTS = 1e-15, 1e-9
_ROUNDING = 4e-16  # of a rate, relative to its floating legs' terms over their annuities
_LEAST_CUTOFF = 4.0


class CouponGradient(NamedTuple):
    """The derivatives of a price to all that goes into one coupon's values."""

    weight: Floats
    strike: Floats
    value: Floats  # to the rate's terms
    outlook: Outlook

    @property
    def market(self) -> Floats:
        """In the order of `Coupon.market_values`."""
        return np.concatenate([self.weight, self.strike, self.value])


class Expansion:
    """For states that are `to_state @ w`, where w is about standard normal."""

    def __init__(
        self,
        coupon: Coupon,
        outlook: Outlook,
        to_state: Floats,
        precision: float,
        *,
        for_gradient: bool = False,
    ) -> None:
        self._coupon, self._outlook, self._to_state = coupon, outlook, to_state
        state_axes = np.ascontiguousarray(to_state.T) * outlook.decay
        _, gradient, hessian = central_derivatives(coupon.rate, outlook)
        share = _SINGULAR_SHARE_OF_GRADIENTS if for_gradient else _SINGULAR_SHARE
        self._noise_axes, spreads = _noise_axes(outlook.noise, state_axes, gradient, hessian, share)
        self._sizes, noise_sizes = _sizes(coupon, outlook, state_axes, self._noise_axes, precision)
        deviation, whole_deviation, *tilts = spreads.tolist()
        size, lines = noise_sizes[0], [(size + 1) // 2 for size in noise_sizes[1:]]
        if coupon.parts.kind.any():
            allowed = precision * whole_deviation / max(deviation**2, 1e-300)
            lines = [max(own, _lines_for(tilt, allowed)) for own, tilt in zip(lines, tilts, strict=True)]
        lines = [max(own, 1 + for_gradient) for own in lines]

        self._standard_means, self._standard_shocks = (
            product_rule(self._sizes)[0],
            product_rule((size, *lines))[0],
        )
        self._means = self._standard_means @ state_axes + outlook.offset
        self._samples = RateSamples(coupon, outlook, self._means, self._standard_shocks @ self._noise_axes)
        cutoff = max(math.sqrt(2 * math.log(max(deviation / precision, 1.0))), _LEAST_CUTOFF)
        self._fields = self._fitted(product_rule(tuple(lines))[1], size, cutoff)

    def _fitted(self, weights: Floats, size: int, cutoff: float) -> RateFields:
        points, count = self._samples.values.shape
        coefficients = self._samples.values.reshape(-1, size) @ rule(size).to_hermite.T
        fields = np.zeros((points, count // WIDTH * WIDTH + WIDTH))
        reach = _lay_out(fields, coefficients.reshape(points, -1, size), weights, cutoff)
        log_bond = np.zeros(4)
        log_bond[0] = self._outlook.bond_shift[0]
        log_bond[1 : 1 + len(self._sizes)] = -self._outlook.bond_loading @ self._to_state
        powers = to_powers(fields, self._sizes).reshape(*(*self._sizes, 1, 1)[2::-1], -1)
        last_step = math.exp(
            -(cutoff**2) / 4
        )  # the error after it is its square, which is what the cutoff leaves
        return RateFields(powers, weights, size, cutoff, last_step, reach, log_bond)

    def add_values(self, values: Floats, nodes: Nodes, scale: float = 1.0) -> None:
        """Add `scale` times the coupon's deflated value at each node."""
        add_node_values(values, scale, self._coupon.parts, self._fields, nodes)

    def gradient(self, prices: Floats, nodes: Nodes, scale: float = 1.0) -> CouponGradient:
        """That of  scale * sum(prices * values),  for an expansion that was made `for_gradient`."""
        fields, loading, value = self._fields, self._outlook.loading, self._coupon.rate.value[:, None]
        sums, (points, count) = (
            node_gradients(prices, scale, self._coupon.parts, fields, nodes),
            self._samples.values.shape,
        )
        by_fields = to_powers(sums.powers.reshape(points, -1), self._sizes, transposed=True)
        by_coefficients = by_fields[:, :count].reshape(points, -1, fields.size).copy()
        by_coefficients[:, :, 0] += by_fields[:, -1:] * fields.line_weights
        by_samples = (by_coefficients @ rule(fields.size).to_hermite).reshape(points, count)

        at_means, at_shocks = self._samples.gradients(by_samples)
        by_value, shocks = at_means.sum(axis=1), self._standard_shocks @ self._noise_axes
        by_mean, by_shock = -(value * at_means).T @ loading, -(value * at_shocks).T @ loading
        outlook = Outlook(
            shift=value[:, 0] * by_value,
            loading=-value * (at_means @ self._means + at_shocks @ shocks),
            decay=(by_mean * (self._standard_means @ self._to_state.T)).sum(axis=0),
            offset=by_mean.sum(axis=0),
            # The noise is axes' @ axes, so the derivative to the axes is 2 axes @ (that to the noise).
            noise=np.linalg.solve(self._noise_axes, self._standard_shocks.T @ by_shock) / 2,
            bond_shift=sums.log_bond[:1],
            bond_loading=-self._to_state @ sums.log_bond[1 : 1 + len(self._sizes)],
        )
        return CouponGradient(sums.weight, sums.strike, by_value, outlook)


@brief_kernel
def _noise_axes(
    noise: Floats, state_axes: Floats, gradient: Floats, hessian: Floats, singular_share: float
) -> tuple[Floats, Floats]:
    """Rows whose squares add up to the noise, of which only the first moves the rate at the centre; and some spreads.

    Those are the rate's deviation from the noise, its deviation from noise and state together, and for each later
    row its tilt: the rate's slope along it, one standard deviation from the centre, over that along the first row.
    """
    factors, covariance, slope = len(gradient), as_matrix(noise, 0.0), as_vector(gradient)
    floor = singular_share * (covariance[0][0] + covariance[1][1] + covariance[2][2]) + 1e-40
    lower = cholesky(covariance, (floor, floor, floor))
    rows = dots(orthonormal_rows((applied(transposed(lower), slope), ZERO, ZERO)), lower)
    axes, spreads = np.empty((factors, factors)), np.empty(factors + 1)
    put(axes, rows)
    columns = transposed(as_matrix(state_axes, 0.0))
    state = dots(columns, columns)
    spreads[0] = math.sqrt(quadratic(covariance, slope))
    spreads[1] = math.sqrt(spreads[0] ** 2 + quadratic(state, slope))
    for row in range(1, factors):
        turn = applied(as_matrix(hessian, 0.0), rows[row])
        spreads[row + 1] = math.sqrt(quadratic(covariance, turn) + quadratic(state, turn)) / (
            spreads[0] + 1e-100
        )
    return axes, spreads


@cache
def _probes(axes: int) -> Floats:
    """The largest rule along each axis in turn, one deviation out on the others so that cross terms show."""
    probes = np.ones((axes, MOST_NODES, axes))
    for axis in range(axes):
        probes[axis, :, axis] = rule(MOST_NODES).nodes
    return probes.reshape(-1, axes)


def _sizes(
    coupon: Coupon, outlook: Outlook, state_axes: Floats, noise_axes: Floats, precision: float
) -> tuple[tuple[int, ...], list[int]]:
    """How many nodes interpolate the rate to the precision, along each axis of the state and of the noise."""
    factors = len(state_axes)
    shocks = _probes(2 * factors) @ np.concatenate([state_axes, noise_axes])
    rates = RateSamples(coupon, outlook, outlook.offset[None], shocks).values.reshape(-1, MOST_NODES)
    sizes = _last_significant(rates, rule(MOST_NODES).to_orthonormal, coupon.rate, precision).tolist()
    # Two nodes on an axis that does not move the rate let the gradient see that another model's would.
    in_state = tuple(max(size, 2) for size in sizes[:factors]) if state_axes.any() else (1,) * factors
    return in_state, [max(sizes[factors], 2), *sizes[factors + 1 :]]


@brief_kernel
def _last_significant(rates: Floats, to_orthonormal: Floats, rate: RateTerms, precision: float) -> Ints:
    """For each row of rates at a rule's nodes, how many coefficients reach to the last one above the precision."""
    for first in range(0, len(rate.offsets) - 1, 2):
        low, middle, high = rate.offsets[first], rate.offsets[first + 1], rate.offsets[first + 2]
        floating = annuity = 0.0
        for term in range(low, high):
            floating += abs(rate.value[term]) * (term < middle)
            annuity += rate.value[term] * (term >= middle)
        precision = max(precision, _ROUNDING * floating / abs(annuity))
    sizes = np.empty(len(rates), np.int64)
    for row in range(len(rates)):
        sizes[row] = 1
        for degree in range(1, MOST_NODES):
            coefficient = 0.0
            for node in range(MOST_NODES):
                coefficient += to_orthonormal[degree, node] * rates[row, node]
            if not abs(coefficient) <= precision:
                sizes[row] = degree + 1
    return sizes


def _lines_for(tilt: float, allowed: float) -> int:
    """How many lines sum across the noise to this error, in units of the rate's deviation.

    Averaged over the states, q lines miss about  0.2 q! tilt^(2 q)  of an option. However large the tilt, they miss
    no more than a rule of that size does of a kink.
    """
    smooth = 0.2
    for lines in range(1, MOST_NODES):
        smooth *= lines * min(tilt, 1.0) ** 2
        if min(smooth, 0.1 / lines) <= allowed:
            return lines
    return MOST_NODES


@brief_kernel
def _lay_out(fields: Floats, coefficients: Floats, weights: Floats, cutoff: float) -> float:
    """Fill in the fields of `RateFields` from coefficients of shape (points, lines, size), and return the reach."""
    points, lines, size = coefficients.shape
    reach = 0.0
    for point in range(points):
        for line in range(lines):
            fields[point, -1] += weights[line] * coefficients[point, line, 0]
        for line in range(lines):
            distance, before, bound = abs(coefficients[point, line, 0] - fields[point, -1]), 0.0, 1.0
            for k in range(size):
                fields[point, line * size + k] = coefficients[point, line, k]
                distance += abs(coefficients[point, line, k]) * bound * (k > 0)
                before, bound = bound, cutoff * bound + k * before  # on |He_k| within the cutoff
            reach = max(reach, distance)
    return reach
