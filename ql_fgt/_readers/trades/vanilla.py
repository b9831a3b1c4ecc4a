"""`SwapTrade` and `OptionTrade` for a fixed-for-Ibor swap, read the fast way."""

from bisect import bisect_left
from typing import Any

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.contract import HOLDER, Contract
from ql_fgt._readers.market import Market
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.trade import Reading, ValuesReader, held_flows, right_times
from ql_fgt._readers.trades.vanilla_legs import VanillaLegs


class VanillaSwapTrade(VanillaLegs):
    def read(self, market: Market) -> Reading:
        terms, day, held = Terms(), market.first_due_day, [0]  # one right, before every coupon
        self._add_fixed_leg(terms, market, bisect_left(self._fixed_payments, day), held)
        self._add_floating_leg(terms, market, bisect_left(self._payments, day), held)
        return held_flows(terms, self._nominal, market)


class VanillaOptionTrade(VanillaLegs):
    def __init__(
        self, swap: Any, floating_leg: tuple[Any, ...], dates: tuple[Any, ...], *, cash_settled: bool
    ) -> None:
        super().__init__(swap, floating_leg)
        self.observables = [swap]  # a swaption has told its swap to pass on every change
        self._days, self._cash_settled = sorted(set(self.dates.serials(dates))), cash_settled

    def read(self, market: Market) -> Reading:
        days = self._days[bisect_left(self._days, market.settings.first_live_day) :]
        times, terms = right_times(days, market), Terms()
        if days:
            fixed, floating = self._first_delivered(days[0])
            self._add_fixed_leg(terms, market, fixed, days)
            self._add_floating_leg(terms, market, floating, days)
        owners = np.array([HOLDER] * len(days), np.int64)
        contract = Contract(times, owners, terms.flows(), self._nominal, cash_settled=self._cash_settled)
        return Reading(contract, tuple(days), market.reference)

    def _first_delivered(self, day: int) -> tuple[int, int]:
        """The numbers of the first fixed and the first floating coupon that start on or after `day`."""
        return bisect_left(self._fixed_starts, day), bisect_left(self._bounds, day, hi=len(self._coupons))

    def values_reader(self, market: Market, values: Floats) -> ValuesReader | None:
        """A quick way to read the flows' values again as quotes move, from discount factors alone.

        `values` come from a full reading of this market. None if they are not those of plainly regular coupons.
        """
        place, year = bisect_left(self._days, market.settings.first_live_day), self._index.days_in_year
        if place == len(self._days) or year is None:
            return None
        fixed, first = self._first_delivered(self._days[place])
        bounds, count = self._bounds[first:], len(self._fixed_starts) - fixed
        if len(bounds) < 2 or len(values) != count + 2 * (len(bounds) - 1):
            return None
        if self._fixings[first] <= max(market.settings.today, market.reference):
            return None
        payments, places = np.unique(
            self._fixed_payments[fixed:] + self._payments[first:], return_inverse=True
        )
        days, forecasts = market.not_before_start(payments.tolist()), market.forecasts(self._index)
        amounts = -self._sign * np.array(self._fixed_amounts[fixed:])
        scales = self._sign * np.multiply(self._nominals[first:], self._accruals[first:])
        weights = scales * year / np.maximum(np.diff(bounds), 1)

        def read() -> list[float]:
            return market.discounts.of_days(days) + forecasts.of_days(bounds)

        def to_values(readings: Floats) -> Floats:
            discounts, growths = readings[:, places], readings[:, len(days) :]
            flows = np.empty((len(readings), len(values)))
            flows[:, :count] = amounts * discounts[:, :count]
            flows[:, count::2] = weights * discounts[:, count:] * growths[:, :-1] / growths[:, 1:]
            flows[:, count + 1 :: 2] = (scales * self._spread - weights) * discounts[:, count:]
            return flows

        agrees = np.abs(to_values(np.array([read()])) - values).max() <= 1e-14 * self._nominal
        return ValuesReader(read, to_values) if agrees else None
