"""The rate that a trader watches for an exercise date: the par swap rate, or for a bond its yield.

Days are serial numbers. A shift s is applied on the exercise date t, and multiplies each later discount factor of
every curve by exp(-s (T - t)).
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._model.contract import Contract
from ql_fgt._model.coupons.today import todays_state_law, value_today
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.shifts import shifted_in_parallel
from ql_fgt._risk.decisions import Decision

_SAME_PERIOD = 10  # Two legs' periods count as ending together if their ends are within this many days.
_YIELD_STEPS = 30  # Newton's method takes this many steps for a yield, though about five are enough.


class CurveSample(NamedTuple):
    """Today's curves on all of a trade's days. Between those, the logs of the discount factors are linear."""

    days: Ints
    times: Floats
    log_discounts: Floats  # These leave out the engine's `oas`.
    log_forecasts: Floats
    oas: float

    def time(self, days: Ints | int) -> Floats:
        """Return the time in years to each day, by linear interpolation."""
        return np.asarray(np.interp(days, self.days, self.times))

    def discount(self, times: Floats | float, shift: float) -> Floats:
        """Return the discount factors D(t) exp(-shift * t)."""
        return np.asarray(
            np.exp(np.interp(times, self.times, self.log_discounts) - shift * np.asarray(times))
        )

    def forecast(self, times: Floats, shift: float) -> Floats:
        """Return the forecast curve's discount factors F(t) exp(-shift * t)."""
        return np.asarray(np.exp(np.interp(times, self.times, self.log_forecasts) - shift * times))


class Periods(NamedTuple):
    """A leg's coupon periods, in order."""

    start: Ints
    end: Ints
    payment: Ints
    accrual: Floats
    nominal: Floats

    def from_day(self, day: int) -> "Periods":
        """Return the periods from this day on. One that is running then is cut short."""
        kept = self.end > min(day + _SAME_PERIOD, self.end[-1] - 1)
        start, end = self.start[kept], self.end[kept]
        cut = np.clip(day, start, end - 1)
        return Periods(
            cut, end, self.payment[kept], self.accrual[kept] * (end - cut) / (end - start), self.nominal[kept]
        )


class SwapRate(NamedTuple):
    """The par rate of a swap on these periods, with no spread. For nominals N, discounts D and forecasts F it is

    sum(N D(payment) (F(start) / F(end) - 1)) / sum(N accrual D(payment)).
    """

    fixed: Periods
    floating: Periods

    def at(self, curves: CurveSample, day: int, decision: Decision, shift: float) -> float:
        """Return the rate of the swap that starts with the first fixed period from this day on, if there is one."""
        starts = self.fixed.start[self.fixed.start >= day]
        fixed, floating = (leg.from_day(int(starts[0]) if len(starts) else day) for leg in self)
        starting, ending = (
            curves.forecast(curves.time(days), shift) for days in (floating.start, floating.end)
        )
        interest = (
            floating.nominal * (starting / ending - 1) @ curves.discount(curves.time(floating.payment), shift)
        )
        annuity = fixed.nominal * fixed.accrual @ curves.discount(curves.time(fixed.payment), shift)
        return float(interest / annuity) if annuity else math.nan


class BondYield(NamedTuple):
    """The yield to maturity of the bond without its rights, in its coupons' day count and compounded as often."""

    periods: Periods
    frequency: float

    def at(self, curves: CurveSample, day: int, decision: Decision, shift: float) -> float:
        """Return the yield on this day of the payments that remain, or NaN if their value is not positive."""
        bond, now = shifted_in_parallel(decision.contract, shift), float(curves.time(day))
        of_coupons = [
            value_today(coupon, todays_state_law(coupon, decision.model)) for coupon in bond.held_coupons
        ]
        values = np.append(bond.held.value, of_coupons)
        times = now + np.append(bond.held.payment, [coupon.payment for coupon in bond.held_coupons])
        if not values.sum() > 0:
            return math.nan
        amounts = (
            values * curves.discount(now, curves.oas + shift) / curves.discount(times, curves.oas + shift)
        )
        years = self._years(np.interp(times, curves.times, curves.days)) - self._years(np.array([day], float))
        rate = 0.0  # This yield is continuously compounded.
        for _ in range(_YIELD_STEPS):
            discounted = amounts * np.exp(-rate * years)
            rate += float((discounted.sum() - values.sum()) / (discounted @ years))
        return self.frequency * math.expm1(rate / self.frequency)

    def _years(self, days: Floats) -> Floats:
        """Return the year fractions from the first period's start, by the accrual of the coupons up to these days."""
        bounds, accrued = (
            np.append(self.periods.start[0], self.periods.end),
            np.append(0, self.periods.accrual.cumsum()),
        )
        outside = days - np.clip(days, bounds[0], bounds[-1])
        return np.asarray(np.interp(days, bounds, accrued) + outside * accrued[-1] / (bounds[-1] - bounds[0]))


class WatchedRates(NamedTuple):
    """For each of a contract's rights, its day and the rate that is watched then."""

    curves: CurveSample
    days: tuple[int, ...]
    rates: tuple[SwapRate | BondYield, ...]

    def decision(self, contract: Contract, model: FactorModel, right: int, tolerance: float) -> Decision:
        """Return the `Decision` on one of the contract's rights, discounted with the engine's `oas`."""
        discount = float(self.curves.discount(float(contract.times[right]), self.curves.oas))
        return Decision(contract, model, right, discount, tolerance)

    def rate(self, right: int, decision: Decision, shift: float) -> float:
        """Return a right's rate after a shift, or NaN if the shift is NaN."""
        if math.isnan(shift):
            return math.nan
        return self.rates[right].at(self.curves, self.days[right], decision, shift)

    def break_even_rates(self, contract: Contract, model: FactorModel, tolerance: float) -> Floats:
        """Return for each right the rate at which exercising and holding on are worth the same, or NaN if none is."""
        rates, guess = np.empty(len(self.days)), 0.0
        for right in range(len(rates)):
            decision = self.decision(contract, model, right, tolerance)
            shift = decision.break_even_shift(guess)
            rates[right], guess = self.rate(right, decision, shift), guess if math.isnan(shift) else shift
        return rates
