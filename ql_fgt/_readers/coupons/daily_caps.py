"""Caps and floors on each day's overnight rate.

On an averaged rate each day has an exact option of its own. On a compounded rate the days multiply, and their product
is not a function of the state on any one day. So day i, which has the share w of the open period, gets w of an option
on the growth (1 + accrual * rate)^(1 / w) that the whole period would have at its rate. That is exact while rates stay
level within the period, and its error is about the variance of the period's log growth from their moves within it.
"""

from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.warning import FgtApproximationWarning, warn
from ql_fgt._model.contract import CALL, PUT, Observation
from ql_fgt._readers import releases
from ql_fgt._readers.coupons.floating import FloatingFlow, Forecast, Strikes
from ql_fgt._readers.coupons.index import RateIndex
from ql_fgt._readers.coupons.overnight import OvernightFlow
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.terms import Part, Period, Rate, Terms, set_once

# This is the approximation's error for a one-year period, per unit of nominal, at a vol of 100 bp. It grows with the
# cube of the period.
_ERROR_IN_A_YEAR = 1e-4 / 12


class DailyCappedFlow(OvernightFlow):
    """An overnight coupon whose cap and floor apply to the index's daily rates, before the gearing and spread."""

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy.underlying(), sign, dates, index)
        self._capped = proxy
        levels = proxy.effectiveCap(), proxy.effectiveFloor()
        self._bounds = Strikes(*(None if level == ql.nullDouble() else level for level in levels))
        # As in QuantLib, a naked cap with no floor beside it is held long.
        self._is_naked = bool(proxy.nakedOption())
        self._quantity = -1.0 if self._is_naked and self._bounds.floor is None else 1.0

    def _with_underlying(self, coupon: ql.OvernightIndexedCoupon) -> FloatingFlow:
        levels = (ql.nullDouble() if level is None else level for level in self._bounds)
        capped = ql.CappedFlooredOvernightIndexedCoupon(coupon, *levels, self._is_naked, True)
        return DailyCappedFlow(capped, self.sign, self._dates, self._index)

    def past_rate_cancels(self) -> bool:
        return False

    def add_options(self, terms: Terms, strikes: Strikes, quantity: float) -> None:
        """Raise FgtError if the coupon has a daily cap or floor, because it cannot take a second one."""
        self._check_uncapped(self._bounds)

    def _forecast(self, market: Market) -> Forecast:
        """Return the forecast of the uncapped rate, after refusing the features that daily caps do not support."""
        days = self._days
        if market.pricers and self.open_from(market) and market.pricers.readings(self.proxy, []) is not None:
            raise self.refusal(
                "has a daily cap or floor, which is not matched to its pricer: give `vols` instead"
            )
        if releases.compounds_spread(self.proxy) and self._spread:
            raise self.refusal(
                "has a daily cap or floor and a spread that compounds daily, which is not supported"
            )
        if self._index.advance(days.starts[0], len(days.starts)) < days.ends[-1]:
            raise self.refusal(
                "has a daily cap or floor, which needs every day's rate: leave telescopic dates off"
            )
        return super()._forecast(market)

    def _length(self) -> float:
        """Return the year fraction by which the interest is divided to give the rate."""
        return float(self.proxy.accrualPeriod() if self._averaged else self._compounding_length())

    def _change_from_bounds(self, rates: list[float]) -> float:
        """Return what the cap and floor add over the first days, given those days' rates.

        The result is a change in the interest for an averaged coupon, and in the log growth for a compounded one.
        """
        accruals, (cap, floor) = self._days.accruals[: len(rates)], self._bounds
        bounded = np.clip(rates, -np.inf if floor is None else floor, np.inf if cap is None else cap)
        if self._averaged:
            return float((bounded - rates) @ accruals)
        return float(np.sum(np.log1p(bounded * accruals) - np.log1p(np.array(rates) * accruals)))

    def _add(self, terms: Terms, forecast: Forecast) -> None:
        """Add the plain coupon, what the cap and floor have added on past days, and the options on future days."""
        market, rate, length = terms.market, forecast.rate, self._length()
        first, scale = self._first_unfixed(market), self.sign * self._scale
        past = [self._index.proxy.fixing(ql.Date(day)) for day in self._days.fixings[:first]]
        change = self._change_from_bounds(past)
        if not self._is_naked:
            terms.add_floating(scale, self._gearing, self._spread, rate, self.payment, None)
        if self._averaged:
            gained, growth = Rate(change / length), 1.0
        else:  # The past days' change compounds with the rest of the period.
            gained = Rate(rate.forward + 1 / length, rate.ratios).times(float(np.expm1(change)))
            growth = float(np.prod(1 + np.array(past) * self._days.accruals[:first]) * np.exp(change))
        if first:
            terms.add_floating(self._quantity * scale, self._gearing, 0.0, gained, self.payment, None)
        self._add_unfixed_days(terms, first, self._quantity * scale * self._gearing * growth / length)

    def _add_unfixed_days(self, terms: Terms, first: int, scale: float) -> None:
        """Add the daily options from day `first` on.

        `scale` is what the coupon pays per unit of interest, or of growth, that the options add.
        """
        market, days = terms.market, self._days
        bounds = zip((-1.0, 1.0), (CALL, PUT), self._bounds, strict=True)
        options = [(side, kind, level) for side, kind, level in bounds if level is not None]
        whole = float(days.accruals[first:].sum())
        for day in range(first, len(days.starts) if options else 0):
            period, accrual = (
                self._index.period(market, days.starts[day], days.ends[day]),
                float(days.accruals[day]),
            )
            power, parts = 1.0, [Part(side * scale * accrual, kind, level) for side, kind, level in options]
            if not self._averaged and accrual:
                share, power = accrual / whole, whole / period.length
                parts = [
                    Part(side * scale * share, kind, (1 + accrual * level) ** (1 / share) - 1)
                    for side, kind, level in options
                ]
                period = Period(
                    (1 + accrual * period.rate.forward) ** (1 / share), 1.0, period.start, period.end
                )
            rate = period.rate_terms(*market.payment(self.payment), power)
            fixing, gearing = days.fixings[day], 1.0 if power == 1 else whole
            observation = Observation(fixing, fixing, self.payment, (1 / 365.25,), (gearing,))
            terms.add_coupon(
                parts, rate, set_once(market.times[fixing]), self.payment, observation, at_forward=True
            )
        if options and whole and not self._averaged:
            # The period is rounded so that a leg's coupons share one warning.
            months = max(round(12 * self._length()), 1)
            warn(
                FgtApproximationWarning,
                "a daily cap or floor on a compounded rate depends on the path within the period, and is valued day "
                f"by day. At a vol of 100 bp that can be off by {100 * _ERROR_IN_A_YEAR * (months / 12) ** 3:.0e} per "
                "100 for each coupon, whatever the tolerance",
            )

    def accrued_amount(self, day: int) -> float:
        """Return the amount of the coupon cut short at this day, using forward rates for days that have not fixed."""
        if day < self._accrual_end and (cut := self.accrued_by(day)).proxy is not self.proxy:
            return cut.accrued_amount(day) - self.trades_ex_coupon(day) * self._amount_at_forwards()
        return self._amount_at_forwards() * (self.accrued_share(day) - self.trades_ex_coupon(day))

    def _amount_at_forwards(self) -> float:
        """Return the coupon's amount if every day that has not fixed were to fix at its forward rate."""
        plain, length = self._known_rate().forward, self._length()
        change = self._change_from_bounds(list(self.proxy.indexFixings()))
        gained = change / length if self._averaged else (plain + 1 / length) * float(np.expm1(change))
        return (not self._is_naked) * self._amount(
            Rate(plain)
        ) + self._quantity * self._scale * self._gearing * gained
