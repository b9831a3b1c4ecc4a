"""A basket's model prices as the variance of each piece of time is scaled.

Piece j ends at the j-th expiry. Scaling moves no bond's loading, and the state's covariance at expiry k is

    S_k = sum over j <= k of  scale_j * C_kj,

where C_kj is the unscaled noise of piece j, decayed to that expiry. So the Jacobian is triangular.
"""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.bootstrap.basket import TargetBasket, options
from ql_fgt._fit.bootstrap.linearised import normal_cdfs, normal_densities
from ql_fgt._fit.bootstrap.loadings import term_loadings
from ql_fgt._fit.least_squares.quotes import implied_volatilities
from ql_fgt._induction.european.value import european_sums
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.shapes import merge_flows

_ROUNDING = 2e-15  # of the sum of the terms' sizes
_SHARE_OF_TIME_VALUE = 1e-8  # the accuracy of a price, where that is tighter than the engine's
_TRACE = 1e-30  # in place of a term that cancels exactly, so that it still gets its chance of exercise


class ScaleTrial(NamedTuple):
    """`errors` are relative errors in the squared deviation: NaN where the model gives no time value."""

    prices: Floats
    deviations: Floats
    errors: Floats
    by_price: Floats  # the derivative of each error
    sums: Floats  # those of `european_sums`


class Europeans:
    """The swaptions `kept` of a basket; `sides` is 1 for a payer. Their terms are merged into rows by shape."""

    def __init__(self, basket: TargetBasket, kept: Ints, sides: Floats, tolerance: float) -> None:
        self.basket, self._kept, self._sides = basket, kept, sides
        swaps, times = basket.swaps, basket.times[kept]
        shapes, shape_of_term, _ = merge_flows(swaps.flows)
        self._entries = np.flatnonzero(np.bincount(kept, minlength=len(basket.times))[swaps.target])
        keys = np.searchsorted(kept, swaps.target[self._entries]) * len(shapes.value)
        keys += shape_of_term[swaps.term[self._entries]]
        used = np.bincount(keys) > 0
        self._row = used.cumsum()[keys] - 1
        self._option, shape = np.divmod(np.flatnonzero(used), len(shapes.value))
        self._offsets = np.searchsorted(self._option, np.arange(len(kept) + 1))
        values = sides[self._option] * np.bincount(self._row, basket.payer_amounts[self._entries])
        self._values = np.where(values == 0, _TRACE, values)
        self._loadings = term_loadings(basket.model, times[self._option], shapes, shape)
        self._deltas = self._totals(self._values[:, None] * self._loadings.total)
        self._pieces = _decayed_noise(basket.model, times)
        self._swap_values, self.market = sides * basket.payer_value[kept], basket.deviation[kept]
        self.vegas = self.market * normal_densities(self._swap_values / self.market)  # to the deviation's log
        self._formulas = options(True, self._swap_values, np.zeros(len(kept)))
        self.rounding = _ROUNDING * self._totals(np.abs(values))
        wanted = np.minimum(tolerance / 10, _SHARE_OF_TIME_VALUE * basket.time_value[kept])
        self._accuracies = np.maximum(wanted, self.rounding)

    def _totals(self, by_row: Floats) -> Floats:
        return np.add.reduceat(by_row, self._offsets[:-1])

    def normal_jacobian(self) -> Floats:
        """The Jacobian if each swap were linear in the state. Times the scales, it is then 1 + errors."""
        variances = np.einsum("ka,kjab,kb->kj", self._deltas, self._pieces, self._deltas)
        return np.asarray(variances / self.market[:, None] ** 2)

    def _growths(self, covariances: Floats) -> Floats:
        """Each row's mean over its value."""
        _, period, timing = self._loadings
        return np.asarray(np.exp(np.einsum("ra,rab,rb->r", period, covariances[self._option], timing)))

    def convexities(self, scales: Floats) -> Floats:
        """What the model adds to each swap's value for coupons that are not paid at their rates' ends."""
        return self._totals(self._values * (self._growths(self._covariances(scales)) - 1))

    def _covariances(self, scales: Floats) -> Floats:
        return np.asarray(np.einsum("kjab,j->kab", self._pieces, scales, order="C"))

    def __call__(self, scales: Floats, *, rough: bool = False) -> ScaleTrial:
        """A `rough` trial moves the state along each swap's own direction alone, which takes one line for ten."""
        covariances = self._covariances(scales)
        terms = self._offsets, self._values * self._growths(covariances), self._loadings.total
        if rough:
            moves = np.einsum("kab,kb->ka", covariances, self._deltas)
            covariances = (
                moves[:, :, None] * (moves / (moves * self._deltas).sum(axis=1, keepdims=True))[:, None]
            )
        sums = european_sums(*terms, covariances, self._accuracies, derivatives=True)
        prices = self._totals(sums[:, 0])
        time_values = prices - np.maximum(self._swap_values, 0.0)
        time_values[time_values <= self.rounding] = np.nan
        deviations = implied_volatilities(self._formulas, time_values, self.market)
        by_price = 2 * deviations / self.market**2 / normal_densities(self._swap_values / deviations)
        return ScaleTrial(prices, deviations, (deviations / self.market) ** 2 - 1, by_price, sums)

    def jacobian(self, trial: ScaleTrial) -> Floats:
        """Of the errors to the scales, shape (options, pieces)."""
        loading, period, timing = self._loadings
        by_log_mean = trial.sums[:, :1]
        by_boundary = trial.sums[:, 1:]
        by_covariance = loading[:, :, None] * by_boundary[:, None] / 2
        by_covariance += (by_log_mean * period)[:, :, None] * timing[:, None]
        by_scale = np.einsum("kab,kjab->kj", self._totals(by_covariance), self._pieces)
        return np.asarray(trial.by_price[:, None] * by_scale)

    def pulled_back(self, trial: ScaleTrial, by_error: Floats) -> tuple[Floats, Floats]:
        """From a gradient to the errors, to the basket's `payer_amounts` and `deviation`.

        In a pool an error counts by its vega, so a change of that does what a change of the error would.
        """
        # A deviation follows the price, less what Bachelier's formula itself gains from the swap's value.
        chances = normal_cdfs(self._swap_values / trial.deviations)
        excess = trial.sums[:, 0] / self._values - chances[self._option]
        by_log_vega, moneyness = by_error * trial.errors, self._swap_values / self.market
        by_row = (by_error * trial.by_price)[self._option] * excess
        by_row -= (by_log_vega * moneyness / self.market)[self._option]
        by_log_market = by_log_vega * (1 + moneyness**2) - 2 * by_error * (1 + trial.errors)
        by_amount, by_deviation = np.zeros(len(self.basket.swaps.target)), np.zeros(len(self.basket.times))
        by_amount[self._entries] = (self._sides[self._option] * by_row)[self._row]
        by_deviation[self._kept] = by_log_market / self.market
        return by_amount, by_deviation


def _decayed_noise(model: FactorModel, times: Floats) -> Floats:
    """C, in shape (times, pieces, factors, factors)."""
    chain = model_chain(model, times)
    logs = np.log(np.maximum(chain.decay, 1e-300)).cumsum(axis=0)
    begun = np.tri(len(times), dtype=bool)[:, :, None]
    decays = np.exp(np.where(begun, logs[:, None] - logs, -np.inf))
    return np.asarray(decays[:, :, :, None] * chain.noise * decays[:, :, None, :])
