"""Derivatives of bond loadings and state covariances by a model's coefficients.

Each function adds to a `gradient` that holds the reversions, the volatilities and the correlation matrix,
flattened one after the other.
"""

import math

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import lean_kernel
from ql_fgt._model.factors import FactorModel, overlap


@lean_kernel
def _decay_integrals(rate: float, length: float) -> tuple[float, float, float]:
    """exp(-rate s) at s = length, its integral over [0, length], and that of s exp(-rate s)."""
    x = rate * length
    change = math.expm1(-x)
    if abs(x) < 0.01:  # the closed form of the second integral cancels, and this series is good to 1e-15
        moment = 1 / 2 - x * (1 / 3 - x * (1 / 8 - x * (1 / 30 - x * (1 / 144 - x / 840))))
    else:
        moment = (-change / x - 1 - change) / x
    return 1 + change, length * (1 + change + x * moment), length * length * moment


@lean_kernel
def add_loading_adjoint(
    model: FactorModel, factor: int, time: float, maturity: float, weight: float, gradient: Floats
) -> None:
    """Add the gradient of  weight * B(time, maturity)."""
    factors = len(model.correlation)
    later = 0.0  # B from the end of the piece in hand
    exponent = 0.0  # the integral of the reversion up to its start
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
def add_covariance_adjoint(model: FactorModel, time: float, weights: Floats, gradient: Floats) -> None:
    """Add the gradient of  sum(weights * Cov(x(time)))."""
    pieces, factors = model.reversion.shape
    size = pieces * factors
    for i in range(factors):
        for j in range(factors):
            exponent = 0.0  # the integral of the two reversions after the piece in hand
            for piece in range(pieces):
                rate = model.reversion[piece, i] + model.reversion[piece, j]
                exponent += rate * overlap(model.breaks, piece, 0.0, time)
            earlier = 0.0  # the covariance at its start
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
