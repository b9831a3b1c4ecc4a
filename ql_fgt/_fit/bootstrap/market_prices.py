"""The strike at which each target is fitted, and the market's price of that swaption.

Far from the money a swaption has no time value, and so says nothing of the vol. Its strike is then moved in:

    z = (deal's strike - forward) / (vol * sqrt(T)),    fitted z = saturated(z).

Under lognormal vols the difference is one of the logs of the shifted rates. The vol is a smooth maximum of the one at
the money and the one at the deal's strike, so a swaption keeps its strike if it is near the money by either.

Every price is given as a Bachelier standard deviation, sigma * sqrt(T). Unlike a price, that is smooth and of one size
at any strike, and its square is nearly linear in the model's variances.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, sums_by
from ql_fgt._fit.bootstrap.swaps import CurveGradient, Parts, SwapGradient, TargetSwaps
from ql_fgt._fit.bootstrap.targets import DEAL, FITTED, MONEY, QuotedTargets, TargetVols, joined_vols
from ql_fgt._fit.europeans import merged_europeans
from ql_fgt._fit.formulas import (
    bachelier_deviations,
    formula_prices,
    implied_volatilities,
    time_value_formulas,
)
from ql_fgt._fit.quoted_options import QuotedOptions
from ql_fgt._fit.smiles import Smiles
from ql_fgt._fit.smoothing import elementwise_gradient, saturated
from ql_fgt._fit.vol_checks import check_above_floor

# A strike within the first number of standard deviations is kept, and none ends up beyond the second.
_KEPT_STRIKES, _FARTHEST_STRIKE = 4.0, 4.75
_MAXIMUM_POWER = 8  # A norm of this power stands for the larger of two vols. It is 9% above two equal ones.
# These are in Bachelier standard deviations. Where a wing's vol falls towards zero, the deviation is raised so that the
# strike lies no further out than the second. Past the first, a time value is under 4e-9 of the deviation.
_KEPT_TAIL, _FARTHEST_TAIL = 5.5, 6.5
_SHORTEST_TIME = 1e-8  # This stands in for the time to an expiry that is zero on a 30/360 clock.
_STEP = 1e-7  # Rates, lengths and vols take this step in finite differences of the closed forms.


class MarketGradient(NamedTuple):
    """The derivatives of a price, through the fit, to the market. The last three have the shape of the smiles."""

    curves: CurveGradient
    vols: Floats  # This is the gradient to each vol, at a fixed distance from the money.
    levels: Floats  # This is the gradient to the at-the-money rates that the smiles follow.
    strikes: Floats  # These are the strikes at which those vols count, with one row for all the months.


class TargetSwaptions:
    """The swaptions that the models of some trades of one kind are fitted to, per unit of nominal.

    Attributes:
        distance: Each one's fitted strike less its forward.
        held_side: 1 where the right stands for a payer, and -1 for a receiver.
        quoted: The side of each that is out of the money, so that a small time value keeps its digits. Their
            `volatilities` are the Bachelier standard deviations.
    """

    def __init__(self, swaps: TargetSwaps, trades: Sequence[QuotedTargets]) -> None:
        self.swaps, self._vols = swaps, joined_vols([quoted.vols for quoted in trades])
        self._at_the_money = trades[0].targets.at_the_money
        self._inputs = _inputs(swaps, self._vols, at_the_money=self._at_the_money)
        self.distance, deviation = _distance_and_deviation(self._vols, self._inputs[:, None])[:, 0]
        self.held_side = np.where(swaps.nominal < 0, -1.0, 1.0)
        formulas = time_value_formulas(True, np.zeros(len(deviation)), self.distance)
        self._side = formulas.side[swaps.target]
        self._rate = (swaps.fair_rate + self.distance)[swaps.target]
        values = self._side * (swaps.values.floating - self._rate * swaps.values.annuity)
        times = np.concatenate([quoted.targets.times for quoted in trades])
        europeans, self._rows = merged_europeans(times, swaps.flows, swaps.target, swaps.term, values)
        annuities = sums_by(self._rows, swaps.values.annuity, len(europeans.flows.value))
        self.quoted = QuotedOptions(europeans, annuities, formulas._replace(annuity=swaps.annuity), deviation)

    def adjoint(self, by_value: Floats, by_log_deviation: Floats) -> list[MarketGradient]:
        """Return each trade's gradient to the market.

        The arguments are the gradients to the values of `quoted`'s terms, and to the log of annuity times deviation.
        """
        swaps, target, smiles = self.swaps, self.swaps.target, self._vols.smiles
        by_entry = self._side * by_value[self._rows]
        by_rate = -swaps.totals(by_entry * swaps.values.annuity)
        slopes = elementwise_gradient(
            lambda inputs: _distance_and_deviation(self._vols, inputs),
            self._inputs,
            np.full(self._inputs.shape, _STEP),
        )
        by_inputs = by_rate * slopes[0] + by_log_deviation / self.quoted.volatilities * slopes[1]
        by_forward, by_distance, by_length = by_inputs[:3]
        by_annuity = by_log_deviation - by_rate * swaps.fair_rate - by_forward * swaps.forward
        by_parts = Parts(
            floating=by_entry + ((by_rate + by_forward) / swaps.annuity)[target],
            annuity=(by_annuity / swaps.annuity)[target] - self._rate * by_entry,
            margin=(-by_forward / swaps.annuity)[target],
        )
        curves = swaps.adjoint(SwapGradient(by_parts, by_distance * (not self._at_the_money), by_length))
        by_vols = by_inputs[3:].reshape(smiles.vols.shape)
        by_levels = -by_vols * smiles.slopes
        by_levels[MONEY] = 0.0
        forward, deal = self._inputs[:2]
        strikes = np.array([forward, forward + deal, forward + self.distance])[:, None]
        return [
            MarketGradient(by_curves, by_vols[..., own], by_levels[..., own], strikes[..., own])
            for by_curves, own in zip(curves, swaps.targets_of, strict=True)
        ]

    def quoted_vols(self, deviations: Floats) -> Floats:
        """Return the vols, of the structure's own kind, that give the same prices as these Bachelier deviations."""
        smiles, forward = self._vols.smiles, self.swaps.forward
        root_time = np.sqrt(np.maximum(smiles.times[FITTED, 0], _SHORTEST_TIME))
        if self._vols.normal:
            return np.asarray(deviations / root_time)
        forward = forward + (month_weights(self._vols, self.swaps.length) * smiles.shifts[FITTED]).sum(axis=0)
        prices = formula_prices(time_value_formulas(True, forward, forward + self.distance), deviations)[0]
        black = time_value_formulas(False, forward, forward + self.distance)
        return np.asarray(implied_volatilities(black, prices, deviations / forward) / root_time)


def fitted_strikes(swaps: TargetSwaps, vols: TargetVols, *, at_the_money: bool) -> Floats:
    """Return the strikes at which the `FITTED` vols must be read. Only the other two rows of the smiles count."""
    inputs = _inputs(swaps, vols, at_the_money=at_the_money)[:, None]
    return np.asarray(swaps.forward + _fitted_distance(vols, _with_bump_axis(vols.smiles), inputs)[0])


def month_weights(vols: TargetVols, lengths: Floats) -> Floats:
    """Return the weight of each whole month at which vols were read, with the months along a new first axis."""
    months = vols.smiles.lengths[FITTED]
    if len(months) == 1:
        return np.ones((1, *lengths.shape))
    upper = 12 * (np.minimum(lengths, vols.longest) - months[0])
    return np.array([1 - upper, upper])


def _inputs(swaps: TargetSwaps, vols: TargetVols, *, at_the_money: bool) -> Floats:
    """Return the inputs of the closed forms for each target's strike and market price, shape (inputs, targets).

    They are the forward, the deal's distance from it and the length, and then a row of zeros for each vol. Those zeros
    are added to the vols, so that bumping them gives the derivatives to the vols.
    """
    if not vols.normal:
        check_above_floor(swaps.forward, vols.smiles.shifts[FITTED])
    inputs = np.zeros((3 + 3 * vols.smiles.vols.shape[1], len(swaps.forward)))
    inputs[:3] = swaps.forward, swaps.distance * (not at_the_money), swaps.length
    return inputs


def _with_bump_axis(smiles: Smiles) -> Smiles:
    """Return the smiles with a new axis for the bumps, in shape (3, months, 1, targets)."""
    return Smiles._make(field[:, :, None] for field in smiles)


def _added_vols(inputs: Floats, strike: int) -> Floats:
    """Return the bumps that `inputs` adds to the vols at one of the three strikes, shape (months, bumps, targets)."""
    return np.asarray(inputs[3:].reshape(3, -1, *inputs.shape[1:])[strike])


def _fitted_distance(vols: TargetVols, smiles: Smiles, inputs: Floats) -> Floats:
    """Return the fitted strike less the forward. `inputs` has the shape (inputs, bumps, targets)."""
    forward, distance, length = inputs[:3]
    weights = month_weights(vols, length)
    money = (weights * (smiles.vols[MONEY] + _added_vols(inputs, MONEY))).sum(axis=0)
    deal = (weights * (smiles.at(forward + distance, DEAL) + _added_vols(inputs, DEAL))).sum(axis=0)
    vol = (money**_MAXIMUM_POWER + np.maximum(deal, 0.0) ** _MAXIMUM_POWER) ** (1 / _MAXIMUM_POWER)
    deviation = vol * np.sqrt(np.maximum(smiles.times[MONEY, 0], _SHORTEST_TIME))
    if vols.normal:
        z = distance / deviation
        moved_in = deviation * saturated(z, _KEPT_STRIKES, _FARTHEST_STRIKE)
    else:
        shifted = forward + (weights * smiles.shifts[MONEY]).sum(axis=0)
        z = np.log(np.maximum(1 + distance / shifted, 1e-300)) / deviation
        moved_in = shifted * np.expm1(deviation * saturated(z, _KEPT_STRIKES, _FARTHEST_STRIKE))
    # Near the money `moved_in` equals the distance, but only up to rounding.
    return np.asarray(np.where(np.abs(z) <= _KEPT_STRIKES, distance, moved_in))


def _distance_and_deviation(vols: TargetVols, inputs: Floats) -> Floats:
    """Return `_fitted_distance` and the market's Bachelier deviation there, in shape (2, bumps, targets)."""
    smiles, forward = _with_bump_axis(vols.smiles), inputs[0]
    distance = _fitted_distance(vols, smiles, inputs)
    quoted = np.maximum(smiles.at(forward + distance, FITTED) + _added_vols(inputs, FITTED), 0.0)
    deviations = quoted * np.sqrt(np.maximum(smiles.times[FITTED], _SHORTEST_TIME))
    if not vols.normal:
        shifted = forward + smiles.shifts[FITTED]
        deviations = bachelier_deviations(shifted, shifted + distance, deviations)
    deviation = (month_weights(vols, inputs[2]) * deviations).sum(axis=0)
    tail = np.maximum(np.abs(distance) / np.maximum(deviation, 1e-300), _KEPT_TAIL)
    raised = np.abs(distance) / saturated(tail, _KEPT_TAIL, _FARTHEST_TAIL)
    return np.array([distance, np.where(tail > _KEPT_TAIL, raised, deviation)])
