"""The targets' errors, as the variance of each piece of time is scaled.

An error is  (model's deviation / market's deviation)^2 - 1,  for the Bachelier deviations that give the two prices.
Scaling moves no bond's loading, and the state's covariance at expiry k is

    S_k = sum over pieces j of  scale_j * C_kj,

where C_kj is the unscaled noise of piece j up to that expiry, decayed to it. So the errors are nearly linear.

A coupon that is paid later than its rate's end gives the swap a convexity c, which the market's formula lacks. The
option that is held has about N(z) c of it, at z deviations in the money. Near the money the fit absorbs that, so that
the price matches exactly. Deep in the money it would swamp the time value, so what the fit absorbs levels off at a
small share of the time value, and the rest is taken off the model's price.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.bootstrap.pieces import Pieces
from ql_fgt._fit.bootstrap.scaled_models import piece_covariances
from ql_fgt._fit.europeans import EuropeanPrices, KnownSums, term_loadings
from ql_fgt._fit.formulas import formula_prices, implied_volatilities, normal_cdfs, normal_densities
from ql_fgt._fit.quoted_options import QuotedOptions
from ql_fgt._fit.smoothing import saturated, smooth_step
from ql_fgt._model.factors import FactorModel

# These are fractions of the time value. A convexity up to the first is absorbed in full, and no more than the second is
# ever absorbed.
_ABSORBED_IN_FULL, _MOST_ABSORBED = 0.04, 0.08
_ROUNDING = 2e-15  # A price's rounding error is this fraction of the sum of its terms' sizes.
# A price is found to this fraction of its time value, where that is tighter than the engine's accuracy.
_SHARE_OF_TIME_VALUE = 1e-8
_TRACE = 1e-30  # This replaces a term that cancels exactly, so that its derivative is still found.


class Trial(NamedTuple):
    """The targets at one set of scales. Where the model gives no time value, the arrays hold NaN."""

    scales: Floats  # (trades, pieces)
    priced: EuropeanPrices
    deviations: Floats  # These are the model's Bachelier deviations, in currency.
    errors: Floats
    jacobian: Floats  # This is d errors / d scales, of shape (targets, pieces).
    by_time_value: Floats  # This is the derivative of each error to the model's time value.
    convexity: Floats  # This is the convexity c of the swap that is held.


class _Excess(NamedTuple):
    """The part of the held option's convexity that the fit does not absorb, and its derivatives."""

    value: Floats
    by_convexity: Floats
    by_moneyness: Floats
    by_log_deviation: Floats


class TargetErrors:
    """The errors of `quoted`, whose vols are Bachelier deviations, for a holder of the `held_side` of each.

    Attributes:
        vegas: The derivative of each market price to the log of its deviation.
        rounding: The error that rounding may leave in each model price.
    """

    def __init__(
        self,
        quoted: QuotedOptions,
        held_side: Floats,
        model: FactorModel,
        pieces: Pieces,
        tolerance: float,
    ) -> None:
        values, formulas = quoted.europeans.flows.value, quoted.formulas
        self._europeans = europeans = quoted.europeans.with_values(np.where(values == 0, _TRACE, values))
        self._quoted, self._option = quoted, europeans.option_of_term
        self._loadings = term_loadings(model, europeans.expiry[self._option], europeans.flows)
        self._deltas = np.add.reduceat(values[:, None] * self._loadings.total, europeans.first_term[:-1])
        self._trade, self._pieces = (
            pieces.trade,
            piece_covariances(model, pieces.ends, pieces.counts, pieces.trade, europeans.expiry),
        )
        self._deviations = formulas.annuity * quoted.volatilities
        self._swap_values = -formulas.annuity * np.abs(formulas.strike - formulas.forward)
        # This is -1 where the option that is held is the one in the money.
        self._parity = held_side * formulas.side
        self._moneyness = self._parity * self._swap_values / self._deviations
        self._exercise_probability = normal_cdfs(self._moneyness)
        self.vegas = self._deviations * normal_densities(self._moneyness)
        self.rounding = _ROUNDING * europeans.totals(np.abs(values))
        time_values = formula_prices(formulas, quoted.volatilities)[0]
        self._accuracies = np.maximum(
            np.minimum(tolerance / 10, _SHARE_OF_TIME_VALUE * time_values), self.rounding
        )

    def linear_jacobian(self) -> Floats:
        """Return the Jacobian that the errors would have if each swap were linear in the state."""
        variances = self._by_scale(self._deltas[:, :, None] * self._deltas[:, None])
        return np.asarray(variances / self._deviations[:, None] ** 2)

    def at(
        self,
        scales: Floats,
        *,
        rough: NDArray[np.bool_] | None = None,
        earlier: Trial | None = None,
        changed: NDArray[np.bool_] | None = None,
    ) -> Trial:
        """Return the trial at a table of scales.

        For the trades marked `rough` the state moves along each swap's own direction alone, which is ten times quicker.
        Given an `earlier` trial, only the trades marked `changed` are priced again.
        """
        covariances = self._covariances(scales)
        if rough is not None and rough.any():
            moves = np.einsum("kab,kb->ka", covariances, self._deltas)
            along = moves[:, :, None] * (moves / (moves * self._deltas).sum(axis=1, keepdims=True))[:, None]
            covariances = np.where(rough[self._trade, None, None], along, covariances)
        europeans, known = self._europeans, None
        if earlier is not None and changed is not None and not changed.all():
            known = KnownSums(~changed[self._trade[self._option]], earlier.priced.sums)
        priced = EuropeanPrices(
            europeans, self._loadings, covariances, self._accuracies, derivatives=True, known=known
        )
        convexity, excess, deviations = self._implied(priced.prices, priced.convexities)
        by_time_value = (
            2 * deviations / self._deviations**2 / normal_densities(self._swap_values / deviations)
        )
        means = europeans.flows.value * (1 + priced.convexities)
        by_log_mean = priced.sums[:, 0] + self._by_convexity(excess) * means
        by_scale = self._by_scale(priced.by_covariance(by_log_mean))
        errors = (deviations / self._deviations) ** 2 - 1
        return Trial(
            scales, priced, deviations, errors, by_time_value[:, None] * by_scale, by_time_value, convexity
        )

    def near(self, trial: Trial) -> Floats:
        """Return the errors to first order, given a trial of the same targets under a nearby model, at its scales."""
        covariances = self._covariances(trial.scales)
        *_, deviations = self._implied(
            *trial.priced.nearby_prices(self._europeans, self._loadings, covariances)
        )
        return np.asarray((deviations / self._deviations) ** 2 - 1)

    def _covariances(self, scales: Floats) -> Floats:
        """Return the state's covariance S_k at each expiry under these scales, shape (targets, factors, factors)."""
        return np.asarray(np.einsum("kjab,kj->kab", self._pieces, scales[self._trade], order="C"))

    def _implied(self, prices: Floats, convexities: Floats) -> tuple[Floats, _Excess, Floats]:
        """Return each held swap's convexity, its excess, and the deviation in currency that gives the model's price."""
        formulas = self._quoted.formulas
        convexity = self._parity * self._europeans.totals(self._europeans.flows.value * convexities)
        excess = self._excess(convexity)
        time_values = prices + (self._parity < 0) * convexity - excess.value  # This is put-call parity.
        time_values[~(time_values > 0)] = np.nan
        volatilities = implied_volatilities(formulas, time_values, self._quoted.volatilities)
        return convexity, excess, formulas.annuity * volatilities

    def adjoint(self, trial: Trial, by_error: Floats, by_log_vega: Floats) -> tuple[Floats, Floats]:
        """Return the gradient to the terms' values, and to the log of each market deviation in currency."""
        excess, z, priced = self._excess(trial.convexity), self._moneyness, trial.priced
        by_time_value = by_error * trial.by_time_value
        by_moneyness = -by_time_value * excess.by_moneyness - by_log_vega * z
        # A deviation follows the price, less what Bachelier's formula itself gains from the swap's value.
        by_swap_value = by_moneyness * self._parity / self._deviations
        by_swap_value -= by_time_value * normal_cdfs(self._swap_values / trial.deviations)
        slopes = (
            priced.sums[:, 0] / self._europeans.flows.value + self._by_convexity(excess) * priced.convexities
        )
        by_log_deviation = by_log_vega - by_moneyness * z - by_time_value * excess.by_log_deviation
        by_log_deviation -= 2 * by_error * (1 + trial.errors)
        return by_time_value[self._option] * slopes + by_swap_value[self._option], by_log_deviation

    def absorbs_convexity(self, trial: Trial) -> NDArray[np.bool_]:
        """Return whether the fit absorbs all of each convexity, so that the held option has the market's price."""
        return np.asarray(self._excess(trial.convexity).value == 0)

    def _by_scale(self, by_covariance: Floats) -> Floats:
        """Carry a derivative to each target's covariance back to the scales of its trade."""
        return np.asarray(np.einsum("kab,kjab->kj", by_covariance, self._pieces))

    def _by_convexity(self, excess: _Excess) -> Floats:
        """Return, for each term, the derivative of its option's time value to the convexity of the term."""
        return np.asarray(self._parity * ((self._parity < 0) - excess.by_convexity))[self._option]

    def _excess(self, convexity: Floats) -> _Excess:
        """Return  V * (r - saturated(r)),  where r = N(z) c / V, and V = vega / (1 + z^2) is near the time value."""
        z = self._moneyness
        size = self.vegas / (1 + z * z)
        ratio = self._exercise_probability * convexity / size
        # This is the usual case, and skipping the rest saves time.
        if np.abs(ratio).max() <= _ABSORBED_IN_FULL:
            return _Excess(*np.zeros((4, len(z))))
        value = size * (ratio - saturated(ratio, _ABSORBED_IN_FULL, _MOST_ABSORBED))
        slope = smooth_step(np.abs(ratio), _ABSORBED_IN_FULL, 2 * _MOST_ABSORBED - _ABSORBED_IN_FULL)
        by_log_size = value - slope * ratio * size
        by_moneyness = slope * convexity * self.vegas / self._deviations - by_log_size * (
            z + 2 * z / (1 + z * z)
        )
        return _Excess(value, slope * self._exercise_probability, by_moneyness, by_log_size)
