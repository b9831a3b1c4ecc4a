"""The derivatives of Europeans' prices to a model's coefficients.

A gradient holds the reversions, the volatilities and the correlation matrix, flattened one after the other.
"""

import math

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import kernel, lean_kernel
from ql_fgt._fit.europeans import EuropeanPrices, Europeans, TermLoadings
from ql_fgt._model.factors import FactorModel, overlap


def coefficient_gradients(priced: EuropeanPrices, model: FactorModel) -> Floats:
    """Return each option's gradient, shape (options, coefficients). It must have been priced with derivatives."""
    return _gradients(
        priced.europeans, model, priced.loadings, priced.covariances, priced.sums, priced.by_covariance()
    )


@kernel
def _gradients(
    europeans: Europeans,
    model: FactorModel,
    loadings: TermLoadings,
    covariances: Floats,
    sums: Floats,
    by_covariance: Floats,
) -> Floats:
    """Return each option's gradient to the coefficients, by the chain rule through its loadings and its covariance."""
    factors, flows = len(model.correlation), europeans.flows
    gradients = np.zeros((len(europeans.expiry), 2 * model.reversion.size + factors * factors))
    for option, expiry in enumerate(europeans.expiry):
        gradient = gradients[option]
        for term in range(europeans.first_term[option], europeans.first_term[option + 1]):
            for i in range(factors):
                by_total = by_period = by_timing = 0.0
                for j in range(factors):
                    by_total += covariances[option, i, j] * sums[term, 1 + j]
                    by_period += covariances[option, i, j] * sums[term, 0] * loadings.timing[term, j]
                    by_timing += covariances[option, i, j] * sums[term, 0] * loadings.period[term, j]
                _add_loading_adjoint(model, i, expiry, flows.payment[term], by_total + by_timing, gradient)
                if flows.power[term] != 0:
                    by_gap = flows.power[term] * (by_total + by_period + by_timing / 2)
                    _add_loading_adjoint(
                        model, i, expiry, flows.start[term], by_gap - by_timing / 2, gradient
                    )
                    _add_loading_adjoint(model, i, expiry, flows.end[term], -by_gap - by_timing / 2, gradient)
        _add_covariance_adjoint(model, expiry, by_covariance[option], gradient)
    return gradients


@lean_kernel
def _decay_integrals(rate: float, length: float) -> tuple[float, float, float]:
    """Return exp(-rate * length), and the integrals of exp(-rate s) and of s exp(-rate s) over [0, length]."""
    x = rate * length
    change = math.expm1(-x)
    # The closed form of the second integral cancels here, and this series is good to 1e-15.
    if abs(x) < 0.01:
        moment = 1 / 2 - x * (1 / 3 - x * (1 / 8 - x * (1 / 30 - x * (1 / 144 - x / 840))))
    else:
        moment = (-change / x - 1 - change) / x
    return 1 + change, length * (1 + change + x * moment), length * length * moment


@lean_kernel
def _add_loading_adjoint(
    model: FactorModel, factor: int, time: float, maturity: float, weight: float, gradient: Floats
) -> None:
    """Add the gradient of  weight * B(time, maturity)."""
    factors = len(model.correlation)
    later = 0.0  # This is B from the end of the current piece to the maturity.
    exponent = 0.0  # This is the integral of the reversion up to the start of the current piece.
    for piece in range(len(model.reversion)):
        exponent += model.reversion[piece, factor] * overlap(model.breaks, piece, time, maturity)
    for piece in range(len(model.reversion) - 1, -1, -1):
        rate, length = model.reversion[piece, factor], overlap(model.breaks, piece, time, maturity)
        if length > 0:
            left, integral, moment = _decay_integrals(rate, length)
            exponent -= rate * length
            gradient[piece * factors + factor] -= (
                weight * math.exp(-exponent) * (moment + length * left * later)
            )
            later = integral + left * later


@lean_kernel
def _add_covariance_adjoint(model: FactorModel, time: float, weights: Floats, gradient: Floats) -> None:
    """Add the gradient of  sum(weights * Cov(x(time)))."""
    pieces, factors = model.reversion.shape
    size = pieces * factors
    for i in range(factors):
        for j in range(factors):
            exponent = 0.0  # This is the integral of the two reversions after the current piece.
            for piece in range(pieces):
                rate = model.reversion[piece, i] + model.reversion[piece, j]
                exponent += rate * overlap(model.breaks, piece, 0.0, time)
            earlier = 0.0  # This is the covariance at the start of the current piece.
            for piece in range(pieces):
                rate = model.reversion[piece, i] + model.reversion[piece, j]
                length = overlap(model.breaks, piece, 0.0, time)
                left, integral, moment = _decay_integrals(rate, length)
                exponent -= rate * length
                weight, rho = weights[i, j] * math.exp(-exponent), model.correlation[i, j]
                one, other = model.volatility[piece, i], model.volatility[piece, j]
                by_rate = -weight * (length * left * earlier + rho * one * other * moment)
                gradient[piece * factors + i] += by_rate
                gradient[piece * factors + j] += by_rate
                gradient[size + piece * factors + i] += weight * integral * rho * other
                gradient[size + piece * factors + j] += weight * integral * rho * one
                gradient[2 * size + i * factors + j] += weight * integral * one * other
                earlier = left * earlier + rho * one * other * integral
