"""Reads an option to enter the legs of a swap."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._model.contract import HOLDER
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.flow import Flow
from ql_fgt._readers.market import Market
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.early_fixings import warn_of_early_fixings
from ql_fgt._readers.trades.exercises import Rebate, rebates_of, warn_of_hidden_rebates
from ql_fgt._readers.trades.legs import Legs
from ql_fgt._readers.trades.term_warnings import warn_of_free_coupons
from ql_fgt._readers.trades.trade import DROPPED_BY_SETTING, Reading, Trade, check_right_count, reading_of


class ExerciseTerms(NamedTuple):
    """The exercise terms that a `MultiLegOption` can have and a swaption cannot."""

    fees: tuple[float, ...] = ()  # There may be no fee, one fee for all dates, or one for each date.
    notice: Any = None  # This is a ql.Period, or None.
    calendar: Any = None
    pro_rata: bool = False


class _Price(NamedTuple):
    """The fee and the rebate that are paid on exercise, in addition to the legs."""

    fee: float
    rebate: Rebate | None


class OptionTrade(Trade):
    """The right to enter the coupons of a swap that start on or after the day when exercise takes effect."""

    def __init__(
        self, legs: Legs, exercise: Any, terms: ExerciseTerms, *, cash_settled: bool = False
    ) -> None:
        dates = native.Exercise_dates(exercise.this)
        check_right_count(len(dates))
        self._legs = legs
        self.dates, self.indexes, self.observables = legs.dates, legs.indexes, legs.observables
        self._terms, self._cash_settled = terms, cash_settled
        self._american = native.Exercise_type(exercise.this) == ql.Exercise.American
        days = self.dates.serials(dates)
        self._days = sorted(set(days))
        self._opposite_bounds = [] if terms.pro_rata else legs.opposite_bounds()
        rebates = rebates_of(exercise)
        self._hides_rebates = rebates is None
        self._prices = _best_prices(days, terms.fees, rebates) if rebates or len(terms.fees) > 1 else {}

    def read(self, market: Market) -> Reading:
        """Return the option as a contract with a right for each live exercise day."""
        days = effective = self._live_days(market.cutoffs.first_live_day)
        check_right_count(len(days))
        terms = Terms(market)
        if (notice := self._terms.notice) is not None:
            effective = self.dates.serials(self._terms.calendar.advance(ql.Date(day), notice) for day in days)
        self._legs.add_delivered(terms, effective)
        if self._terms.pro_rata:
            self._add_running_coupons(terms, effective)
        if self._prices or self._terms.fees:
            self._add_prices(terms, days, effective)
        if self._hides_rebates:
            warn_of_hidden_rebates()
        warn_of_free_coupons(self._opposite_bounds, effective)
        reading = reading_of(terms, Terms(market), days, [HOLDER] * len(days), self._legs.nominal)
        if self._legs.hand_made:
            warn_of_early_fixings(reading.contract)
        if self._drops_todays_right(market):
            reading = reading._replace(dropped_today=DROPPED_BY_SETTING)
        if self._cash_settled:
            return reading._replace(contract=reading.contract._replace(cash_settled=True))
        return reading

    def expires_on(self, day: int) -> bool:
        return self._days[-1] == day

    def _drops_todays_right(self, market: Market) -> bool:
        """Return whether a right that could be exercised today is left out by `includeReferenceDateEvents`."""
        today = market.settings.today
        if market.settings.events_today or today < self._days[0] or not market.uses_default_cutoffs:
            return False
        # Tomorrow's right delivers the same flows, except for one day's interest.
        if self._american and self._terms.pro_rata:
            return self.expires_on(today)
        return self._live_days(today)[:1] == [today]

    def _live_days(self, first_live_day: int) -> list[int]:
        """Return the exercise days from `first_live_day` on.

        An American exercise is reduced to the days that matter.
        """
        if not self._american:
            return self._days[bisect_left(self._days, first_live_day) :]
        first, last = max(self._days[0], first_live_day), self._days[-1]
        if first > last:
            return []
        if self._terms.fees or self._terms.notice is not None or self._terms.pro_rata:
            days = range(first, last)
            return [*compress(days, self.dates.are_business_days(self._terms.calendar, days)), last]
        # Of two days that deliver the same flows, the earlier adds nothing.
        return sorted({day for day in self._legs.cutoffs() if first <= day <= last} | {last})

    def _add_prices(self, terms: Terms, days: list[int], effective: list[int]) -> None:
        """Add each right's exercise fee and rebate to `terms`."""
        for right, day in enumerate(days):
            fee, rebate = self._prices.get(day) or _Price(self._terms.fees[0], None)
            terms.first = terms.last = right
            if fee:
                terms.add_known(-fee, effective[right])
            if rebate is not None:
                terms.add_known(rebate.amount, rebate.payment)

    def _add_running_coupons(self, terms: Terms, effective: Sequence[int]) -> None:
        """Add, for each right, the unexpired share of the coupons that are running when it takes effect."""
        for flow in self._legs.flows:
            if shares := list(_running_shares(flow, effective)):
                whole = Terms(terms.market)
                flow.add_to(whole)
                for right, share in shares:
                    terms.first = terms.last = right
                    terms.add_share(whole, share)


def _best_prices(
    days: list[int], fees: tuple[float, ...], rebates: tuple[Rebate, ...] | None
) -> dict[int, _Price]:
    """Return the fee and rebate of each exercise day. If a day is listed twice, the holder gets the cheaper terms."""
    fees = fees if len(fees) > 1 else (fees or (0.0,)) * len(days)
    prices = zip(days, map(_Price, fees, rebates or [None] * len(days)), strict=True)
    return dict(sorted(prices, key=lambda pair: (pair[1].rebate or Rebate(0.0, 0)).amount - pair[1].fee))


def _running_shares(flow: Flow, effective: Sequence[int]) -> Iterator[tuple[int, float]]:
    """Yield (right, remaining share of the accrual period) for each right that takes effect inside the coupon."""
    if flow.nominal is None:
        return
    coupon = flow.proxy
    start, end = coupon.accrualStartDate(), coupon.accrualEndDate()
    reference = coupon.referencePeriodStart(), coupon.referencePeriodEnd()
    day_counter, period = coupon.dayCounter(), coupon.accrualPeriod()
    stop = bisect_left(effective, min(end.serialNumber(), flow.payment)) if period else 0
    for right in range(bisect_right(effective, flow.cutoff), stop):
        yield right, 1 - day_counter.yearFraction(start, ql.Date(effective[right]), *reference) / period
