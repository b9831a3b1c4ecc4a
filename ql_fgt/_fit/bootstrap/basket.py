"""The targets' swaptions, and what the market says of them.

Every price is spoken of as a deviation: the standard deviation of the swap's value with which Bachelier's formula
gives that price. Unlike a price it is smooth and of one size at any strike, and its square is nearly linear in
the model's variances.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.bootstrap.representatives import RepresentativeSwaps
from ql_fgt._fit.bootstrap.scaling import scalable
from ql_fgt._fit.bootstrap.swaps import CurveGradient, DeliveredSwaps, Parts, SwapGradient
from ql_fgt._fit.bootstrap.targets import OwnSwaps, Smiles, Targets, flow_rates
from ql_fgt._fit.least_squares.quotes import Formulas, formula_prices, implied_volatilities
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel

LEAST_TIME_VALUE = 1e-10  # per unit of nominal; below it, rounding in the flows would show in the fitted vol
_STEP = 1e-7  # of rates and vols, in differences of the market's formula
_NO_STEPS = np.zeros(3)
# No step, then each of the three up, then each down.
_ALL_STEPS = _STEP * np.hstack([np.zeros((3, 1)), np.eye(3), -np.eye(3)])[:, :, None, None]


class BasketGradient(NamedTuple):
    """To the market. The last two have the shape of `Smiles.vols`."""

    curves: CurveGradient
    vols: Floats  # each at its distance from the money
    levels: Floats  # the at-the-money rates that the smiles follow


class TargetBasket:
    """Swaptions of unit nominal. `forward` and `strike` are net of the floating leg's spread, as vols are quoted."""

    def __init__(self, contract: Contract, targets: Targets, model: FactorModel) -> None:
        self.targets, self.times = targets, targets.times
        self.model = scalable(model)
        self.source: DeliveredSwaps | RepresentativeSwaps
        if isinstance(targets.swaps, OwnSwaps):
            self.source = DeliveredSwaps(contract, targets, targets.swaps)
        else:
            self.source = RepresentativeSwaps(contract, targets, targets.swaps, self.model)
        self.swaps = swaps = self.source.swaps
        self._values = swaps.values()
        floating, self.annuity, margin = map(swaps.totals, self._values)
        self._fair_rate, self._correction = floating / self.annuity, margin / self.annuity
        self.rate = self._fair_rate if targets.at_the_money else swaps.rate
        self.forward, self.strike = self._fair_rate - self._correction, self.rate - self._correction

    @property
    def smiles(self) -> Smiles:
        assert self.targets.smiles is not None
        return self.targets.smiles

    @property
    def payer_amounts(self) -> Floats:
        """Each entry's value in its payer swap."""
        return self._values.floating - self.rate[self.swaps.target] * self._values.annuity

    @property
    def payer_value(self) -> Floats:
        return self.annuity * (self.forward - self.strike)

    @cached_property
    def month_weights(self) -> Floats:
        """Shape (targets, 2). Vols are read at whole months, and a representative lies between two."""
        upper = 12 * (self.swaps.length - self.smiles.lengths[:, 0])
        return np.stack([1 - upper, upper], axis=1)

    @cached_property
    def deviation(self) -> Floats:
        return np.asarray(self.annuity * (self.month_weights * self._rate_deviations()).sum(axis=1))

    @cached_property
    def time_value(self) -> Floats:
        return time_values(self.payer_value, self.deviation)

    @property
    def worth_fitting(self) -> Ints:
        return np.flatnonzero((self.time_value >= LEAST_TIME_VALUE) & (self.times > 0))

    def _rate_deviations(self, steps: Floats = _NO_STEPS) -> Floats:
        """Per unit of annuity, at both months, with `steps` added to the forward, the strike and the vol."""
        smiles, (by_forward, by_strike, by_vol) = self.smiles, steps
        forward, strike = self.forward[:, None] + by_forward, self.strike[:, None] + by_strike
        moved = strike - smiles.strikes[:, None]
        vols = smiles.vols + moved * (smiles.slopes + moved * smiles.curvatures / 2) + by_vol
        deviations = np.maximum(vols, 0.0) * np.sqrt(np.maximum(smiles.times, 0.0))[:, None]
        if smiles.normal:
            return np.asarray(deviations)
        forward, strike = forward + smiles.shifts, strike + smiles.shifts
        if (forward <= 0).any():
            raise FgtError(
                f"a forward swap rate of {self.forward.min():.3%} is not above the floor of the lognormal vols: "
                "give normal vols, or shifted ones with a larger shift"
            )
        return _normal_deviations(forward.ravel(), strike.ravel(), deviations.ravel()).reshape(
            deviations.shape
        )

    def pulled_back(self, by_amount: Floats, by_deviation: Floats) -> BasketGradient:
        """From a gradient to `payer_amounts` and to `deviation`."""
        swaps, target = self.swaps, self.swaps.target
        by_months = (by_deviation * self.annuity)[:, None] * self.month_weights
        level, ups, downs = np.split(self._rate_deviations(_ALL_STEPS), [1, 4])
        by_forward, by_strike, by_vol = by_months * (ups - downs) / (2 * _STEP)
        by_length = by_deviation * self.annuity * 12 * (level[0, :, 1] - level[0, :, 0])
        by_rate = by_strike.sum(axis=1) - swaps.totals(by_amount * self._values.annuity)
        by_fair_rate = by_forward.sum(axis=1) + self.targets.at_the_money * by_rate
        by_correction = -(by_forward + by_strike).sum(axis=1)
        by_annuity = (
            by_deviation * self.deviation - by_fair_rate * self._fair_rate - by_correction * self._correction
        )
        parts = Parts(
            floating=by_amount + (by_fair_rate / self.annuity)[target],
            annuity=(by_annuity / self.annuity)[target] - self.rate[target] * by_amount,
            margin=(by_correction / self.annuity)[target],
        )
        gradient = SwapGradient(parts, by_rate * (not self.targets.at_the_money), by_length)
        return BasketGradient(self.source.pulled_back(gradient), by_vol, -by_vol * self.smiles.slopes)

    def forward_deltas(self) -> Floats:
        """The derivative of each forward to a parallel shift, with the swap's length held still."""
        swaps, values = self.swaps, self._values
        net = values.floating - values.margin - self.forward[swaps.target] * values.annuity
        return swaps.totals(net * flow_rates(swaps.flows)[swaps.term]) / self.annuity


def options(normal: bool, forward: Floats, strike: Floats) -> Formulas:
    """Those of unit annuity and time that are out of the money, whose prices are time values."""
    ones, side = np.ones(len(forward)), np.where(forward > strike, -1.0, 1.0)
    kinds = np.full(len(forward), normal, np.int64)
    return Formulas(np.arange(len(forward) + 1), kinds, np.column_stack([ones, side, forward, strike, ones]))


def time_values(swap_values: Floats, deviations: Floats) -> Floats:
    return formula_prices(options(True, swap_values, np.zeros(len(swap_values))), deviations)[0]


def _normal_deviations(forward: Floats, strike: Floats, lognormal: Floats) -> Floats:
    """Those with which Bachelier's formula gives Black's prices."""
    lognormal, strike = np.where(strike > 0, lognormal, 0.0), np.where(strike > 0, strike, forward)
    prices = formula_prices(options(False, forward, strike), lognormal)[0]
    guesses = lognormal * np.sqrt(forward * strike)
    return np.nan_to_num(implied_volatilities(options(True, forward, strike), prices, guesses))
