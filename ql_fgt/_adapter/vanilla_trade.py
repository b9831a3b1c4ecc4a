"""A fast way to read the commonest trade: a Bermudan or European right to enter a fixed-for-Ibor swap.

Reading such a trade coupon by coupon takes longer than pricing it. Here whole legs are read as columns.
The result is `OptionTrade`'s, whose coupon classes take over for any coupon that is not plainly regular.
"""

from bisect import bisect_left, bisect_right
from itertools import repeat
from typing import Any

import numpy as np

from ql_fgt._adapter.coupons.flow import AMOUNT_TOLERANCE, Flow, RateIndex
from ql_fgt._adapter.coupons.ibor import TELLING_RATE
from ql_fgt._adapter.coupons.legs import LegReader
from ql_fgt._adapter.market import Market
from ql_fgt._adapter.proxies import native, pointers
from ql_fgt._adapter.terms import Terms
from ql_fgt._adapter.trade import Reading, Trade, ValuesReader, right_times
from ql_fgt._base.arrays import Floats
from ql_fgt._model.contract import HOLDER, Contract


def is_ibor_leg(floating_leg: tuple[Any, ...]) -> bool:
    """Whether this leg's `FixedVsFloatingSwap`, whose true class is hidden, is a `VanillaSwap`."""
    first = floating_leg[0].this
    return (
        native.as_overnight_indexed_coupon(first) is None and native.as_multiple_resets_coupon(first) is None
    )


class VanillaOptionTrade(Trade):
    def __init__(
        self, swap: Any, floating_leg: tuple[Any, ...], dates: tuple[Any, ...], *, cash_settled: bool
    ) -> None:
        super().__init__()
        self.observables = [swap]  # a swaption has told its swap to pass on every change
        self._days, self._cash_settled = sorted(set(self.dates.serials(dates))), cash_settled
        self._sign = -1.0 if native.Swap_payer(swap.this, 1) else 1.0  # of the floating leg
        self._index = RateIndex(native.FixedVsFloatingSwap_iborIndex(swap.this))
        self._spread: float = native.FixedVsFloatingSwap_spread(swap.this)
        self._floating_leg = floating_leg
        self._irregular: dict[int, Flow] = {}

        fixed = pointers(map(native.as_coupon, pointers(native.Swap_leg(swap.this, 0))))
        self._fixed_starts, self._fixed_payments = self._starts_and_payments(fixed)
        self._fixed_amounts: list[float] = list(map(native.CashFlow_amount, fixed))

        self._coupons = coupons = pointers(map(native.as_floating_rate_coupon, pointers(floating_leg)))
        self._bounds, self._payments = self._starts_and_payments(
            coupons
        )  # coupon i runs from bound i to i + 1
        self._bounds.append(self.dates.serial(native.Coupon_accrualEndDate(coupons[-1])))
        self._fixings = self.dates.serials(map(native.FloatingRateCoupon_fixingDate, coupons))
        self._accruals: list[float] = list(map(native.Coupon_accrualPeriod, coupons))
        self._nominals: list[float] = list(map(native.Coupon_nominal, coupons))
        self._nominal = max(map(abs, [*self._nominals, *map(native.Coupon_nominal, fixed)])) or 1.0
        calendar, bounds = repeat(self._index.calendar.this), map(self.dates.__getitem__, self._bounds)
        self._is_open: list[bool] = list(map(native.Calendar_isBusinessDay, calendar, bounds))

    def _starts_and_payments(self, coupons: list[Any]) -> tuple[list[int], list[int]]:
        starts = self.dates.serials(map(native.Coupon_accrualStartDate, coupons))
        return starts, self.dates.serials(map(native.CashFlow_date, coupons))

    def read(self, market: Market) -> Reading:
        days = self._days[bisect_left(self._days, market.settings.first_live_day) :]
        times, terms = right_times(days, market), Terms()
        if days:
            self._add_fixed_leg(terms, market, days)
            self._add_floating_leg(terms, market, days)
        owners = np.array([HOLDER] * len(days), np.int64)
        contract = Contract(times, owners, terms.flows(), self._nominal, cash_settled=self._cash_settled)
        return Reading(contract, tuple(days), market.reference)

    def _add_fixed_leg(self, terms: Terms, market: Market, days: list[int]) -> None:
        first, rows, sign = bisect_left(self._fixed_starts, days[0]), terms.flow_rows, -self._sign
        discounts, times = market.payments(self._fixed_payments[first:])
        columns = self._fixed_starts[first:], self._fixed_amounts[first:], discounts, times
        for start, amount, discount, time in zip(*columns, strict=True):
            rows += (sign * amount * discount, time, time, time, 0.0, 0.0, 0.0, bisect_right(days, start) - 1)

    def _add_floating_leg(self, terms: Terms, market: Market, days: list[int]) -> None:
        """The rows of `IborFlow` for par coupons that start and end on the index's business days."""
        count, bounds = len(self._coupons), self._bounds
        first = bisect_left(bounds, days[0], hi=count)
        unfixed = max(first, bisect_right(self._fixings, max(market.settings.today, market.reference)))
        if self._index.days_in_year is None or not all(self._is_open[unfixed:]):
            unfixed = count
        for place in range(first, unfixed):
            self._add_irregular(terms, market, days, place)
        if unfixed == count:
            return
        forecasts = market.forecasts(self._index).of_days(bounds[unfixed:])
        times = market.times.of_days(bounds[unfixed:])
        rows, sign, spread, year = terms.flow_rows, self._sign, self._spread, self._index.days_in_year or 0.0
        columns = (
            *market.payments(self._payments[unfixed:]),
            market.times.of_days(self._fixings[unfixed:]),
            map(native.CashFlow_amount, self._coupons[unfixed:]),
        )
        for k, (discount, payment, fixing, amount) in enumerate(zip(*columns, strict=True)):
            place = unfixed + k
            start, nominal = bounds[place], self._nominals[place]
            growth, length = forecasts[k] / forecasts[k + 1], (bounds[place + 1] - start) / year
            if length > 0:
                scale, rate = nominal * self._accruals[place], (growth - 1) / length
                gap = abs(amount - scale * (rate + spread))
                if gap <= AMOUNT_TOLERANCE * abs(nominal) and abs(rate) >= TELLING_RATE:
                    value, last = sign * scale * discount, bisect_right(days, start) - 1
                    weight = value / length
                    rows += (weight * growth, payment, times[k], times[k + 1], 1.0, fixing, 0.0, last)
                    rows += (value * spread - weight, payment, payment, payment, 0.0, 0.0, 0.0, last)
                    continue
            self._add_irregular(terms, market, days, place)

    def _add_irregular(self, terms: Terms, market: Market, days: list[int], place: int) -> None:
        if place not in self._irregular:
            reader = LegReader(self.dates, uncapped=True, known_index=self._index)
            (self._irregular[place],) = reader.describe(self._floating_leg[place : place + 1], self._sign)
        terms.last = bisect_right(days, self._bounds[place]) - 1
        self._irregular[place].add_to(terms, market)

    def values_reader(self, market: Market, values: Floats) -> ValuesReader | None:
        """A quick way to read the flows' values again as quotes move, from discount factors alone.

        `values` come from a full reading of this market. None if they are not those of plainly regular coupons.
        """
        place, year = bisect_left(self._days, market.settings.first_live_day), self._index.days_in_year
        if place == len(self._days) or year is None:
            return None
        fixed, first = (
            bisect_left(starts, self._days[place]) for starts in (self._fixed_starts, self._bounds)
        )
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
