"""Gaussian factors with piecewise-constant coefficients: dx_i = -kappa_i(t) x_i dt + sigma_i(t) dW_i.

The short rate is the factors' sum plus whatever fits today's curve, so the curve is no part of this model.
A unit of a factor at t decays to mu(t, T) = exp(-integral of kappa) by T, and a bond moves as exp(-B . x), with

    B(t, T) = integral of mu(t, s) ds,    Cov(x_i, x_j)(T) = integral of rho sigma_i sigma_j mu_i mu_j(s, T) ds.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.jit import brief_kernel, kernel, lean_kernel

MAX_FACTORS = 3


class FactorModel(NamedTuple):
    """One class for G2, HullWhite, Gsr and Gn++. Build it with `factor_model`."""

    breaks: Floats  # (pieces - 1,) increasing times at which the coefficients change
    reversion: Floats  # (pieces, factors)
    volatility: Floats  # (pieces, factors)
    correlation: Floats  # (factors, factors)

    @property
    def factors(self) -> int:
        """The number of factors."""
        return len(self.correlation)


def factor_model(
    reversion: ArrayLike, volatility: ArrayLike, correlation: ArrayLike, breaks: ArrayLike = ()
) -> FactorModel:
    """Return a model after checking it. `reversion` and `volatility` have shape (pieces, factors), or (factors,)."""
    model = FactorModel(
        np.array(breaks, dtype=float, ndmin=1),
        *(np.array(a, dtype=float, ndmin=2, order="C") for a in (reversion, volatility, correlation)),
    )
    if not 1 <= model.factors <= MAX_FACTORS:
        raise FgtError(f"a model has 1 to {MAX_FACTORS} factors, not {model.factors}")
    shape = (len(model.breaks) + 1, model.factors)
    if model.reversion.shape != shape or model.volatility.shape != shape:
        raise FgtError(
            f"give a reversion and a volatility for each of {shape[0]} pieces and {shape[1]} factors"
        )
    for name, values in zip(model._fields, model, strict=True):
        if not math.isfinite(values.sum()):
            raise FgtError(f"the model's {name} holds a NaN or an infinity: {values.tolist()}")
    if len(model.breaks) > 1 and (np.diff(model.breaks) <= 0).any():
        raise FgtError("the model's step times must increase")
    _check_correlation(model.correlation)
    return model


def is_same_model(one: FactorModel, other: FactorModel) -> bool:
    """Return whether two models have the same coefficients, bit for bit."""
    return one is other or all(
        a.shape == b.shape and a.tobytes() == b.tobytes() for a, b in zip(one, other, strict=True)
    )


def _check_correlation(matrix: Floats) -> None:
    """Raise FgtError unless the matrix is symmetric and positive semidefinite, with ones on its diagonal."""
    rows, size = matrix.tolist(), len(matrix)
    valid = matrix.shape == (size, size) and all(
        abs(rows[i][j] - (1.0 if i == j else rows[j][i])) <= 1e-14 and abs(rows[i][j]) <= 1 + 1e-14
        for i in range(size)
        for j in range(size)
    )
    if not valid or (size == 3 and np.linalg.det(matrix) < -1e-13):
        raise FgtError(
            "the correlation matrix must be symmetric and positive semidefinite, with ones on its "
            f"diagonal and every rho in [-1, 1]; got {rows}"
        )


@lean_kernel
def _decayed_length(rate: float, length: float) -> float:
    """Return (1 - exp(-rate * length)) / rate, without cancellation as the rate goes to 0."""
    exponent = rate * length
    return length if abs(exponent) < 1e-17 else -math.expm1(-exponent) / rate


@lean_kernel
def overlap(breaks: Floats, piece: int, start: float, end: float) -> float:
    """Return the length of the part of [start, end] that lies in one piece of the model."""
    low = max(start, breaks[piece - 1]) if piece > 0 else start
    high = min(end, breaks[piece]) if piece < len(breaks) else end
    return float(high - low) if high > low else 0.0


@kernel
def decay(model: FactorModel, factor: int, start: float, end: float) -> float:
    """Return mu(start, end) = exp(-integral of kappa from start to end) for one factor."""
    exponent = 0.0
    for piece in range(len(model.reversion)):
        exponent += model.reversion[piece, factor] * overlap(model.breaks, piece, start, end)
    return math.exp(-exponent)


@lean_kernel
def bond_loading(model: FactorModel, factor: int, time: float, maturity: float) -> float:
    """Return B(time, maturity) for one factor.

    For a maturity in the past this is maturity - time, as if the factor had stood at its present value since then.
    """
    if maturity <= time:
        return maturity - time
    loading, left, last = 0.0, 1.0, len(model.breaks)
    for piece in range(last + 1):
        rate = model.reversion[piece, factor]
        # Most breaks change only the volatilities, so pieces with the same reversion are merged.
        if piece < last and model.reversion[piece + 1, factor] == rate:
            continue
        end = min(maturity, model.breaks[piece]) if piece < last else maturity
        if end > time:
            part = left * _decayed_length(rate, end - time)
            loading += part
            left -= rate * part
            time = end
    return loading


@kernel
def bond_loadings(model: FactorModel, time: float, maturity: float) -> Floats:
    """Return B(time, maturity) for every factor, shape (factors,)."""
    loadings = np.empty(len(model.correlation))
    for factor in range(len(loadings)):
        loadings[factor] = bond_loading(model, factor, time, maturity)
    return loadings


@brief_kernel
def covariance(model: FactorModel, start: float, end: float) -> Floats:
    """Return the conditional covariance Cov(x(end) | x(start)), shape (factors, factors)."""
    factors = len(model.correlation)
    result = np.zeros((factors, factors))
    for piece in range(len(model.reversion)):
        length = overlap(model.breaks, piece, start, end)
        if length <= 0:
            continue
        for i in range(factors):
            for j in range(i + 1):
                rate = model.reversion[piece, i] + model.reversion[piece, j]
                speed = model.correlation[i, j] * model.volatility[piece, i] * model.volatility[piece, j]
                result[i, j] = result[i, j] * math.exp(-rate * length) + speed * _decayed_length(rate, length)
                result[j, i] = result[i, j]
    return result


# This Gauss-Legendre rule is exact to rounding on a panel with kappa * width < 2.
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)


@kernel
def joint_covariance(model: FactorModel, start: float, end: float) -> Floats:
    """Return the covariance of (x(end), integral of sum(x) from start to end), given x(start).

    Shape (factors + 1, factors + 1). Gauss-Legendre panels give it to rounding, where the closed
    forms cancel as a reversion goes to 0.
    """
    factors = len(model.correlation)
    result = np.zeros((factors + 1, factors + 1))
    for piece in range(len(model.reversion)):
        length = overlap(model.breaks, piece, start, end)
        low = max(start, model.breaks[piece - 1]) if piece > 0 else start
        panels = 1 + int(length * np.abs(model.reversion[piece]).max() / 2)
        width = length / panels
        for panel in range(panels if length > 0 else 0):
            for node in range(len(_GAUSS_NODES)):
                time = low + width * (panel + (1 + _GAUSS_NODES[node]) / 2)
                _add_shock(result, model, piece, time, end, width * _GAUSS_WEIGHTS[node] / 2)
    return result


@lean_kernel
def _add_shock(joint: Floats, model: FactorModel, piece: int, time: float, end: float, length: float) -> None:
    """Add to `joint` what the Brownian increments over a short `length` at `time` contribute."""
    factors = len(model.correlation)
    for i in range(factors):
        decay_i, loading_i = decay(model, i, time, end), bond_loading(model, i, time, end)
        for j in range(factors):
            shock = length * model.correlation[i, j] * model.volatility[piece, i] * model.volatility[piece, j]
            loading_j = bond_loading(model, j, time, end)
            joint[i, j] += shock * decay_i * decay(model, j, time, end)
            joint[i, factors] += shock * decay_i * loading_j
            joint[factors, factors] += shock * loading_i * loading_j
        joint[factors, i] = joint[i, factors]
