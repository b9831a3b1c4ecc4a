"""Coupons' marks from a swaption vol structure.

An option on one rate has Bachelier's or Black's price at the vol of its own expiry, tenor and strike. A digital is the
limit of a call spread,  N(d) - n(d) * tilt,  where the tilt is the smile's slope in standard deviations. A spread of
two rates is normal, with their vols at the money and the model's correlation.

A rate that is not paid at the end of its own period has a convexity. As in a linear terminal swap rate model, that is
the rate's variance, which is replicated from the smile, times the model's own convexity for each unit of variance. So
nothing here depends on the level of the model's vols.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.adjusters.marks import FARTHEST, LEAST_DEVIATION, MarketLaw, Marks, normal_law
from ql_fgt._fit.adjusters.moments import RateLaws
from ql_fgt._fit.formulas import bachelier_deviations, normal_cdfs, normal_densities, time_values
from ql_fgt._fit.smiles import SmileMotion, Smiles
from ql_fgt._model.contract import DIGITAL

# The variance is a Gauss-Legendre sum over each wing, out to this many deviations. The flat vol carries it further.
_WING = 5.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_WING_SCORES = np.concatenate([-1 - _NODES, 1 + _NODES])[:, None, None, None] * _WING / 2
_WING_WEIGHTS = np.tile(_WEIGHTS, 2)[:, None, None, None]
# The smile's slope is a difference over this distance on each side of a digital's strike. So the slope of an
# interpolated smile has no jump at a node.
_SLOPE_WIDTH = 2e-4
_LEAST_RATE = 1e-300  # This stands for a strike at or under the floor of a lognormal rate.


@dataclass(frozen=True, eq=False, kw_only=True)
class VolMarks(Marks):
    """Marks that are read from a swaption vol structure.

    The rows of `smiles` are each ratio at the money, and then the strikes that `quoted_strikes` gives.

    Attributes:
        gearings: Shape (ratios, coupons). Each ratio is this many times the rate that is quoted.
        fixing_times: Shape (2, coupons). The times of the first and the last fixing, on the clock of the vols.
        has_wings: Whether the smiles' wings bear on any convexity.
        has_slopes: Whether the smiles' slopes bear on any digital.
    """

    smiles: Smiles
    normal: bool
    has_smile: bool
    gearings: Floats
    fixing_times: Floats
    has_wings: bool
    has_slopes: bool
    motion: SmileMotion | None = None  # This is read only for risk, and only if there is a smile.

    @property
    def numbers(self) -> Floats:
        return self.smiles.vols

    def with_levels(self, by_numbers: Floats) -> Floats:
        return np.array([by_numbers, -by_numbers * self.smiles.slopes])

    def shifted(self, shift: float) -> Self:
        if self.motion is None:
            return self
        smiles, motion = self.motion.shifted(self.smiles, shift), self.motion.centred_on(self.smiles, shift)
        return replace(self, smiles=smiles, motion=motion)

    def aged(self, time: float) -> Self:
        return replace(self, fixing_times=self.fixing_times - time)

    def quoted_strikes(self, forwards: Floats, strikes: Floats, money_vols: Floats) -> tuple[Floats, Floats]:
        """Return the strikes on the wings, shape (nodes, ratios, ...), and those of the parts, (sides, parts, ...)."""
        quoted = forwards / self.gearings[:, None]
        scores = _WING_SCORES if self.has_wings else _WING_SCORES[:0]
        moves = scores * money_vols * self._root_time()
        wings = quoted + (moves if self.normal else (quoted + self._shifts()) * np.expm1(moves))
        sides = [0.0, -_SLOPE_WIDTH, _SLOPE_WIDTH] if self.has_slopes else [0.0]
        if len(forwards) > 1:  # A spread's strike lies on neither rate's smile.
            sides = []
        return wings, strikes / self.gearings[0] + np.array(sides)[:, None, None, None]

    def law(self, rates: RateLaws, kinds: Ints, strikes: Floats, added: Floats) -> MarketLaw:
        count, gearings = len(self.gearings), self.gearings[:, None]
        money_vols = self.smiles.vols[:count, None] + added[:count]
        wings, of_parts = self.quoted_strikes(rates.forward, strikes, money_vols)
        read = np.concatenate([each.reshape(-1, *each.shape[2:]) for each in (wings, of_parts)])
        vols = np.maximum(
            Smiles._make(field[count:, None] for field in self.smiles).at(read) + added[count:], 0.0
        )
        wing_vols, part_vols = np.split(vols, [len(wings) * count])

        variances = np.einsum("rr...->r...", rates.covariance) + 1e-300
        quoted_variances = self._variances(
            rates.forward / gearings, money_vols, wings, wing_vols.reshape(wings.shape)
        )
        means = rates.forward + rates.convexity / variances * gearings**2 * quoted_variances
        if count == 1:
            return self._single_rate_law(means[0], kinds, strikes, part_vols.reshape(of_parts.shape))
        deviations = self._deviations(means / gearings, means / gearings, money_vols)
        scales = np.abs(gearings) * deviations / np.sqrt(variances)
        variance = np.einsum("r...,rs...,s...->...", scales, rates.covariance, scales)
        law = normal_law(means.sum(axis=0), np.sqrt(np.maximum(variance, LEAST_DEVIATION**2)), kinds, strikes)
        return law._replace(value=np.where(kinds == DIGITAL, normal_cdfs(law.score), law.value))

    def _single_rate_law(self, mean: Floats, kinds: Ints, strikes: Floats, vols: Floats) -> MarketLaw:
        """Return the market's law of a coupon on one rate, whose mean is given.

        `vols` holds the quoted vols at the strikes and then, if `has_slopes`, just below and just above them.
        """
        gearing, root_time = self.gearings[0], self._root_time()
        deviation = gearing * self._deviations(mean / gearing, strikes / gearing, vols[0])
        law = normal_law(
            mean, np.maximum(deviation, np.abs(mean - strikes) / FARTHEST + LEAST_DEVIATION), kinds, strikes
        )
        # A digital is worth  N(score) - n(score) * tilt.
        slopes = (vols[2] - vols[1]) / (2 * _SLOPE_WIDTH) if self.has_slopes else 0.0
        score, tilt = law.score, root_time * slopes
        if not self.normal:
            forward = np.maximum(mean / gearing + self._shifts(), _LEAST_RATE)
            strike = np.maximum(strikes / gearing + self._shifts(), _LEAST_RATE)
            lognormal = np.maximum(vols[0] * root_time, LEAST_DEVIATION)
            score = np.clip(np.log(forward / strike) / lognormal - lognormal / 2, -FARTHEST, FARTHEST)
            tilt = tilt * strike
        chances = normal_cdfs(score) - normal_densities(score) * tilt
        return law._replace(value=np.where(kinds == DIGITAL, chances, law.value), score=score - tilt)

    def _variances(self, forwards: Floats, money_vols: Floats, wings: Floats, wing_vols: Floats) -> Floats:
        """Return each quoted rate's variance under the smile.

        It is the variance at the at-the-money vol, times the ratio of two replication integrals of time values over the
        strikes: that with the smile over that with a flat vol.
        """
        root_time, shifts = self._root_time(), self._shifts()
        variances = (money_vols * root_time) ** 2
        if not self.normal:
            variances = (forwards + shifts) ** 2 * np.expm1(variances)
        if not self.has_wings:
            return np.asarray(variances)
        widths = _WING_WEIGHTS * (1.0 if self.normal else wings + shifts)
        with_smile, flat = (
            (widths * time_values(self.normal, forwards + shifts, wings + shifts, vols * root_time)).sum(
                axis=0
            )
            for vols in (wing_vols, money_vols)
        )
        return np.asarray(variances * with_smile / (flat + 1e-300))

    def _deviations(self, forwards: Floats, strikes: Floats, vols: Floats) -> Floats:
        """Return the Bachelier deviations that these quoted vols stand for."""
        deviations = vols * self._root_time()
        if self.normal:
            return np.asarray(deviations)
        return bachelier_deviations(forwards + self._shifts(), strikes + self._shifts(), deviations)

    def _shifts(self) -> Floats:
        """Return the shift of each ratio's lognormal vols, shape (ratios, 1, coupons)."""
        return self.smiles.shifts[: len(self.gearings), None]

    def _root_time(self) -> Floats:
        """Return the square root of each coupon's time to expiry, by which a vol becomes a standard deviation.

        The vol of a compounded rate falls linearly to zero over its period (Lyashenko and Mercurio). So with the first
        fixing at s, the last at e, and s+ = max(s, 0), the time is  s+ + (e - s+)^3 / (3 (e - s)^2).
        """
        first, last = self.fixing_times
        start = np.maximum(first, 0.0)
        rest = np.maximum(last - start, 0.0) ** 3 / np.maximum(last - first, 1e-100) ** 2 / 3
        return np.asarray(np.sqrt(start + rest))
