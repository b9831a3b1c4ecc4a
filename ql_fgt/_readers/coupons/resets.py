"""A rate that compounds over several Ibor resets, as in a zero-coupon swap."""

from itertools import pairwise
from typing import Any

import numpy as np

from ql_fgt._model.contract import LINEAR, Resets
from ql_fgt._model.daily_rates import LONGEST_DAILY, Ratio
from ql_fgt._readers.coupons.floating import FloatingFlow, Forecast
from ql_fgt._readers.coupons.index import RateIndex
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.terms import Part, Period, Rate, Terms


class CompoundedIborFlow(FloatingFlow):
    """A coupon that compounds Ibor resets: its growth is prod(1 + accrual * (rate + rate spread)).

    It moves as one ratio over all that is still to fix. Where an index's own period is not its reset's, as after a
    holiday or in a stub, the difference is added to first order. So today's value and its deltas are exact, and what
    is left in other states is the product of the whole period's move and the curve's twist over those few days.
    """

    _unsupported = "resets that are averaged"

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates, index)
        self._fixings, self._bounds = dates.serials(proxy.fixingDates()), dates.serials(proxy.valueDates())
        self._accruals, self._rate_spread = np.array(proxy.dt()), proxy.rateSpread()

    def _first_unfixed(self, market: Market) -> int:
        """Return the index of the first reset that has not fixed, which is the number of those that have."""
        return sum(self._index.has_fixed(day, market.settings) for day in self._fixings)

    def _period(self, market: Market, growth: float) -> Period:
        """Return one `Period` that spans the resets still to fix. `growth` is that of the whole coupon."""
        start, end = market.times.of_days([self._bounds[self._first_unfixed(market)], self._bounds[-1]])
        return Period(growth, self.proxy.accrualPeriod(), start, end)

    def _forecast(self, market: Market) -> Forecast:
        if self._first_unfixed(market) == len(self._fixings):
            return Forecast(self._known_rate())
        rates = np.array([self._index.proxy.fixing(self._dates[day]) for day in self._fixings])
        growth = float(np.prod(1 + self._accruals * (rates + self._rate_spread)))
        return Forecast(self._matching([self._period(market, growth).rate], self.proxy))

    def _add(self, terms: Terms, forecast: Forecast) -> None:
        """Add the coupon as one period's rate, with a first-order correction for each reset that differs from it."""
        market, index, first = terms.market, self._index, self._first_unfixed(terms.market)
        bounds = market.times.of_days(self._bounds[first:])
        if first == len(self._fixings):
            super()._add(terms, forecast)
            return
        whole = self._period(market, 1 + forecast.rate.forward * self.proxy.accrualPeriod())
        scale, fixings = self.sign * self._scale, np.maximum(market.times.of_days(self._fixings[first:]), 0.0)
        for reset, (start, end) in enumerate(pairwise(bounds), first):
            value_day, accrual = index.value_day(self._fixings[reset]), self._accruals[reset]
            own = index.period(market, value_day, index.maturity(value_day))
            if (own.start, own.end) != (start, end) or self._rate_spread:
                factor = 1 + accrual * (own.rate.forward + self._rate_spread)
                elasticity = accrual / own.length * own.growth / factor
                change = Rate(0.0, [Ratio(elasticity, own.start, own.end, 1.0), Ratio(-1.0, start, end, 1.0)])
                change = change.times(whole.growth / whole.length)
                terms.add_floating(scale, self._gearing, 0.0, change, self.payment, fixings[reset - first])
        # Resets this frequent are compounded along a simulated path like an overnight rate.
        if bounds[-1] - bounds[0] <= LONGEST_DAILY * len(fixings):
            super()._add(terms, forecast)
            return
        # Only a `Coupon` has resets, which a simulated path needs.
        whole_coupon = Part(scale * self._gearing, LINEAR, -self._spread / self._gearing)
        terms.add_on_period([whole_coupon], whole, Resets(fixings, np.array(bounds[:-1])), self.payment)
