"""Marks: what the market says a coupon's rate and options are worth, from swaption vols or from its own pricer.

A `Marks` covers coupons of one shape, with the same numbers of ratios and of parts. Its arrays end in an axis of
coupons. While gradients are taken by differences, its methods also see an axis of bumps before that one.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.adjusters.moments import RateLaws
from ql_fgt._fit.formulas import time_values
from ql_fgt._fit.smiles import shifted_readings
from ql_fgt._model.contract import CALL, DIGITAL, LINEAR

LEAST_DEVIATION = 1e-10  # This floor is the standard deviation of a rate that is as good as set.
# This many standard deviations from the money, a time value is under 1e-16 of a standard deviation.
FARTHEST = 8.0


class MarketLaw(NamedTuple):
    """A rate as the market sees it at each part's strike. All but `mean` have an axis of parts first."""

    mean: Floats  # This is the mean under the forward measure of the coupon's payment date.
    deviation: Floats  # At this standard deviation, Bachelier's formula gives the option's price.
    value: Floats  # This is the expected payment of one unit of the part.
    score: Floats  # For a digital, this is a d for which N(d) is nearly its value.


@dataclass(frozen=True, eq=False, kw_only=True)
class Marks(ABC):
    """The market data that gives the values of one group of coupons."""

    places: Ints  # These are the coupons' indices in a contract's `coupons + held_coupons`.
    warnings: tuple[str, ...] = ()  # These describe quotes that look wrong.

    @property
    @abstractmethod
    def numbers(self) -> Floats:
        """The numbers that were read from the market, shape (numbers, coupons)."""

    @abstractmethod
    def law(self, rates: RateLaws, kinds: Ints, strikes: Floats, added: Floats) -> MarketLaw:
        """Return the market's law of each coupon's rate, after `added` is added to the `numbers`.

        `rates` are the rates' laws under the user's own model.
        """

    def with_levels(self, by_numbers: Floats) -> Floats:
        """Return the gradient to the `numbers`, stacked on the gradient to their smiles' at-the-money rates.

        A quote can move a smile's at-the-money rate, and with it the vol at a fixed strike. A pricer shows no such
        rate, so here the second gradient is zero.
        """
        return np.array([by_numbers, np.zeros_like(by_numbers)])

    @abstractmethod
    def shifted(self, shift: float) -> Self:
        """Return the marks after a parallel shift of all curves."""

    @abstractmethod
    def aged(self, time: float) -> Self:
        """Return the marks with this much less time to each fixing on the clock of the engine's vols."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PricerMarks(Marks):
    """Marks that are read from the coupons' own QuantLib pricers.

    The rows of `readings` are the rate's convexity, each part's standard deviation, and each part's remainder.

    A remainder is what the pricer's value has beyond Bachelier's. It is zero unless the time value is negative.
    """

    readings: Floats
    # These are the readings after the curves fall and rise by `READING_SHIFT`. Only risk needs them.
    motion: tuple[Floats, Floats] | None = None

    @property
    def numbers(self) -> Floats:
        return self.readings

    def law(self, rates: RateLaws, kinds: Ints, strikes: Floats, added: Floats) -> MarketLaw:
        numbers = self.readings[:, None] + added
        deviation, remainder = np.split(numbers[1:], 2)
        mean = rates.forward.sum(axis=0) + numbers[0]
        law = normal_law(mean, np.maximum(deviation, LEAST_DEVIATION), kinds, strikes)
        return law._replace(value=law.value + remainder)

    def shifted(self, shift: float) -> Self:
        if self.motion is None:
            return self
        down, readings, up = shifted_readings(self.motion[0], self.readings, self.motion[1], shift)
        return replace(self, readings=readings, motion=(down, up))

    def aged(self, time: float) -> Self:
        """Return the marks unchanged, because a pricer has its own vols. `decayed` scales their variances."""
        return self

    def decayed(self, shares: Floats) -> Self:
        """Return the marks with only these shares of each coupon's variance left.

        A convexity is proportional to the variance and a deviation to its root. A remainder does not change.
        """
        parts = len(self.readings) // 2
        powers = np.repeat([1.0, 0.5, 0.0], [1, parts, parts])[:, None]
        return replace(self, readings=self.readings * shares**powers)


def normal_law(mean: Floats, deviation: Floats, kinds: Ints, strikes: Floats) -> MarketLaw:
    """Return the law of a normal rate. The value of a digital is left as NaN, for the caller to fill in."""
    gaps = mean - strikes
    options = np.maximum(np.where(kinds == CALL, gaps, -gaps), 0.0) + time_values(
        True, mean, strikes, deviation
    )
    values = np.where(kinds == LINEAR, gaps, np.where(kinds == DIGITAL, np.nan, options))
    return MarketLaw(mean, deviation + 0 * gaps, values, gaps / deviation)
