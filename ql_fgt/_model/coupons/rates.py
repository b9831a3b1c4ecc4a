"""A coupon's rate in given states on its fixing day, and the derivatives of that."""

from itertools import pairwise

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import brief_kernel, lean_kernel
from ql_fgt._base.matrices import ZERO, ZEROS, Matrix, Vector, added, as_vector, dot, plus, put, scaled
from ql_fgt._model.contract import Coupon, ParYield, RateTerms
from ql_fgt._model.coupons.outlook import Outlook


class RateSamples:
    """`values[m, e]` is the rate in the state means[m] + shocks[e]. Both arguments have a row for each state.

    Each term is a product of a factor for the mean and one for the shock, so each sum is a matrix product.
    """

    def __init__(self, coupon: Coupon, outlook: Outlook, means: Floats, shocks: Floats) -> None:
        self._rate, self._loading = coupon.rate, outlook.loading
        self._by_mean = np.exp(outlook.shift[:, None] - outlook.loading @ means.T)
        self._by_shock = np.exp(outlook.loading @ -shocks.T)
        self._terms = [slice(*pair) for pair in pairwise(coupon.rate.offsets.tolist())]
        valued = self._by_shock * coupon.rate.value[:, None]
        self._sums = sums = [self._by_mean[terms].T @ valued[terms] for terms in self._terms]
        self.values: Floats = sums[0] / sums[1]
        for floating, annuity in zip(sums[2::2], sums[3::2], strict=True):
            self.values += floating / annuity
        self._slopes: Floats | float = 1.0
        if coupon.par_yield is not None:
            self.values, self._slopes = _par_yield_amounts(coupon.par_yield, self.values)

    def gradients(self, by_value: Floats) -> tuple[Floats, Floats]:
        """From a gradient to `values`, the one to each term's `value`, split by mean and split by shock.

        The shapes are (terms, means) and (terms, shocks), and both have the same row sums.
        """
        by_rate, by_sums = by_value * self._slopes, []
        for floating, annuity in zip(self._sums[::2], self._sums[1::2], strict=True):
            by_sums += [by_rate / annuity, -by_rate * floating / annuity**2]
        pairs = list(zip(self._terms, by_sums, strict=True))
        by_mean = np.concatenate([self._by_shock[terms] @ by_sum.T for terms, by_sum in pairs])
        by_shock = np.concatenate([self._by_mean[terms] @ by_sum for terms, by_sum in pairs])
        return by_mean * self._by_mean, by_shock * self._by_shock


def _par_yield_amounts(settlement: ParYield, rates: Floats) -> tuple[Floats, Floats]:
    """annuity(rate) * (rate - strike), and its derivative to the rate."""
    strike, frequency, accruals, times = settlement
    growth = np.maximum(1 + rates / frequency, 0.1)  # far below any rate that a model reaches
    discounts = np.exp(np.log(growth)[..., None] * (-frequency * times))
    annuity = discounts @ accruals
    return annuity * (rates - strike), annuity - (rates - strike) * (discounts @ (accruals * times)) / growth


@brief_kernel
def central_derivatives(rate: RateTerms, outlook: Outlook) -> tuple[float, Floats, Floats]:
    """The rate, its gradient and its Hessian in the state on the fixing day, at the mean of that state."""
    factors = len(outlook.decay)
    level, gradient, hessian = 0.0, ZERO, ZEROS
    for first in range(0, len(rate.offsets) - 1, 2):
        floating, floating_slope, floating_bend = _sum(rate, outlook, first)
        annuity, annuity_slope, annuity_bend = _sum(rate, outlook, first + 1)
        own = floating / annuity
        slope = scaled(1 / annuity, plus(floating_slope, scaled(-own, annuity_slope)))
        cross = added(_outer(slope, annuity_slope), _outer(annuity_slope, slope))
        bend = added(floating_bend, _times(-1.0, added(_times(own, annuity_bend), cross)))
        level, gradient, hessian = (
            level + own,
            plus(gradient, slope),
            added(hessian, _times(1 / annuity, bend)),
        )
    slopes, bends = np.empty(factors), np.empty((factors, factors))
    for i in range(factors):
        slopes[i] = gradient[i]
    put(bends, hessian)
    return level, slopes, bends


@lean_kernel
def _sum(rate: RateTerms, outlook: Outlook, number: int) -> tuple[float, Vector, Matrix]:
    """One of the rate's sums at the mean state, with its gradient and Hessian."""
    total, slope, bend = 0.0, ZERO, ZEROS
    for term in range(rate.offsets[number], rate.offsets[number + 1]):
        loading = as_vector(outlook.loading[term])
        value = rate.value[term] * np.exp(outlook.shift[term] - dot(loading, as_vector(outlook.offset)))
        total, slope = total + value, plus(slope, scaled(-value, loading))
        bend = added(bend, _outer(scaled(value, loading), loading))
    return total, slope, bend


@lean_kernel
def _outer(left: Vector, right: Vector) -> Matrix:
    return scaled(left[0], right), scaled(left[1], right), scaled(left[2], right)


@lean_kernel
def _times(scale: float, matrix: Matrix) -> Matrix:
    return scaled(scale, matrix[0]), scaled(scale, matrix[1]), scaled(scale, matrix[2])
