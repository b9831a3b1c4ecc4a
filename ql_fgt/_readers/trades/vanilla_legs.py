"""A fast way to read the commonest legs: those of a fixed-for-Ibor swap.

Reading them coupon by coupon takes longer than pricing a Bermudan on them. Here whole legs are read as columns.
The terms are those of the coupon classes, which take over for any coupon that is not plainly regular.
"""

from bisect import bisect_right
from functools import cached_property
from itertools import repeat
from typing import Any

from ql_fgt._readers.bindings import native, pointers
from ql_fgt._readers.coupons.flow import AMOUNT_TOLERANCE, Flow, RateIndex
from ql_fgt._readers.coupons.ibor import TELLING_RATE
from ql_fgt._readers.coupons.legs import LegReader
from ql_fgt._readers.market import Market
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.trade import Trade


def is_ibor_leg(floating_leg: tuple[Any, ...]) -> bool:
    """Whether this leg's `FixedVsFloatingSwap`, whose true class is hidden, is a `VanillaSwap`."""
    first = floating_leg[0].this
    return (
        native.as_overnight_indexed_coupon(first) is None and native.as_multiple_resets_coupon(first) is None
    )


class VanillaLegs(Trade):
    """Its methods add a leg's coupons from number `first` on, for the rights on `days` up to each one's start."""

    def __init__(self, swap: Any, floating_leg: tuple[Any, ...]) -> None:
        super().__init__()
        self._sign = -1.0 if native.Swap_payer(swap.this, 1) else 1.0  # of the floating leg
        self._index = RateIndex(native.FixedVsFloatingSwap_iborIndex(swap.this))
        self._spread: float = native.FixedVsFloatingSwap_spread(swap.this)
        self._swap = swap.this  # not its leg: a book's coupon proxies would keep the garbage collector busy
        self._irregular: dict[int, Flow] = {}

        fixed = pointers(map(native.as_coupon, pointers(native.Swap_leg(swap.this, 0))))
        self._fixed_starts, self._fixed_payments = self._starts_and_payments(fixed)
        self._fixed_amounts: list[float] = list(map(native.CashFlow_amount, fixed))

        self._coupons = coupons = pointers(map(native.as_floating_rate_coupon, pointers(floating_leg)))
        # Coupon i runs from bound i to bound i + 1.
        self._bounds, self._payments = self._starts_and_payments(coupons)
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

    def _add_fixed_leg(self, terms: Terms, market: Market, first: int, days: list[int]) -> None:
        rows, sign = terms.flow_rows, -self._sign
        discounts, times = market.payments(self._fixed_payments[first:])
        columns = self._fixed_starts[first:], self._fixed_amounts[first:], discounts, times
        for start, amount, discount, time in zip(*columns, strict=True):
            rows += (sign * amount * discount, time, time, time, 0.0, 0.0, 0.0, bisect_right(days, start) - 1)

    def _add_floating_leg(self, terms: Terms, market: Market, first: int, days: list[int]) -> None:
        """The rows of `IborFlow` for par coupons that start and end on the index's business days."""
        count, bounds = len(self._coupons), self._bounds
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

    @cached_property
    def _floating_leg(self) -> Any:
        return native.Swap_leg(self._swap, 1)

    def _add_irregular(self, terms: Terms, market: Market, days: list[int], place: int) -> None:
        if place not in self._irregular:
            reader = LegReader(self.dates, uncapped=True, known_index=self._index)
            (self._irregular[place],) = reader.describe(self._floating_leg[place : place + 1], self._sign)
        terms.last = bisect_right(days, self._bounds[place]) - 1
        self._irregular[place].add_to(terms, market)
