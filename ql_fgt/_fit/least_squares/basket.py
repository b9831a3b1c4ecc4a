"""Calibration instruments as sums of European options: their model prices, and those prices' gradients.

Under its expiry's forward measure an option pays the positive part of a sum of lognormal terms. With the
bonds' loadings B and the state's covariance S, a term has the loading B_payment + u and the mean

    value * exp(u' S v),    u = power * (B_start - B_end),    v = B_payment + (u - B_start - B_end) / 2.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel, lean_kernel
from ql_fgt._fit.least_squares.adjoints import add_covariance_adjoint, add_loading_adjoint
from ql_fgt._induction.european.value import european_sums
from ql_fgt._model.contract import Flows
from ql_fgt._model.factors import FactorModel, bond_loading, covariance
from ql_fgt._model.shapes import MergedFlows, merge_flows


class European(NamedTuple):
    """The right to receive some flows at `expiry`."""

    expiry: float
    flows: MergedFlows


def european(expiry: float, flows: Flows) -> European:
    """The option on all of `flows`. On one curve a floating leg telescopes, and leaves only rounding within."""
    merged = merge_flows(flows)[0]
    kept = np.abs(merged.value) > 1e-15 * np.abs(flows.value).max(initial=0.0)
    return European(expiry, MergedFlows(*(field[kept] for field in merged)))


def rounding(options: Sequence[European]) -> float:
    """A price accuracy, in currency, that is safely above the rounding in the options' cash flows."""
    return 1e-14 * sum(sum(map(abs, option.flows.value.tolist())) for option in options)


class Basket(NamedTuple):
    """An instrument is a sum of options: a swaption has one. Option k has the terms first_term[k]:first_term[k + 1]."""

    instruments: int
    first_term: Ints  # (options + 1,)
    expiry: Floats  # (options,)
    accuracy: Floats  # (options,) in currency
    flows: MergedFlows  # (terms,)
    instrument: Ints  # (options,) that each belongs to


def make_basket(instruments: Sequence[Sequence[European]], accuracies: Sequence[float]) -> Basket:
    """Each instrument will be priced to its accuracy, in currency."""
    options = [option for instrument in instruments for option in instrument]
    counts = [len(instrument) for instrument in instruments]
    return Basket(
        len(instruments),
        np.cumsum([0, *(len(option.flows.value) for option in options)], dtype=np.int64),
        np.array([option.expiry for option in options], dtype=float),
        np.repeat(np.divide(accuracies, np.maximum(counts, 1)), counts),
        MergedFlows(*np.concatenate([np.empty((5, 0)), *(option.flows for option in options)], axis=1)),
        np.arange(len(counts)).repeat(counts),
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
    prices = np.zeros(basket.instruments)
    for option, instrument in enumerate(basket.instrument):
        value = sums[basket.first_term[option] : basket.first_term[option + 1], 0].sum()
        prices[instrument] += 0.0 if value < 0 else value
    return prices


@lean_kernel
def _set_u_and_v(
    model: FactorModel, expiry: float, flows: MergedFlows, term: int, u: Floats, v: Floats
) -> None:
    for i in range(len(u)):
        start = bond_loading(model, i, expiry, flows.start[term])
        end = bond_loading(model, i, expiry, flows.end[term])
        u[i] = flows.power[term] * (start - end)
        v[i] = bond_loading(model, i, expiry, flows.payment[term]) + (u[i] - start - end) / 2


@kernel
def _lognormal_terms(basket: Basket, model: FactorModel) -> tuple[Floats, Floats, Floats]:
    """Each term's mean and loading, and each option's state covariance."""
    factors, flows = len(model.correlation), basket.flows
    mean, loading = flows.value.copy(), np.empty((len(flows.value), factors))
    covariances, (u, v) = np.empty((len(basket.expiry), factors, factors)), np.empty((2, factors))
    for option, expiry in enumerate(basket.expiry):
        state_covariance = covariance(model, 0.0, expiry)
        for i, j in np.ndindex(factors, factors):
            covariances[option, i, j] = state_covariance[i, j]
        for term in range(basket.first_term[option], basket.first_term[option + 1]):
            for i in range(factors):
                loading[term, i] = bond_loading(model, i, expiry, flows.payment[term])
            if flows.power[term] != 0:
                _set_u_and_v(model, expiry, flows, term, u, v)
                convexity = 0.0
                for i in range(factors):
                    loading[term, i] += u[i]
                    for j in range(factors):
                        convexity += u[i] * state_covariance[i, j] * v[j]
                mean[term] *= math.exp(convexity)
    return mean, loading, covariances


@kernel
def _gradients(basket: Basket, model: FactorModel, loading: Floats, states: Floats, sums: Floats) -> Floats:
    """Carry the derivatives that `european_sums` gives back through `_lognormal_terms`."""
    factors, flows = len(model.correlation), basket.flows
    gradients = np.zeros((basket.instruments, 2 * model.reversion.size + factors * factors))
    u, v = np.zeros((2, factors))
    for option, expiry in enumerate(basket.expiry):
        by_covariance, gradient = np.zeros((factors, factors)), gradients[basket.instrument[option]]
        for term in range(basket.first_term[option], basket.first_term[option + 1]):
            power, by_convexity = flows.power[term], 0.0
            if power != 0:
                _set_u_and_v(model, expiry, flows, term, u, v)
                by_convexity = sums[term, 0]
            for i in range(factors):
                by_loading = by_u = by_v = 0.0
                for j in range(factors):
                    by_loading += sums[term, 1 + j] * states[option, i, j]
                    by_u += by_convexity * states[option, i, j] * v[j]
                    by_v += by_convexity * states[option, i, j] * u[j]
                    by_covariance[i, j] += loading[term, i] * sums[term, 1 + j] / 2
                    by_covariance[i, j] += by_convexity * u[i] * v[j]
                add_loading_adjoint(model, i, expiry, flows.payment[term], by_loading + by_v, gradient)
                if power != 0:
                    by_gap = power * (by_loading + by_u + by_v / 2)
                    add_loading_adjoint(model, i, expiry, flows.start[term], by_gap - by_v / 2, gradient)
                    add_loading_adjoint(model, i, expiry, flows.end[term], -by_gap - by_v / 2, gradient)
        add_covariance_adjoint(model, expiry, by_covariance, gradient)
    return gradients
