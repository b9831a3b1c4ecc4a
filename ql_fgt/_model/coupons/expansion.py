"""A coupon's conditional expectation, with its rate expanded in polynomials.

The rate is smooth in the state, although the coupon is not. So the rate is interpolated, through the nodes of a
Gauss-Hermite product rule, in both the present state w and the noise z that is still to come. The noise's first axis
runs along the rate's gradient. Kinks and jumps are integrated exactly along it, by `line_integrals`, and what is left
across it is so smooth that a few Gauss-Hermite lines sum it.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import brief_kernel, inner_kernel, kernel, lean_kernel
from ql_fgt._base.simd import WIDTH
from ql_fgt._model.contract import LINEAR, Coupon, Parts, ParYield, RateTerms
from ql_fgt._model.coupons.hermite import TO_HERMITE, product_rule, to_powers
from ql_fgt._model.coupons.nodes import Nodes, RateFields, add_node_values, node_gradients
from ql_fgt._model.coupons.rates import RateSamples, sample_gradients, sample_rate
from ql_fgt._model.coupons.sizes import Axes, choose_axes
from ql_fgt._model.coupons.state_law import StateLaw


class CouponGradient(NamedTuple):
    """The derivatives of a price with respect to each input of one coupon's values."""

    weight: Floats
    strike: Floats
    value: Floats  # These are with respect to the values of the rate's terms.
    state_law: StateLaw

    @property
    def market(self) -> Floats:
        """Return the derivatives to `Coupon.market_values`, as one vector in the same order."""
        return np.concatenate([self.weight, self.strike, self.value])


class _Intermediates(NamedTuple):
    """The intermediate results of `_expand`, which the gradient uses again."""

    axes: Axes
    w: Floats  # (means, factors) These are the Gauss-Hermite nodes of the state.
    z: Floats  # (shocks, factors) These are the Gauss-Hermite nodes of the noise.
    samples: RateSamples


def add_values(
    values: Floats, coupon: Coupon, state_law: StateLaw, nodes: Nodes, precision: float, scale: float = 1.0
) -> None:
    """Add `scale` times the coupon's deflated value at each node. `precision` is the error allowed in its rate."""
    _add_values(values, scale, coupon.parts, coupon.rate, coupon.par_yield, state_law, nodes, precision)


def gradient(
    prices: Floats, coupon: Coupon, state_law: StateLaw, nodes: Nodes, precision: float, scale: float = 1.0
) -> CouponGradient:
    """Return the gradient of  scale * sum(prices * values).  This is the adjoint of `add_values`."""
    rate, to_state, loading = coupon.rate, nodes.to_state, state_law.loading
    fields, (axes, w, z, samples) = _expand(
        coupon.parts, rate, coupon.par_yield, state_law, to_state, precision, True
    )
    sums, size = node_gradients(prices, scale, coupon.parts, fields, nodes), fields.size
    by_fields = to_powers(sums.powers.reshape(len(w), -1), axes.state_sizes, True)
    by_coefficients = by_fields[:, : len(z)].reshape(len(w), -1, size).copy()
    by_coefficients[:, :, 0] += by_fields[:, -1:] * fields.line_weights
    by_samples = (by_coefficients @ TO_HERMITE[size, :size, :size]).reshape(len(w), len(z))

    at_means, at_shocks = sample_gradients(rate, samples, by_samples)
    by_value, valued = at_means.sum(axis=1), -rate.value[:, None] * loading
    by_mean, by_shock = at_means.T @ valued, at_shocks.T @ valued
    by_state_law = StateLaw(
        shift=rate.value * by_value,
        loading=-rate.value[:, None]
        * (at_means @ (w @ axes.state + state_law.offset) + at_shocks @ (z @ axes.noise)),
        decay=(by_mean * (w @ to_state.T)).sum(axis=0),
        offset=by_mean.sum(axis=0),
        # The noise covariance is C = axes' @ axes, so dP/daxes = 2 axes @ dP/dC.
        noise=np.linalg.solve(axes.noise, z.T @ by_shock) / 2,
        bond_shift=sums.log_bond[:1],
        bond_loading=-to_state @ sums.log_bond[1 : 1 + len(to_state)],
    )
    return CouponGradient(sums.weight, sums.strike, by_value, by_state_law)


@kernel
def _add_values(
    values: Floats,
    scale: float,
    parts: Parts,
    rate: RateTerms,
    par_yield: ParYield,
    state_law: StateLaw,
    nodes: Nodes,
    precision: float,
) -> None:
    """Expand the rate and add the coupon's values at the nodes. This is the compiled part of `add_values`."""
    # This is always False. Given the literal, numba would compile `_expand` twice.
    for_gradient = len(values) < 0
    fields, _ = _expand(parts, rate, par_yield, state_law, nodes.to_state, precision, for_gradient)
    add_node_values(values, scale, parts, fields, nodes)


@brief_kernel
def _expand(
    parts: Parts,
    rate: RateTerms,
    par_yield: ParYield,
    state_law: StateLaw,
    to_state: Floats,
    precision: float,
    for_gradient: bool,
) -> tuple[RateFields, _Intermediates]:
    """Return the rate's expansion in the state and the noise, and the intermediate results that led to it."""
    has_options, factors = False, len(to_state)
    for part in range(len(parts.kind)):
        has_options |= parts.kind[part] != LINEAR
    axes = choose_axes(rate, par_yield, state_law, to_state, precision, has_options, for_gradient)
    w, z, size = product_rule(axes.state_sizes)[0], product_rule(axes.noise_sizes)[0], axes.noise_sizes[0]
    means, shocks = (
        _states(w, axes.state, state_law.offset, 1.0),
        _states(z, axes.noise, state_law.offset, 0.0),
    )
    samples, line_weights = (
        sample_rate(rate, par_yield, state_law, means, shocks),
        product_rule(axes.noise_sizes[1:])[1],
    )

    at_nodes, log_bond = np.zeros((len(w), len(z) // WIDTH * WIDTH + WIDTH)), np.zeros(4)
    reach = _fill_fields(at_nodes, samples.values, line_weights, size, axes.cutoff)
    log_bond[0] = state_law.bond_shift[0]
    for axis in range(factors):
        for i in range(factors):
            log_bond[1 + axis] -= state_law.bond_loading[i] * to_state[i, axis]
    sizes = axes.state_sizes
    shape = (sizes[2] if factors > 2 else 1, sizes[1] if factors > 1 else 1, sizes[0], at_nodes.shape[1])
    powers = to_powers(at_nodes, sizes, factors < 0).reshape(shape)
    # After a Newton step of this length the error is its square, which equals the error that the cutoff leaves.
    last_step = math.exp(-(axes.cutoff**2) / 4)
    return RateFields(powers, line_weights, size, axes.cutoff, last_step, reach, log_bond), _Intermediates(
        axes, w, z, samples
    )


@inner_kernel
def _states(nodes: Floats, axes: Floats, offset: Floats, share_of_offset: float) -> Floats:
    """Return the states  nodes @ axes + share_of_offset * offset,  shape (points, factors)."""
    states = np.empty(nodes.shape)
    for point in range(len(nodes)):
        for i in range(len(axes)):
            states[point, i] = share_of_offset * offset[i]
            for axis in range(len(axes)):
                states[point, i] += nodes[point, axis] * axes[axis, i]
    return states


@lean_kernel
def _fill_fields(fields: Floats, rates: Floats, line_weights: Floats, size: int, cutoff: float) -> float:
    """Fill in the fields of `RateFields` at each Gauss-Hermite node of the state, and return their `reach`."""
    reach, mean = 0.0, fields.shape[1] - 1
    for point in range(len(rates)):
        for line in range(len(line_weights)):
            for k in range(size):
                for node in range(size):
                    fields[point, line * size + k] += (
                        TO_HERMITE[size, k, node] * rates[point, line * size + node]
                    )
            fields[point, mean] += line_weights[line] * fields[point, line * size]
        for line in range(len(line_weights)):
            distance, before, bound = abs(fields[point, line * size] - fields[point, mean]), 1.0, cutoff
            for k in range(1, size):
                distance += abs(fields[point, line * size + k]) * bound
                # `bound` is an upper bound on |He_k| within the cutoff.
                before, bound = bound, cutoff * bound + k * before
            reach = max(reach, distance)
    return reach
