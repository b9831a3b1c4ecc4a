"""A coupon seen from a time before its fixing: the law of its rate, given the state x at that time.

Under the measure of the bond that matures on the coupon's payment, the centred state on the fixing day is

    y = decay * x + offset + a centred Gaussian of covariance `noise`,

each term of the rate is  value * exp(shift - loading . y),  and the coupon's deflated value is

    exp(bond_shift - bond_loading . x) * E[amount(rate(y))].
"""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import brief_kernel, inner_kernel, kernel, lean_kernel
from ql_fgt._base.matrices import (
    ZERO,
    ZEROS,
    Matrix,
    Vector,
    added,
    applied,
    as_matrix,
    dot,
    outer,
    plus,
    put,
    quadratic,
    sandwich,
    scaled,
)
from ql_fgt._model.contract import Coupon, RateTerms, Resets
from ql_fgt._model.factors import FactorModel, covariance
from ql_fgt._model.loadings import decay_matrix, loading_vector, term_bonds


class StateLaw(NamedTuple):
    """The coefficients in the formulas above, which are all that a coupon's value needs from the model.

    A gradient with respect to these coefficients is held in the same type.
    """

    shift: Floats  # (terms,)
    loading: Floats  # (terms, factors)
    decay: Floats  # (factors,)
    offset: Floats  # (factors,)
    noise: Floats  # (factors, factors)
    bond_shift: Floats  # (1,)
    bond_loading: Floats  # (factors,)


def state_law_of(
    coupon: Coupon, model: FactorModel, time: float, horizon: float, convex_until: float
) -> StateLaw:
    """Return the law of a coupon's rate given the state at `time`, for values that are deflated to `horizon`.

    A rate that was set earlier counts as set at `time`.

    A coupon that is valued `at_forward` has its convexity up to `convex_until` only, which is no earlier than `time`.
    """
    until = float(convex_until) if coupon.at_forward else np.inf
    return _state_law(coupon.rate, coupon.resets, coupon.payment, model, float(time), float(horizon), until)


@brief_kernel
def _state_law(
    rate: RateTerms,
    resets: Resets,
    payment: float,
    model: FactorModel,
    time: float,
    horizon: float,
    convex_until: float,
) -> StateLaw:
    """Compute the coefficients of a `StateLaw`. This is the compiled part of `state_law_of`."""
    fixing, terms, factors = max(resets.fixing[0], time), len(rate.value), len(model.correlation)
    state_law = StateLaw(
        np.empty(terms),
        np.empty((terms, factors)),
        np.empty(factors),
        np.empty(factors),
        np.empty((factors, factors)),
        np.empty(1),
        np.empty(factors),
    )
    until, numeraire = min(convex_until, fixing), loading_vector(model, fixing, payment)
    later = _later_noise(rate, resets, model, fixing)
    convex = sandwich(decay_matrix(model, until, fixing), as_matrix(covariance(model, 0.0, until), 0.0))
    rest = added(as_matrix(covariance(model, until, fixing), 0.0), later)
    for term in range(terms):
        shape = (rate.bond[term], rate.start[term], rate.end[term], rate.power[term])
        bond, start, end = term_bonds(model, fixing, shape, numeraire)
        period = scaled(rate.power[term], plus(start, scaled(-1.0, end)))
        loading = plus(bond, period)
        _fill(state_law.loading[term], loading)
        # Up to `until` each bond is a martingale, and from then on the term as a whole is.
        variance = dot(bond, applied(convex, bond)) + dot(period, applied(convex, plus(start, end)))
        state_law.shift[term] = -(variance + dot(loading, applied(rest, loading))) / 2

    paid = plus(loading_vector(model, time, payment), scaled(-1.0, loading_vector(model, time, horizon)))
    drift, decays = (
        applied(as_matrix(covariance(model, 0.0, time), 0.0), paid),
        decay_matrix(model, time, fixing),
    )
    _fill(state_law.decay, applied(decays, (1.0, 1.0, 1.0)))
    _fill(state_law.offset, applied(decays, drift))
    put(state_law.noise, added(as_matrix(covariance(model, time, fixing), 0.0), later))
    _fill(state_law.bond_loading, paid)
    state_law.bond_shift[0] = -dot(paid, drift) / 2
    return state_law


@lean_kernel
def _fill(array: Floats, vector: Vector) -> None:
    """Copy the first entries of a vector into `array`, as many as it holds."""
    for i in range(len(array)):
        array[i] = vector[i]


@inner_kernel
def _later_noise(rate: RateTerms, resets: Resets, model: FactorModel, fixing: float) -> Matrix:
    """Return the covariance of extra noise in the state that stands for the resets after `fixing`.

    It gives the rate's one ratio the same variance as those resets do.
    """
    variance = growth_variance(resets, rate.end[0], model, fixing)
    ratio = plus(
        loading_vector(model, fixing, rate.start[0]), scaled(-1.0, loading_vector(model, fixing, rate.end[0]))
    )
    if variance == 0 or ratio == ZERO:
        return ZEROS
    return outer(scaled(variance / dot(ratio, ratio) ** 2, ratio), ratio)


@kernel
def growth_variance(resets: Resets, end: float, model: FactorModel, time: float) -> float:
    """Return the variance, seen from `time`, of the log growth of a period that ends at `end`.

    Noise before a reset moves all of the period from that reset's start on, by B(end) - B(start).
    """
    variance = 0.0
    for reset in range(len(resets.fixing)):
        fixing = resets.fixing[reset]
        if fixing > time:
            start = loading_vector(model, fixing, resets.start[reset])
            loading = plus(loading_vector(model, fixing, end), scaled(-1.0, start))
            variance += quadratic(as_matrix(covariance(model, time, fixing), 0.0), loading)
            time = fixing
    return variance
