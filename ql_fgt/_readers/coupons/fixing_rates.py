"""The rate of an index on a fixing day, as `RateTerms` that are checked against QuantLib's own fixing."""

import math
from abc import ABC, abstractmethod
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._model.contract import RateTerms
from ql_fgt._readers.bindings import address, native
from ql_fgt._readers.coupons.hidden_terms import (
    is_averaged,
    overnight_index_of,
    overnight_swap_index_on,
    spread_legs,
)
from ql_fgt._readers.coupons.index import RateIndex
from ql_fgt._readers.market import Dates, Discounts, Market, Settings, iso

# This allows for rounding only. An overnight rate is the small difference of two discount factors.
_FIXING_TOLERANCE = 1e-12
_YEARS = {ql.Days: 1 / 365.25, ql.Weeks: 7 / 365.25, ql.Months: 1 / 12, ql.Years: 1.0}


class FixingRate(ABC):
    """An index that coupons observe on single days."""

    def __init__(self, proxy: Any, dates: Dates, indexes: list[RateIndex]) -> None:
        self.proxy, self._dates = proxy, dates
        self.indexes = indexes  # The curves of these Ibor or overnight indexes forecast the rate.
        self.observables = [proxy]
        self.tenors: tuple[float, ...] = (proxy.tenor().length() * _YEARS[proxy.tenor().units()],)
        self.gearings: tuple[float, ...] = (1.0,)  # `Observation` defines the tenors and the gearings.

    def has_fixed(self, day: int, settings: Settings) -> bool:
        """Return whether QuantLib takes that day's rate from the index's past fixings."""
        if day != settings.today:
            return day < settings.today
        return settings.fixed_today or bool(self.proxy.hasHistoricalFixing(ql.Date(day)))

    def past_fixing(self, day: int) -> float:
        """Return QuantLib's fixing for a day. If the day has not fixed, that is its forecast."""
        return float(native.Index_fixing(self.proxy.this, self._dates[day]))

    @abstractmethod
    def terms(self, market: Market, day: int) -> RateTerms:
        """Return the rate of a day that has not fixed, as a function of the curve on that day."""

    def _checked(self, terms: RateTerms, day: int, own: float, unsupported: str) -> RateTerms:
        """Return the terms, or raise FgtError if their forward differs from `own`, which is QuantLib's forecast."""
        ours = forward_of(terms)
        if not abs(ours - own) <= _FIXING_TOLERANCE:
            if not math.isfinite(own):
                raise FgtError(f"the fixing of {self.proxy.name()} on {iso(day)} is {own}: check its curves")
            raise FgtError(
                f"the fixing of {self.proxy.name()} on {iso(day)} is {own:.12g}, and not the {ours:.12g} that its "
                f"curves give. Not supported: {unsupported}"
            )
        return terms


def forward_of(terms: RateTerms) -> float:
    """Return the rate's forward on today's curves."""
    return sum(forwards_of(terms))


def forwards_of(terms: RateTerms) -> list[float]:
    """Return floating leg / annuity on today's curves, for each of the par rates that add up to the rate."""
    sums = np.add.reduceat(terms.value, terms.offsets[:-1]).tolist()
    return [floating / annuity for floating, annuity in zip(sums[::2], sums[1::2], strict=True)]


class PeriodRate(FixingRate):
    """The simple rate of an Ibor or overnight index over the index's own tenor."""

    def __init__(self, index: RateIndex, dates: Dates) -> None:
        super().__init__(index.proxy, dates, [index])
        self._periods: dict[int, tuple[int, int]] = {}

    def terms(self, market: Market, day: int) -> RateTerms:
        (index,) = self.indexes
        if day not in self._periods:
            self._periods[day] = (start := index.value_day(day)), index.maturity(start)
        start, end = self._periods[day]
        terms = index.period(market, start, end).rate_terms(*market.payment(start))
        on_curve = self.proxy.clone(market.curves.own) if market.lacks_forecast_curve(index) else self.proxy
        own = native.Index_fixing(on_curve.this, self._dates[day], True)
        return self._checked(terms, day, own, "an index whose rate is not a simple one, such as Brazil's CDI")


class _Swap(NamedTuple):
    """The schedule of the swap behind one fixing. Floating coupon i pays shares[i] * (P(start) / P(end) - 1)."""

    starts: list[int]
    ends: list[int]
    floating_payments: list[int]
    shares: Floats  # Each share is the coupon's accrual fraction divided by the length of its rate's period.
    fixed_payments: list[int]
    accruals: Floats


class SwapRate(FixingRate):
    """A swap index: the value of the floating leg over the annuity, on the index's own curves.

    An overnight swap index has the rate of its `underlyingSwap`, as in QuantLib's CMS pricers. Its `fixing` forecasts
    that of a vanilla swap with daily coupons, whose dates differ around the end of a month.
    """

    def __init__(self, proxy: Any, index: RateIndex, dates: Dates) -> None:
        super().__init__(proxy, dates, [index])
        self._discounting = proxy.discountingTermStructure()
        self._overnight = overnight_index_of(proxy)
        self._swaps: dict[tuple[int, bool], _Swap] = {}
        self._market: Market | None = None

    def terms(self, market: Market, day: int) -> RateTerms:
        if market is not self._market:
            self._start_reading(market, day)
        key = day, native.IborCoupon_usingAtParCoupons()
        if key not in self._swaps:
            self._swaps[key] = self._overnight_swap(day) if self._overnight else self._ibor_swap(*key)
        terms = swap_rate_terms(market, self._swaps[key], market.forecasts(self.indexes[0]), self._discounts)
        date = ql.Date(day)
        own = (
            self._clone.underlyingSwap(date).fairRate() if self._overnight else self._clone.fixing(date, True)
        )
        return self._checked(terms, day, own, "a swap that is not a plain one")

    def _start_reading(self, market: Market, day: int) -> None:
        """Prepare to read fixings in a new market.

        QuantLib's fixings are taken from a new clone of the index, because the index itself caches a swap that can be
        stale.
        """
        (index,), proxy = self.indexes, self.proxy
        curve = market.curves.own if market.lacks_forecast_curve(index) else index.curve
        self._discounts = market.forecasts(index)
        if self._overnight:
            if self._market is None and is_averaged(proxy, day):
                raise FgtError(
                    f"{proxy.name()} averages its overnight rates, which is not supported: compound them"
                )
            self._clone = overnight_swap_index_on(proxy, self._overnight, curve)
        else:
            self._clone = proxy.clone(curve)
            if self._discounting:
                self._discounts = Discounts(
                    self._discounting, self._dates, f"{proxy.name()}'s discount curve"
                )
        self._market = market

    def _overnight_swap(self, day: int) -> _Swap:
        """Return the schedule of the overnight swap that fixes on this day. Both legs have the same periods."""
        swap = self._clone.underlyingSwap(ql.Date(day))
        bounds = self._dates.serials(swap.fixedSchedule().dates())
        accruals = np.array([self.indexes[0].length(*period) for period in pairwise(bounds)])
        return _Swap(bounds[:-1], bounds[1:], bounds[1:], np.ones(len(accruals)), bounds[1:], accruals)

    def _ibor_swap(self, day: int, at_par: bool) -> _Swap:
        """Return the schedule that `SwapIndex::underlyingSwap` builds. The bindings do not expose that method."""
        (index,), proxy, dates = self.indexes, self.proxy, self._dates
        start, convention = proxy.valueDate(ql.Date(day)), index.proxy.businessDayConvention()

        def bounds_and_payments(
            tenor: ql.Period, calendar: ql.Calendar, rule: int
        ) -> tuple[list[int], list[int]]:
            """Return the days that bound one leg's periods, and the leg's payment days."""
            schedule = ql.Schedule(
                start, start + proxy.tenor(), tenor, calendar, rule, rule, ql.DateGeneration.Backward, False
            )
            bounds = dates.serials(schedule.dates())
            if rule != ql.Unadjusted:
                return bounds, bounds[1:]
            return bounds, dates.serials([calendar.adjust(ql.Date(end), convention) for end in bounds[1:]])

        fixed, fixed_payments = bounds_and_payments(
            proxy.fixedLegTenor(), proxy.fixingCalendar(), proxy.fixedLegConvention()
        )
        counter, fixed_dates = proxy.dayCounter(), [dates[bound] for bound in fixed]
        accruals = [
            native.DayCounter_yearFraction(counter.this, *period, *period) for period in pairwise(fixed_dates)
        ]
        bounds, payments = bounds_and_payments(index.proxy.tenor(), index.calendar, convention)
        values = bounds
        if convention == ql.Unadjusted:
            values = [
                index.advance(index.advance(bound, -index.fixing_days), index.fixing_days) for bound in bounds
            ]
        starts = values[:-1]
        ends = values[1:] if at_par else list(map(index.maturity, starts))
        shares = np.ones(len(starts))
        if (starts, ends) != (bounds[:-1], bounds[1:]):
            shares = np.array(list(map(index.length, bounds, bounds[1:]))) / list(
                map(index.length, starts, ends)
            )
        return _Swap(starts, ends, payments, shares, fixed_payments, np.array(accruals))


def swap_rate_terms(market: Market, swap: _Swap, forecasts: Discounts, discounts: Discounts) -> RateTerms:
    """Return the swap's par rate as `RateTerms`: the floating leg's terms, followed by the annuity's."""
    count, paid = len(swap.starts), [*swap.floating_payments * 2, *swap.fixed_payments]
    values = np.array([discounts[day] for day in paid])
    growths = np.array(
        [forecasts[start] / forecasts[end] for start, end in zip(swap.starts, swap.ends, strict=True)]
    )
    values *= np.concatenate([swap.shares * growths, -swap.shares, swap.accruals])
    bonds, powers = np.array(market.times.of_days(paid)), np.zeros(len(paid))
    starts, ends = bonds.copy(), bonds.copy()
    starts[:count], ends[:count], powers[:count] = (
        market.times.of_days(swap.starts),
        market.times.of_days(swap.ends),
        1.0,
    )
    return RateTerms(values, bonds, starts, ends, powers, np.array([0, 2 * count, len(paid)], np.int64))


class SpreadRate(FixingRate):
    """A `SwapSpreadIndex`: the sum of two swap rates, each with its gearing."""

    def __init__(self, proxy: Any, legs: list[tuple[SwapRate, float]], dates: Dates) -> None:
        super().__init__(proxy, dates, [index for rate, _ in legs for index in rate.indexes])
        self._legs = legs
        self.tenors, self.gearings = (
            tuple(rate.tenors[0] for rate, _ in legs),
            tuple(gearing for _, gearing in legs),
        )
        self.observables += [rate.proxy for rate, _ in legs]

    def has_fixed(self, day: int, settings: Settings) -> bool:
        """Return whether both swap rates have fixed."""
        return all(rate.has_fixed(day, settings) for rate, _ in self._legs)

    def past_fixing(self, day: int) -> float:
        return float(sum(gearing * rate.past_fixing(day) for rate, gearing in self._legs))

    def terms(self, market: Market, day: int) -> RateTerms:
        legs = []
        for rate, gearing in self._legs:
            if rate.has_fixed(day, market.settings):  # This index has fixed today, and the other one has not.
                zeros = np.zeros(2)
                terms = RateTerms(
                    np.array([rate.past_fixing(day), 1.0]), zeros, zeros, zeros, zeros, np.arange(3)
                )
            else:
                terms = rate.terms(market, day)
            terms.value[: terms.offsets[1]] *= gearing
            legs.append(terms)
        *arrays, offsets = zip(*legs, strict=True)
        sizes = [size for own in offsets for size in np.diff(own).tolist()]
        return RateTerms._make([*map(np.concatenate, arrays), np.array([0, *accumulate(sizes)], np.int64)])


class Indexes:
    """The indexes of one trade, each described once however many coupons are on it."""

    def __init__(self, dates: Dates) -> None:
        self._dates = dates
        self._ibor: dict[int | None, RateIndex | None] = {}
        self._rates: dict[int | None, FixingRate | None] = {}

    def ibor(self, proxy: Any) -> RateIndex | None:
        """Return the description of an Ibor or overnight index, or None for any other index."""
        if (key := address(proxy)) not in self._ibor:
            ibor = ql.as_iborindex(proxy)
            self._ibor[key] = None if ibor is None else RateIndex(ibor, self._dates)
        return self._ibor[key]

    def rate(self, proxy: Any) -> FixingRate | None:
        """Return the rate of an Ibor, overnight, swap or swap spread index, or None for any other index."""
        if (key := address(proxy)) not in self._rates:
            self._rates[key] = self._new_rate(proxy)
        return self._rates[key]

    def _new_rate(self, proxy: Any) -> FixingRate | None:
        """Return a new description of the index's rate, or None if its kind is not supported."""
        if (index := self.ibor(proxy)) is not None:
            return PeriodRate(index, self._dates)
        if (swap := ql.as_swap_index(proxy)) is not None:
            return self._swap_rate(swap)
        if (legs := spread_legs(proxy)) is not None:
            return SpreadRate(
                proxy, [(self._swap_rate(swap), gearing) for swap, gearing in legs], self._dates
            )
        return None

    def _swap_rate(self, proxy: Any) -> SwapRate:
        """Return a new description of a swap index, which shares the description of its Ibor index."""
        index = self.ibor(proxy.iborIndex())
        assert index is not None
        return SwapRate(proxy, index, self._dates)
