"""One model for several trades, as a mean of the models that each would have alone.

Every mean is linear in the weights, and each trade's weight is a function of that trade alone. So the result is
continuous in each quantity, a weight of zero changes nothing, and a single trade keeps its own model.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.bootstrap.scaled_models import scaled_model
from ql_fgt._model.factors import FactorModel


class WeightedScales(NamedTuple):
    """One trade's fit: it scales the model's variance by `scales[j]` in the piece of time that ends at `ends[j]`."""

    ends: Floats  # These times increase. After the last, the trade has no weight.
    scales: Floats
    weights: Floats  # These are positive.


def weighted_scales(
    piece_ends: Floats, scales: Floats, size: float, end: float, maturity: float
) -> WeightedScales:
    """Return a fit whose last piece runs on to the trade's `end`.

    A piece's weight is the trade's size times the years from the middle of the piece to its `maturity`, which is
    roughly in proportion to how much a change of rates in that piece moves the trade's value.
    """
    ends = np.append(piece_ends[:-1], max(end, piece_ends[-1]))
    middles = (np.append(0.0, ends[:-1]) + ends) / 2
    return WeightedScales(ends, scales, size * (max(maturity, ends[-1]) - middles))


def with_mean_scales(model: FactorModel, fits: Sequence[WeightedScales]) -> FactorModel:
    """Return the model with its variance scaled, at each time, by the weighted mean of the live trades' scales."""
    ends = reduce(np.union1d, (fit.ends for fit in fits))
    places = [np.searchsorted(fit.ends, ends) for fit in fits]
    weights = np.array([np.append(fit.weights, 0.0)[at] for fit, at in zip(fits, places, strict=True)])
    scales = np.array([np.append(fit.scales, 0.0)[at] for fit, at in zip(fits, places, strict=True)])
    return scaled_model(model, ends, (weights / weights.sum(axis=0) * scales).sum(axis=0))


def mean_model(models: Sequence[FactorModel], weights: Floats) -> FactorModel:
    """Return the model whose coefficients are the weighted means of these models'."""
    if len(models) == 1:
        return models[0]
    if len({model.factors for model in models}) > 1:
        models = _with_as_many_factors(models, weights)
    breaks, shares = reduce(np.union1d, (model.breaks for model in models)), weights / weights.sum()
    pieces = [np.searchsorted(model.breaks, np.append(breaks, np.inf)) for model in models]

    def mean(values: list[Floats]) -> Floats:
        return np.tensordot(shares, np.array(values), 1)

    correlation = mean([model.correlation for model in models]).clip(-1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return FactorModel(
        breaks,
        mean([model.reversion[own] for model, own in zip(models, pieces, strict=True)]),
        mean([model.volatility[own] for model, own in zip(models, pieces, strict=True)]),
        correlation,
    )


def _with_as_many_factors(models: Sequence[FactorModel], weights: Floats) -> list[FactorModel]:
    """Return the models with their factors in order of reversion, and with more added up to the largest number.

    An added factor has no volatility and no correlation, so it changes no price. Its reversion is the mean of those
    that the other models give that factor.
    """
    ordered, most = list(map(_slowest_first, models)), max(model.factors for model in models)
    reversions = []
    for factor in range(most):
        having = [place for place, model in enumerate(ordered) if model.factors > factor]
        own = [ordered[place].reversion[:, factor].mean() for place in having]
        reversions.append(np.average(own, weights=weights[having]))
    padded = []
    for breaks, reversion, volatility, correlation in ordered:
        pieces, count = reversion.shape
        wider = FactorModel(breaks, np.tile(reversions, (pieces, 1)), np.zeros((pieces, most)), np.eye(most))
        wider.reversion[:, :count], wider.volatility[:, :count] = reversion, volatility
        wider.correlation[:count, :count] = correlation
        padded.append(wider)
    return padded


def _slowest_first(model: FactorModel) -> FactorModel:
    """Return the same model with its factors in order of increasing mean reversion."""
    order = np.argsort(model.reversion.mean(axis=0), kind="stable")
    correlation = model.correlation[np.ix_(order, order)]
    return FactorModel(model.breaks, model.reversion[:, order], model.volatility[:, order], correlation)
