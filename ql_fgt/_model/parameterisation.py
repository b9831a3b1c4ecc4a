"""How a model's flat parameter vector fills a `FactorModel`."""

import math
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._model.factors import FactorModel, factor_model


class Parameterisation(NamedTuple):
    """For each coefficient of a `FactorModel`, its index in the parameter vector.

    The order is QuantLib's for G2, HullWhite and Gsr: each factor's reversions and then its volatilities,
    and last the correlations above the diagonal, row by row.
    """

    names: tuple[str, ...]
    reversion: Ints  # (pieces, factors)
    volatility: Ints  # (pieces, factors)
    correlation: Ints  # (factors, factors), -1 on the diagonal
    breaks: Floats  # (pieces - 1,)

    def model(self, params: ArrayLike) -> FactorModel:
        """Return the model with these parameters, after checking them."""
        values = np.asarray(params, dtype=float)
        if values.shape != (len(self.names),):
            raise FgtError(f"give {len(self.names)} parameters ({', '.join(self.names)}), not {values.size}")
        model = self.unchecked_model(values)
        listed, factors = values.tolist(), len(self.correlation)
        if math.isfinite(sum(listed)) and (factors == 1 or (factors == 2 and abs(listed[-1]) <= 1)):
            return model  # The model is plainly valid, and the full checks are slow.
        return factor_model(model.reversion, model.volatility, model.correlation, self.breaks)

    def unchecked_model(self, params: Floats) -> FactorModel:
        """Return the model without checks, because a fit's trials and finite differences may step past a bound."""
        values = np.array([*params.tolist(), 1.0])
        return FactorModel(
            self.breaks, values[self.reversion], values[self.volatility], values[self.correlation]
        )


@cache
def parameterisation(counts: tuple[tuple[int, int], ...]) -> Parameterisation:
    """Return the layout for these counts of (reversions, volatilities), one pair for each factor.

    Each count is 1 or the number of pieces. The layout has no `breaks` yet, because they move with the curve's
    reference date.
    """
    factors, pieces = len(counts), max(map(max, counts))
    names: list[str] = []
    places = np.empty((2, pieces, factors), np.int64)
    for factor, pair in enumerate(counts):
        for kind, (stem, count) in enumerate(zip(("reversion", "volatility"), pair, strict=True)):
            places[kind, :, factor] = len(names) + np.arange(count)
            name = f"{stem}_{factor}" if factors > 1 else stem
            names += [name] if count == 1 else [f"{name}[{piece}]" for piece in range(count)]
    correlation = np.full((factors, factors), -1, np.int64)
    for i, j in combinations(range(factors), 2):
        correlation[i, j] = correlation[j, i] = len(names)
        names.append(f"rho_{i}{j}")
    return Parameterisation(tuple(names), places[0], places[1], correlation, np.empty(0))
