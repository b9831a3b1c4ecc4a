"""A second, faster way to read the commonest legs: those of a fixed-for-Ibor swap.

Reading is most of a price's time, and coupon by coupon it takes two to three times as long (`benchmarks.products`).
Here whole legs are read as columns. `IborFlow` takes over for any coupon that is not plainly regular.
tests/readers/test_coupon_payoffs.py checks that both ways give the same terms.
"""

from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import Any

from ql_fgt._readers.bindings import native, pointers
from ql_fgt._readers.coupons.floating import AMOUNT_TOLERANCE
from ql_fgt._readers.coupons.ibor import MIN_DISTINGUISHING_RATE, IborFlow
from ql_fgt._readers.coupons.index import RateIndex
from ql_fgt._readers.market import Dates, days_in_year
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.legs import Legs


class VanillaLegs(Legs):
    """The legs of a fixed-for-Ibor swap.

    They keep no `flows`, because a whole book's coupon proxies would slow the garbage collector.
    """

    def __init__(self, swap: Any, floating_leg: tuple[Any, ...]) -> None:
        self.dates = dates = Dates()
        self._sign = -1.0 if native.Swap_payer(swap.this, 1) else 1.0  # This is the sign of the floating leg.
        self._index = RateIndex(native.FixedVsFloatingSwap_iborIndex(swap.this), dates)
        self._spread: float = native.FixedVsFloatingSwap_spread(swap.this)
        self._nominal: float = native.FixedVsFloatingSwap_nominal(swap.this)
        self.nominal = abs(self._nominal) or 1.0
        self.indexes, self.observables = [self._index.proxy], [swap, self._index.proxy]
        self._irregular: dict[int, IborFlow] = {}

        fixed = pointers(native.Swap_leg(swap.this, 0))
        schedule = native.FixedVsFloatingSwap_fixedSchedule(swap.this)
        self._fixed_bounds, self._fixed_payments = self._bounds_and_payments(schedule, fixed)
        self._fixed_starts = self._fixed_bounds[:-1]
        self._fixed_amounts = [-self._sign * amount for amount in map(native.CashFlow_amount, fixed)]

        self._coupons = pointers(floating_leg)
        schedule = native.FixedVsFloatingSwap_floatingSchedule(swap.this)
        self._bounds, self._payments = self._bounds_and_payments(schedule, self._coupons)
        if year := days_in_year(native.FixedVsFloatingSwap_floatingDayCount(swap.this)):
            self._accruals = [(end - start) / year for start, end in pairwise(self._bounds)]
        else:
            coupons = pointers(map(native.as_coupon, self._coupons))
            self._accruals = list(map(native.Coupon_accrualPeriod, coupons))
        self._is_open = self.dates.are_business_days(self._index.calendar, self._bounds)

    def _bounds_and_payments(self, schedule: Any, coupons: list[Any]) -> tuple[list[int], list[int]]:
        """Return a leg's period bounds and payment days.

        Coupon i accrues from bound i to bound i + 1, and is paid on the latter unless that is a holiday or there is a
        payment lag.
        """
        bounds = self.dates.serials(native.Schedule_dates(schedule.this))
        lagged = self.dates.serial(native.CashFlow_date(coupons[-1])) != bounds[-1]
        if lagged or not all(self.dates.are_business_days(native.Schedule_calendar(schedule.this), bounds)):
            return bounds, self.dates.serials(map(native.CashFlow_date, coupons))
        return bounds, bounds[1:]

    def _fixing(self, place: int) -> int:
        """Return the fixing day of the floating coupon at this index."""
        coupon = native.as_floating_rate_coupon(self._coupons[place])
        return self.dates.serial(native.FloatingRateCoupon_fixingDate(coupon.this))

    def opposite_bounds(self) -> list[tuple[list[int], list[int]]]:
        return [(self._fixed_bounds, self._bounds)]

    def last_cutoff(self) -> int:
        return max(self._fixed_bounds[-2], self._bounds[-2])

    def add_delivered(self, terms: Terms, days: list[int]) -> None:
        if days:
            self._add(terms, *self._first_delivered(days[0]), days)

    def add_due(self, terms: Terms) -> None:
        # The coupons are added as if one right on day 0 delivered them all.
        day, held = terms.market.first_due_day, [0]
        self._add(terms, bisect_left(self._fixed_payments, day), bisect_left(self._payments, day), held)

    def _first_delivered(self, day: int) -> tuple[int, int]:
        """Return the indices of the first fixed and the first floating coupon that start on or after `day`."""
        return bisect_left(self._fixed_starts, day), bisect_left(self._bounds, day, hi=len(self._coupons))

    def _add(self, terms: Terms, first_fixed: int, first: int, days: list[int]) -> None:
        """Add each leg from its first coupon on, for the rights on `days`."""
        market, count = terms.market, len(self._coupons)
        lasts = [bisect_right(days, start) - 1 for start in self._fixed_starts[first_fixed:]]
        terms.add_fixed_leg(self._fixed_amounts[first_fixed:], self._fixed_payments[first_fixed:], lasts)
        # Regular coupons are yet to fix, at par, on the index's own curve and between its business days.
        regular, year = first, self._index.days_in_year
        while regular < count and self._fixing(regular) <= max(market.settings.today, market.reference):
            regular += 1
        if year is None or not all(self._is_open[regular:]) or market.lacks_forecast_curve(self._index):
            regular = count
        for place in range(first, regular):
            self._add_irregular(terms, place, days)
        if year is not None and regular < count:
            self._add_regular(terms, regular, days, year)

    def _add_regular(self, terms: Terms, first: int, days: list[int], year: float) -> None:
        """Add the floating coupons from `first` on. A coupon whose `amount()` disagrees is read as irregular."""
        market, bounds, spread = terms.market, self._bounds[first:], self._spread
        forecasts, times = market.forecasts(self._index).of_days(bounds), market.times.of_days(bounds)
        discounts, payments = market.payments(self._payments[first:])
        fixings, slack = times, AMOUNT_TOLERANCE * self.nominal
        if market.with_fixings:
            fixings = market.times.of_days(map(self._fixing, range(first, len(self._coupons))))
        for k, amount in enumerate(map(native.CashFlow_amount, self._coupons[first:])):
            growth, length = forecasts[k] / forecasts[k + 1], (bounds[k + 1] - bounds[k]) / year
            forward = (growth - 1.0) / length if length else 0.0
            scale = self._nominal * self._accruals[first + k]
            if abs(amount - scale * (forward + spread)) <= slack and abs(forward) >= MIN_DISTINGUISHING_RATE:
                value, slope = self._sign * scale * discounts[k], growth / length
                known, last = value * (forward - slope + spread), bisect_right(days, bounds[k]) - 1
                terms.add_regular(value * slope, known, payments[k], times[k], times[k + 1], fixings[k], last)
            else:
                self._add_irregular(terms, first + k, days)

    def _add_irregular(self, terms: Terms, place: int, days: list[int]) -> None:
        """Add one floating coupon by the general route, `IborFlow`."""
        if place not in self._irregular:
            coupon = native.as_floating_rate_coupon(self._coupons[place])
            self._irregular[place] = IborFlow(coupon, self._sign, self.dates, self._index)
        terms.last = bisect_right(days, self._bounds[place]) - 1
        self._irregular[place].add_to(terms)
