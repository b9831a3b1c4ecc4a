"""Calibration instruments as sums of European options: their model prices, and those prices' gradients."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ql_fgt._analytics.calibration.adjoints import add_covariance_adjoint, add_loading_adjoint
from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._induction.european.value import european_sums
from ql_fgt._model.contract import Flows
from ql_fgt._model.factors import FactorModel, bond_loading, covariance

_PAYMENT, _START, _END, _POWER = range(4)


class European(NamedTuple):
    """The right to receive some flows at `expiry`, with those that move alike merged."""

    expiry: float
    value: Floats  # (terms,)
    shape: Floats  # (terms, 4) payment, start, end and power, as in `Flows`


def european(expiry: float, flows: Flows) -> European:
    """The option on all of `flows`."""
    merged: dict[tuple[float, ...], float] = {}
    columns = (flows.value, flows.payment, flows.start, flows.end, flows.power)
    for value, payment, start, end, power in zip(*(column.tolist() for column in columns), strict=True):
        if power == 1 and end == payment:
            payment, power = start, 0.0
        shape = (payment, start, end, power) if power else (payment, 0.0, 0.0, 0.0)
        merged[shape] = merged.get(shape, 0.0) + value
    # On one curve a floating leg telescopes, and all but its ends cancel to rounding.
    noise = 1e-15 * max(map(abs, flows.value.tolist()), default=0.0)
    merged = {shape: value for shape, value in merged.items() if abs(value) > noise}
    return European(expiry, np.array(list(merged.values())), np.array(list(merged)).reshape(-1, 4))


class Basket(NamedTuple):
    """Instrument i is the sum of the options first_option[i]:first_option[i + 1]: a swaption has one."""

    first_option: Ints  # (instruments + 1,)
    first_term: Ints  # (options + 1,)
    expiry: Floats  # (options,)
    accuracy: Floats  # (options,) in currency
    value: Floats  # (terms,)
    shape: Floats  # (terms, 4)


def make_basket(instruments: Sequence[Sequence[European]], accuracies: Sequence[float]) -> Basket:
    """Each instrument will be priced to its accuracy, in currency."""
    options = [option for instrument in instruments for option in instrument]
    counts = [len(instrument) for instrument in instruments]
    return Basket(
        np.cumsum([0, *counts], dtype=np.int64),
        np.cumsum([0, *(len(option.value) for option in options)], dtype=np.int64),
        np.array([option.expiry for option in options], dtype=float),
        np.repeat(np.divide(accuracies, np.maximum(counts, 1)), counts),
        np.concatenate([np.empty(0), *(option.value for option in options)]),
        np.concatenate([np.empty((0, 4)), *(option.shape for option in options)]),
    )


def basket_prices(basket: Basket, model: FactorModel) -> Floats:
    """Shape (instruments,), with NaN for a price that cannot be had to its accuracy."""
    mean, loading, covariances = _lognormal_terms(basket, model)
    return _totals(basket, european_sums(basket.first_term, mean, loading, covariances, basket.accuracy))


def prices_and_gradients(basket: Basket, model: FactorModel) -> tuple[Floats, Floats]:
    """The prices, and their derivatives by the model's reversions, volatilities and correlations.

    The second has shape (instruments, coefficients), with the three arrays flattened one after the other.
    """
    mean, loading, covariances = _lognormal_terms(basket, model)
    sums = european_sums(basket.first_term, mean, loading, covariances, basket.accuracy, derivatives=True)
    return _totals(basket, sums), _gradients(basket, model, loading, covariances, sums)


@kernel
def _totals(basket: Basket, sums: Floats) -> Floats:
    prices = np.zeros(len(basket.first_option) - 1)
    for i in range(len(prices)):
        for term in range(
            basket.first_term[basket.first_option[i]], basket.first_term[basket.first_option[i + 1]]
        ):
            prices[i] += sums[term, 0]
        if prices[i] < 0:
            prices[i] = 0.0
    return prices


@inner_kernel
def _ratio_vectors(model: FactorModel, expiry: float, shape: Floats, vectors: Floats) -> None:
    """The rows u and v of `vectors`, with which the log of a term's mean over its value is  u' S v.

    From the bonds' loadings B,  u = power (B_start - B_end)  and  v = B_payment + (u - B_start - B_end) / 2.
    """
    for i in range(vectors.shape[1]):
        start, end = (
            bond_loading(model, i, expiry, shape[_START]),
            bond_loading(model, i, expiry, shape[_END]),
        )
        vectors[0, i] = shape[_POWER] * (start - end)
        vectors[1, i] = bond_loading(model, i, expiry, shape[_PAYMENT]) + (vectors[0, i] - start - end) / 2


@kernel
def _lognormal_terms(basket: Basket, model: FactorModel) -> tuple[Floats, Floats, Floats]:
    """Each term's mean and loading, and each option's state covariance, under its expiry's forward measure."""
    factors = len(model.correlation)
    mean, loading = np.empty(len(basket.value)), np.empty((len(basket.value), factors))
    covariances, vectors = np.empty((len(basket.expiry), factors, factors)), np.empty((2, factors))
    for option in range(len(basket.expiry)):
        expiry = basket.expiry[option]
        state_covariance = covariance(model, 0.0, expiry)
        for i in range(factors):
            for j in range(factors):
                covariances[option, i, j] = state_covariance[i, j]
        for term in range(basket.first_term[option], basket.first_term[option + 1]):
            mean[term] = basket.value[term]
            payment = basket.shape[term, _PAYMENT]
            for i in range(factors):
                rate = model.reversion[0, i]
                if len(model.breaks) == 0 and abs(rate) > 1e-100 and payment > expiry:  # the hot case, inline
                    loading[term, i] = -math.expm1(rate * (expiry - payment)) / rate
                else:
                    loading[term, i] = bond_loading(model, i, expiry, payment)
            if basket.shape[term, _POWER] != 0:
                _ratio_vectors(model, expiry, basket.shape[term], vectors)
                convexity = 0.0
                for i in range(factors):
                    loading[term, i] += vectors[0, i]
                    for j in range(factors):
                        convexity += vectors[0, i] * state_covariance[i, j] * vectors[1, j]
                mean[term] *= math.exp(convexity)
    return mean, loading, covariances


@kernel
def _gradients(
    basket: Basket, model: FactorModel, loading: Floats, covariances: Floats, sums: Floats
) -> Floats:
    """Carry the derivatives that `european_sums` gives back through `_lognormal_terms`."""
    factors = len(model.correlation)
    gradients = np.zeros((len(basket.first_option) - 1, 2 * model.reversion.size + factors * factors))
    vectors = np.zeros((2, factors))
    for instrument in range(len(gradients)):
        gradient = gradients[instrument]
        for option in range(basket.first_option[instrument], basket.first_option[instrument + 1]):
            expiry, by_covariance = basket.expiry[option], np.zeros((factors, factors))
            for term in range(basket.first_term[option], basket.first_term[option + 1]):
                power = basket.shape[term, _POWER]
                if power != 0:
                    _ratio_vectors(model, expiry, basket.shape[term], vectors)
                by_convexity = sums[term, 0] if power != 0 else 0.0
                for i in range(factors):
                    by_loading = by_u = by_v = 0.0
                    for j in range(factors):
                        by_loading += sums[term, 1 + j] * covariances[option, i, j]
                        by_u += by_convexity * covariances[option, i, j] * vectors[1, j]
                        by_v += by_convexity * covariances[option, i, j] * vectors[0, j]
                        by_covariance[i, j] += loading[term, i] * sums[term, 1 + j] / 2
                        by_covariance[i, j] += by_convexity * vectors[0, i] * vectors[1, j]
                    by_gap = power * (by_loading + by_u + by_v / 2)
                    by_bonds = (by_loading + by_v, by_gap - by_v / 2, -by_gap - by_v / 2)
                    for bond in range(3 if power != 0 else 1):
                        add_loading_adjoint(
                            model, i, expiry, basket.shape[term, bond], by_bonds[bond], gradient
                        )
            add_covariance_adjoint(model, expiry, by_covariance, gradient)
    return gradients
