"""A coupon's rate in given states on its fixing day, and the rate's derivatives."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import brief_kernel, inner_kernel, lean_kernel
from ql_fgt._base.matrices import ZERO, ZEROS, Matrix, Vector, added, as_vector, dot, outer, plus, scaled
from ql_fgt._base.simd import WIDTH, exp, load, peek, splat, store
from ql_fgt._model.contract import ParYield, RateTerms
from ql_fgt._model.coupons.state_law import StateLaw

# This floor on one period's growth at a par yield lies far below any rate that a model reaches.
_LEAST_GROWTH = 0.1


class RateSamples(NamedTuple):
    """The rate in each state means[m] + shocks[e]. The axes of means and of shocks are padded to whole vectors.

    Each term is its value times a factor for the mean and one for the shock, so each sum is a matrix product.
    """

    values: Floats  # (means, shocks) with neither axis padded
    # These are the derivatives of `values` to the ratio of the sums, which are 1 except for a par yield.
    slopes: Floats
    sums: Floats  # (sums, means, padded shocks)
    by_mean: Floats  # (terms, padded means)
    by_shock: Floats  # (terms, padded shocks)


@inner_kernel
def sample_rate(
    rate: RateTerms, par_yield: ParYield, state_law: StateLaw, means: Floats, shocks: Floats
) -> RateSamples:
    """Return the rate in each state means[m] + shocks[e]. Both arrays have shape (states, factors)."""
    by_mean, by_shock = _factors(state_law, 1.0, means), _factors(state_law, 0.0, shocks)
    count, width = len(rate.offsets) - 1, by_shock.shape[1]
    sums = np.empty((count, len(means), width))
    for number in range(count):
        for mean in range(len(means)):
            for first in range(0, width, WIDTH):
                total = splat(0.0)
                for term in range(rate.offsets[number], rate.offsets[number + 1]):
                    factor = peek(rate.value, term) * peek(by_mean, term * by_mean.shape[1] + mean)
                    total = total + splat(factor) * load(by_shock, term * width + first)
                store(sums, (number * len(means) + mean) * width + first, total)
    values, slopes = np.empty((len(means), len(shocks))), np.empty((len(means), len(shocks)))
    for mean in range(len(means)):
        for shock in range(len(shocks)):
            ratio = 0.0
            for number in range(0, count, 2):
                ratio += sums[number, mean, shock] / sums[number + 1, mean, shock]
            values[mean, shock], slopes[mean, shock] = (
                _par_yield_amount(par_yield, ratio) if len(par_yield.times) else (ratio, 1.0)
            )
    return RateSamples(values, slopes, sums, by_mean, by_shock)


@inner_kernel
def _factors(state_law: StateLaw, share_of_shift: float, states: Floats) -> Floats:
    """Return exp(share_of_shift * shift - loading . state) for each term and state, shape (terms, padded states)."""
    (points, factors), terms = states.shape, len(state_law.shift)
    width = (points + WIDTH - 1) // WIDTH * WIDTH
    columns, result = np.zeros((factors, width)), np.empty((terms, width))
    for point in range(points):
        for i in range(factors):
            columns[i, point] = states[point, i]
    for term in range(terms):
        for first in range(0, width, WIDTH):
            exponent = splat(share_of_shift * state_law.shift[term])
            for i in range(factors):
                exponent = exponent - splat(state_law.loading[term, i]) * load(columns, i * width + first)
            store(result, term * width + first, exp(exponent))
    return result


@lean_kernel
def _par_yield_amount(par_yield: ParYield, rate: float) -> tuple[float, float]:
    """Return the par-yield settlement amount,  annuity(rate) * (rate - strike),  and its derivative to the rate."""
    growth, annuity, duration = max(1 + rate / par_yield.frequency, _LEAST_GROWTH), 0.0, 0.0
    continuous = par_yield.frequency * math.log(growth)
    for period in range(len(par_yield.times)):
        value = par_yield.accruals[period] * math.exp(-continuous * par_yield.times[period])
        annuity, duration = annuity + value, duration + value * par_yield.times[period]
    return annuity * (rate - par_yield.strike), annuity - (rate - par_yield.strike) * duration / growth


def sample_gradients(rate: RateTerms, samples: RateSamples, by_value: Floats) -> tuple[Floats, Floats]:
    """Return the gradient to each term's `value`, given the gradient `by_value` to the samples' `values`.

    It is returned split by mean, shape (terms, means), and split by shock, shape (terms, shocks). Both have the same
    row sums.
    """
    (means, shocks), by_rate = by_value.shape, by_value * samples.slopes
    sums, by_mean, by_shock = (
        samples.sums[:, :, :shocks],
        samples.by_mean[:, :means],
        samples.by_shock[:, :shocks],
    )
    by_sums = np.empty(sums.shape)
    by_sums[::2] = by_rate / sums[1::2]
    by_sums[1::2] = -by_sums[::2] * sums[::2] / sums[1::2]
    pairs = [
        (slice(*ends), by_sum) for ends, by_sum in zip(pairwise(rate.offsets.tolist()), by_sums, strict=True)
    ]
    at_means = np.concatenate([by_shock[terms] @ by_sum.T for terms, by_sum in pairs])
    at_shocks = np.concatenate([by_mean[terms] @ by_sum for terms, by_sum in pairs])
    return at_means * by_mean, at_shocks * by_shock


@brief_kernel
def central_derivatives(rate: RateTerms, state_law: StateLaw) -> tuple[float, Vector, Matrix]:
    """Return the rate, its gradient and its Hessian in the state on the fixing day, at the mean of that state."""
    level, gradient, hessian = 0.0, ZERO, ZEROS
    for first in range(0, len(rate.offsets) - 1, 2):
        floating, floating_slope, floating_bend = _sum(rate, state_law, first)
        annuity, annuity_slope, annuity_bend = _sum(rate, state_law, first + 1)
        own = floating / annuity
        slope = scaled(1 / annuity, plus(floating_slope, scaled(-own, annuity_slope)))
        cross = added(outer(slope, annuity_slope), outer(annuity_slope, slope))
        bend = added(floating_bend, _scaled_matrix(-1.0, added(_scaled_matrix(own, annuity_bend), cross)))
        level, gradient, hessian = (
            level + own,
            plus(gradient, slope),
            added(hessian, _scaled_matrix(1 / annuity, bend)),
        )
    return level, gradient, hessian


@lean_kernel
def _sum(rate: RateTerms, state_law: StateLaw, number: int) -> tuple[float, Vector, Matrix]:
    """Return one of the rate's sums at the mean state, with its gradient and its Hessian."""
    total, slope, bend = 0.0, ZERO, ZEROS
    for term in range(rate.offsets[number], rate.offsets[number + 1]):
        loading = as_vector(state_law.loading[term])
        value = rate.value[term] * np.exp(state_law.shift[term] - dot(loading, as_vector(state_law.offset)))
        total, slope = total + value, plus(slope, scaled(-value, loading))
        bend = added(bend, outer(scaled(value, loading), loading))
    return total, slope, bend


@lean_kernel
def _scaled_matrix(scale: float, matrix: Matrix) -> Matrix:
    """Return scale * matrix."""
    return scaled(scale, matrix[0]), scaled(scale, matrix[1]), scaled(scale, matrix[2])
