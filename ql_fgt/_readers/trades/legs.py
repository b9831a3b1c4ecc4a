"""Trades made of legs: swaps, and the right to enter them."""

import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import HOLDER, Contract
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.flow import Flow
from ql_fgt._readers.coupons.legs import LegReader
from ql_fgt._readers.market import Market
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.trade import (
    Reading,
    Trade,
    check_right_count,
    held_flows,
    largest_nominal,
    right_times,
)

_LONGEST_FIXING_LAG = 20 / 365  # longer than any lookback or fixing lag, with its holidays


class ExerciseTerms(NamedTuple):
    """What a `MultiLegOption` can say about exercise, and a swaption cannot."""

    fees: tuple[float, ...] = ()  # none, one for all dates, or one for each
    notice: Any = None  # a ql.Period
    calendar: Any = None
    pro_rata: bool = False


class _LegTrade(Trade):
    def __init__(self, swap: Any) -> None:
        super().__init__()
        standard = isinstance(swap, ql.FixedVsFloatingSwap | ql.NonstandardSwap)
        reader, this = LegReader(self.dates, uncapped=standard), swap.this
        self._legs = [
            reader.describe(native.Swap_leg(this, leg), -1.0 if native.Swap_payer(this, leg) else 1.0)
            for leg in range(native.Swap_numberOfLegs(this))
        ]
        self._flows = [flow for leg in self._legs for flow in leg]
        self._nominal = largest_nominal(self._flows)
        self._indexes = reader.indexes


class SwapTrade(_LegTrade):
    """A swap: the flows that `DiscountingSwapEngine` would count, held with no rights."""

    def read(self, market: Market) -> Reading:
        terms, first_day = Terms(), market.first_due_day
        for flow in self._flows:
            if flow.payment >= first_day and not trades_ex_coupon(flow, market.reference):
                flow.add_to(terms, market)
        if len(terms.caplets().weight):
            raise FgtError("a plain swap with capped or floored coupons is not supported")
        return held_flows(terms, self._nominal, market)


def trades_ex_coupon(flow: Flow, day: int) -> bool:
    if flow.nominal is None:
        return False
    return bool(0 < native.Date_serialNumber(native.Coupon_exCouponDate(flow.proxy.this).this) <= day)


class OptionTrade(_LegTrade):
    """The right to enter the coupons of a swap that start on or after the day when exercise takes effect."""

    def __init__(self, swap: Any, exercise: Any, terms: ExerciseTerms, *, cash_settled: bool = False) -> None:
        dates = native.Exercise_dates(exercise.this)
        check_right_count(len(dates))
        super().__init__(swap)
        self._terms, self._cash_settled = terms, cash_settled
        self._american = native.Exercise_type(exercise.this) == ql.Exercise.American
        days = self.dates.serials(dates)
        self._days = sorted(set(days))
        self._fees: dict[int, float] = {}
        if len(terms.fees) > 1:  # of two fees for one day, the holder would choose the lower
            self._fees = dict(sorted(zip(days, terms.fees, strict=True), reverse=True))
        self._effective_days: dict[int, int] = {}
        self._own_legs = type(swap) is ql.Swap
        # A swaption has told its swap to pass on every change.
        self.observables = self._parts() if self._own_legs else [swap]
        if isinstance(swap, ql.NonstandardSwap):
            _tie_capital_to_coupons(self._legs)

    def read(self, market: Market) -> Reading:
        days = self._live_days(market.settings.first_live_day)
        times = right_times(days, market)
        effective = days if self._terms.notice is None else [self._effective_day(day) for day in days]
        terms = Terms()
        for flow in self._flows:
            terms.last = bisect_right(effective, flow.cutoff) - 1
            if terms.last >= 0:
                flow.add_to(terms, market)
        if self._terms.pro_rata:
            self._add_running_coupons(terms, market, effective)
        if self._terms.fees:
            self._add_fees(terms, market, zip(days, effective, strict=True))
        owners = np.array([HOLDER] * len(days), np.int64)
        contract = Contract(
            times, owners, terms.flows(), self._nominal, terms.caplets(), cash_settled=self._cash_settled
        )
        if self._own_legs:
            _warn_of_early_fixings(contract)
        return Reading(contract, tuple(days), market.reference)

    def _parts(self) -> list[Any]:
        """A lazy coupon passes a change on only once calculated, so the indexes are watched as well."""
        return [flow.proxy for flow in self._flows] + self._indexes

    def _live_days(self, first_live_day: int) -> list[int]:
        if not self._american:
            return self._days[bisect_left(self._days, first_live_day) :]
        first, last = max(self._days[0], first_live_day), self._days[-1]
        if first > last:
            return []
        if self._terms.fees or self._terms.notice is not None or self._terms.pro_rata:
            is_open, calendar = native.Calendar_isBusinessDay, self._terms.calendar.this
            return [day for day in range(first, last) if is_open(calendar, self.dates[day])] + [last]
        # Of two days that deliver the same flows, the earlier adds nothing.
        return sorted({flow.cutoff for flow in self._flows if first <= flow.cutoff <= last} | {last})

    def _effective_day(self, day: int) -> int:
        if day not in self._effective_days:
            date = self._terms.calendar.advance(ql.Date(day), self._terms.notice)
            self._effective_days[day] = self.dates.serial(date)
        return self._effective_days[day]

    def _add_running_coupons(self, terms: Terms, market: Market, effective: Sequence[int]) -> None:
        for flow in self._flows:
            if shares := list(_running_shares(flow, effective)):
                whole = Terms()
                flow.add_to(whole, market)
                terms.add_shares(whole, shares)

    def _add_fees(self, terms: Terms, market: Market, days: Iterable[tuple[int, int]]) -> None:
        for right, (day, effective) in enumerate(days):
            discount, time = market.payment(effective)
            terms.first = terms.last = right
            terms.add_known(-self._fees.get(day, self._terms.fees[0]) * discount, time)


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


def _tie_capital_to_coupons(legs: list[list[Flow]]) -> None:
    """As in `NonstandardSwap::setupArguments`, capital goes with the coupon that is paid on the same day."""
    for leg in legs:
        cutoffs: dict[int, int] = {}
        for flow in leg:
            if flow.nominal is None:
                flow.cutoff = cutoffs[flow.payment]
            else:
                cutoffs.setdefault(flow.payment, flow.cutoff)
