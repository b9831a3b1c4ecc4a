"""Range accrual coupons, which the bindings lack.

In a QuantLib leg each is an Ibor coupon on an index of our own that has no curve and no fixings, so that QuantLib's
engines fail on it with that index's name. Its true terms are noted here, by the coupon's address.
"""

from collections import Counter
from copy import copy
from itertools import pairwise
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._model.contract import DIGITAL, Observation
from ql_fgt._readers.bindings import address, is_sole_owner, native
from ql_fgt._readers.coupons.fixing_rates import FixingRate
from ql_fgt._readers.coupons.floating import FloatingFlow, Forecast, Strikes
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.terms import Part, Rate, Terms, set_once

PLACEHOLDER = (
    # QuantLib appends a tenor and a day counter to this name.
    "a range accrual, which only the engines of ql_fgt can price: "
)


class RangeTerms(NamedTuple):
    """A range accrual's terms. The coupon accrues at `rate` on each day whose fixing is from `lower` to `upper`."""

    index: Any
    rate: float
    lower: float | None
    upper: float | None
    lockout_days: int


# Each entry holds its coupon, which keeps the address from being reused.
_NOTES: dict[int | None, tuple[Any, RangeTerms]] = {}


def note_range_coupons(coupons: list[Any], terms: list[RangeTerms]) -> None:
    """Record the terms of new range accrual coupons.

    Whenever the table's size passes a power of two, the coupons that nothing else holds are dropped from it.
    """
    if len(_NOTES).bit_length() < (len(_NOTES) + len(coupons)).bit_length():
        for key, (coupon, _) in list(_NOTES.items()):
            if is_sole_owner(coupon.this):
                _NOTES.pop(key, None)
    for coupon, own in zip(coupons, terms, strict=True):
        # The cast gives us our own shared_ptr to the coupon.
        kept = native.as_floating_rate_coupon(coupon.this)
        _NOTES[address(kept)] = kept, own


def range_terms_of(coupon: Any) -> RangeTerms | None:
    """Return the terms of a `ql.FloatingRateCoupon` if it is a range accrual, or else None."""
    return note[1] if _NOTES and (note := _NOTES.get(address(coupon))) else None


class RangeFlow(FloatingFlow):
    """A range accrual coupon. Each future fixing becomes a `Coupon` with a digital option at each bound."""

    def __init__(self, proxy: Any, sign: float, dates: Dates, rate: FixingRate, terms: RangeTerms) -> None:
        super().__init__(proxy, sign, dates, rate.indexes[0])
        self._rate, self._terms = rate, terms
        self.indexes, self.observables = rate.indexes, rate.observables
        self.daily_amount = self._scale * terms.rate / (self._accrual_end - self.cutoff)
        self._counted_until = self._accrual_end
        calendar = terms.index.fixingCalendar()
        first = dates.serial(calendar.adjust(ql.Date(self.cutoff), ql.Preceding))
        days = range(first, self._accrual_end)
        fixings = [
            day for day, is_open in zip(days, dates.are_business_days(calendar, days), strict=True) if is_open
        ]
        self._fixings = fixings[: max(len(fixings) - terms.lockout_days, 1)]

    def days_by_fixing(self, until: int) -> Counter[int]:
        """Return, for each fixing day, the number of the period's calendar days before `until` that use its fixing."""
        bounds = [min(max(day, self.cutoff), until) for day in (*self._fixings, self._accrual_end)]
        return +Counter(
            {day: end - start for day, (start, end) in zip(self._fixings, pairwise(bounds), strict=True)}
        )

    def _is_inside(self, day: int) -> bool:
        """Return whether this day's fixing is in the range, bounds included."""
        _, _, lower, upper, _ = self._terms
        fixing = self._rate.past_fixing(day)
        return (lower is None or fixing >= lower) and (upper is None or fixing <= upper)

    def add_to(self, terms: Terms) -> None:
        """Add a digital coupon for each future fixing, and one known amount for everything else."""
        market, (_, _, lower, upper, _), known = terms.market, self._terms, 0.0
        for day, count in self.days_by_fixing(self._counted_until).items():
            amount = self.sign * self.daily_amount * count
            parts = [
                Part(side * amount, DIGITAL, bound)
                for side, bound in ((1, lower), (-1, upper))
                if bound is not None
            ]
            if parts and self._rate.has_fixed(day, market.settings):
                known += amount * self._is_inside(day)
                continue
            known += amount * (lower is None)
            if parts:
                rate, resets = self._rate.terms(market, day), set_once(market.times[day])
                observation = Observation(day, day, self.payment, self._rate.tenors, self._rate.gearings)
                terms.add_coupon(parts, rate, resets, self.payment, observation)
        terms.add_known(known, self.payment)

    def add_options(self, terms: Terms, strikes: Strikes, quantity: float) -> None:
        raise self.refusal("is a range accrual, which takes no cap or floor")

    def _forecast(self, market: Market) -> Forecast:
        """Return the rate that the coupon pays if every day is inside the range."""
        return Forecast(Rate(self._terms.rate))

    def _forecast_on_any_curve(self, market: Market) -> Forecast:
        """Return the forecast, which needs no curve."""
        return self._forecast(market)

    def open_from(self, market: Market) -> int | None:
        if self._terms.lower is None and self._terms.upper is None:
            return None
        return next((day for day in self._fixings if not self._rate.has_fixed(day, market.settings)), None)

    def accrued_by(self, day: int) -> FloatingFlow:
        """Return a flow that pays, on this day, for the days that have been counted by then."""
        cut = copy(self)
        cut.payment, cut._counted_until = day, min(day, self._accrual_end)
        return cut

    def accrued_amount(self, day: int) -> float:
        """Return the accrued interest.

        Days that have not fixed, as before a settlement date, use their forward rates.
        """

        def earned(until: int) -> float:
            """Return the interest that the period's days before `until` have earned."""
            return self.daily_amount * sum(
                count * self._is_inside(fixing) for fixing, count in self.days_by_fixing(until).items()
            )

        return earned(min(day, self._accrual_end)) - (
            earned(self._accrual_end) if self.trades_ex_coupon(day) else 0.0
        )
