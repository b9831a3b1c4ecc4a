"""The right to enter a swap's legs."""

import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._model.contract import HOLDER, Contract
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.flow import Flow
from ql_fgt._readers.market import Market
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.legs import Legs
from ql_fgt._readers.trades.trade import Reading, Trade, check_right_count, reading_of

_LONGEST_FIXING_LAG = 20 / 365  # longer than any lookback or fixing lag, with its holidays


class ExerciseTerms(NamedTuple):
    """What a `MultiLegOption` can say about exercise, and a swaption cannot."""

    fees: tuple[float, ...] = ()  # none, one for all dates, or one for each
    notice: Any = None  # a ql.Period
    calendar: Any = None
    pro_rata: bool = False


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
        self._fees: dict[int, float] = {}
        if len(terms.fees) > 1:  # of two fees for one day, the holder would choose the lower
            self._fees = dict(sorted(zip(days, terms.fees, strict=True), reverse=True))

    def read(self, market: Market) -> Reading:
        days = effective = self._live_days(market.settings.first_live_day)
        check_right_count(len(days))
        terms = Terms(market)
        if (notice := self._terms.notice) is not None:
            effective = self.dates.serials(self._terms.calendar.advance(ql.Date(day), notice) for day in days)
        self._legs.add_delivered(terms, effective)
        if self._terms.pro_rata:
            self._add_running_coupons(terms, effective)
        for right, day in enumerate(days if self._terms.fees else ()):
            terms.first = terms.last = right
            terms.add_known(-self._fees.get(day, self._terms.fees[0]), effective[right])
        reading = reading_of(terms, Terms(market), days, [HOLDER] * len(days), self._legs.nominal)
        if self._legs.hand_made:
            _warn_of_early_fixings(reading.contract)
        if self._cash_settled:
            return reading._replace(contract=reading.contract._replace(cash_settled=True))
        return reading

    def _live_days(self, first_live_day: int) -> list[int]:
        if not self._american:
            return self._days[bisect_left(self._days, first_live_day) :]
        first, last = max(self._days[0], first_live_day), self._days[-1]
        if first > last:
            return []
        if self._terms.fees or self._terms.notice is not None or self._terms.pro_rata:
            days = range(first, last)
            return [*compress(days, self.dates.are_open(self._terms.calendar, days)), last]
        # Of two days that deliver the same flows, the earlier adds nothing.
        return sorted({flow.cutoff for flow in self._legs.flows if first <= flow.cutoff <= last} | {last})

    def _add_running_coupons(self, terms: Terms, effective: Sequence[int]) -> None:
        for flow in self._legs.flows:
            if shares := list(_running_shares(flow, effective)):
                whole = Terms(terms.market)
                flow.add_to(whole)
                terms.add_shares(whole, shares)


def _warn_of_early_fixings(contract: Contract) -> None:
    """The state on an exercise date does not show a rate that was set earlier, so the price is approximate."""
    flows = contract.flows
    lead = contract.times[flows.last] - np.minimum(flows.fixing, flows.start)
    if np.any((flows.power != 0) & (lead > _LONGEST_FIXING_LAG)):
        warnings.warn(
            "exercise delivers a floating rate that is set weeks before the exercise date (with `pro_rata`, or "
            "compounded in advance). It is valued at that date's rates, which can overstate the price by a few "
            "percent whatever the tolerance: exercise on reset dates to avoid that",
            stacklevel=1,
        )


def _running_shares(flow: Flow, effective: Sequence[int]) -> Iterator[tuple[int, float]]:
    """(right, share of the accrual period that is left) for the rights that take effect inside a coupon."""
    if flow.nominal is None:
        return
    coupon = flow.proxy
    start, end = coupon.accrualStartDate(), coupon.accrualEndDate()
    reference = coupon.referencePeriodStart(), coupon.referencePeriodEnd()
    day_counter, period = coupon.dayCounter(), coupon.accrualPeriod()
    stop = bisect_left(effective, min(end.serialNumber(), flow.payment)) if period else 0
    for right in range(bisect_right(effective, flow.cutoff), stop):
        yield right, 1 - day_counter.yearFraction(start, ql.Date(effective[right]), *reference) / period
