"""Overnight coupons, compounded or averaged, with or without a cap and a floor."""

import math
from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._model.daily_rates import Row, averaged_rows, compounded_rows, logarithm_rows
from ql_fgt._readers.bindings import native, pointers
from ql_fgt._readers.coupons.flow import FloatingFlow, RateIndex
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.terms import Terms

_CAUSES = "a pricer with a convexity adjustment, a rounded rate, and a spread that compounds daily"


class _Days(NamedTuple):
    """A coupon's daily rates. Day i earns, for `accruals[i]`, the rate from `starts[i]` to `ends[i]`."""

    fixings: list[int]
    starts: list[int]
    ends: list[int]
    accruals: Floats
    lengths: Floats  # of the rates' own periods, by the index's day counter


class _Rate(NamedTuple):
    """The coupon's index rate is  (level + sum(coefficient * (ratio**power - 1))) / length."""

    level: float
    length: float
    rows: list[Row]
    first_open: int | None = None  # the first day still to fix, if the growth is exactly one ratio


class OvernightFlow(FloatingFlow):
    """Compounding is one exact ratio unless days are weighted unevenly; see `daily_rates` for the rest."""

    __slots__ = ("_averaged", "_days", "_period")

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates, index)
        self._days: _Days | None = None
        self._averaged = proxy.averagingMethod() == ql.RateAveraging.Simple
        self._period = self._single_period()

    def _single_period(self) -> tuple[int, int] | None:
        """The first and last value dates, if the daily rates plainly compound to one ratio between them."""
        coupon, index, dates = self.proxy, self._index, self._dates
        if self._averaged or index.fixing_days or coupon.lockoutDays() or coupon.compoundSpreadDaily():
            return None
        if coupon.fixingDays():
            if not coupon.applyObservationShift():
                return None
            values = coupon.valueDates()
            return dates.serial(values[0]), dates.serial(values[-1])
        start, end = self._interest_period()
        return (start, end) if index.is_open(dates[start]) and index.is_open(dates[end]) else None

    def _interest_period(self) -> tuple[int, int]:
        coupon, dates = self.proxy, self._dates
        start, end = coupon.rateComputationStartDate(), coupon.rateComputationEndDate()
        return dates.serial(start) or self.cutoff, dates.serial(end) or self.accrual_end

    def _compounding_length(self, days: _Days) -> float:
        """What QuantLib divides the compounded interest by. An observation shift needs a lookback to count."""
        if self.proxy.applyObservationShift() and self.proxy.fixingDays():
            return float(days.accruals.sum())
        return self._index.length(*self._interest_period(), self._dates)

    def add_to(self, terms: Terms, market: Market) -> None:
        self._add_rate(terms, market, self._checked_rate(market), 1.0)

    def _add_rate(self, terms: Terms, market: Market, rate: _Rate, share: float) -> None:
        discount, payment = market.payment(self.payment)
        value = share * self.sign * self._scale * discount
        weight = value * self._gearing / rate.length
        for coefficient, start, end, power in rate.rows:
            terms.add_ratio(weight * coefficient, payment, start, end, power, end)
        constant = rate.level - sum(row[0] for row in rate.rows)
        terms.add_known(value * self._spread + weight * constant, payment)

    def _checked_rate(self, market: Market) -> _Rate:
        amount = native.CashFlow_amount(self.proxy.this)
        if self._period and self._period[0] > market.settings.today:
            rates = [self._whole_period(market, *self._period)]
        else:
            rates = self._daily_rates(market, amount)
        for rate in rates:
            if self._pays(amount, rate.level / rate.length):
                return rate
        raise self._mismatch(amount, rates[0].level / rates[0].length, _CAUSES)

    def _whole_period(self, market: Market, start: int, end: int) -> _Rate:
        forecasts = market.forecasts(self._index)
        growth = forecasts[start] / forecasts[end]
        row = (growth, market.times[start], market.times[end], 1.0)
        return _Rate(growth - 1, self._index.length(start, end, self._dates), [row], 0)

    def _read_days(self) -> _Days:
        if self._days is None:
            coupon, index = self.proxy, self._index
            values = list(map(native.Date_serialNumber, pointers(coupon.valueDates())))
            free = len(values) - 1 - coupon.lockoutDays()
            starts, ends = values[:free], values[1 : free + 1]
            if locked := coupon.lockoutDays():
                ends += [index.proxy.maturityDate(ql.Date(starts[-1])).serialNumber()] * locked
                starts += starts[-1:] * locked
            fixings = [date.serialNumber() for date in coupon.fixingDates()] if index.fixing_days else starts
            if index.days_in_year:
                lengths = np.subtract(ends, starts) / index.days_in_year
            else:
                lengths = np.array(
                    [index.length(*day, self._dates) for day in zip(starts, ends, strict=True)]
                )
            self._days = _Days(fixings, starts, ends, np.array(coupon.dt()), lengths)
        return self._days

    def _has_gap(self, days: _Days) -> bool:
        ends = self._dates[days.starts[0]], self._dates[days.ends[-1]]
        return bool(native.Calendar_businessDaysBetween(self._index.calendar.this, *ends) > len(days.starts))

    def _first_open(self, days: _Days, market: Market) -> int:
        """The first day whose rate is not known yet."""
        today = market.settings.today
        known = today + 1 if self._index.has_fixing(self._dates[today]) else today
        first = bisect_left(days.fixings, known)
        if first:
            last_known = ql.Date(days.starts[first - 1])
            if self._index.proxy.maturityDate(last_known).serialNumber() < days.ends[first - 1]:
                raise self.refusal("has telescopic value dates from an earlier day: build the trade again")
        return first

    def _daily_rates(self, market: Market, amount: float) -> list[_Rate]:
        """The rate by each formula that QuantLib's pricer may be using."""
        coupon, days = self.proxy, self._read_days()
        first = self._first_open(days, market)
        if first == len(days.starts):
            return [
                _Rate((amount / self._scale - self._spread) / self._gearing if self._scale else 0.0, 1.0, [])
            ]
        rates, forecasts = np.array(coupon.indexFixings()), market.forecasts(self._index)
        # Telescopic value dates leave one long gap, just before the last days.
        for day in range(max(first, len(rates) - coupon.lockoutDays() - 3), len(rates)):
            rates[day] = (forecasts[days.starts[day]] / forecasts[days.ends[day]] - 1) / days.lengths[day]
        starts, ends = (np.array(market.times.of_days(side[first:])) for side in (days.starts, days.ends))
        weights = days.accruals[first:] / days.lengths[first:]
        growths = 1 + rates[first:] * days.lengths[first:]
        if self._averaged:
            length, earned = coupon.accrualPeriod(), rates * days.accruals
            daily = _Rate(earned.sum(), length, averaged_rows(starts, ends, weights, growths))
            level = earned[:first].sum() + math.log(forecasts[days.starts[first]] / forecasts[days.ends[-1]])
            logarithmic = _Rate(level, length, logarithm_rows(starts[0], ends[-1]))
            # At zero rates both give the amount. Telescopic dates come with the logarithm.
            return [logarithmic, daily] if self._has_gap(days) else [daily, logarithmic]
        spread = self._spread if coupon.compoundSpreadDaily() else 0.0
        factors = 1 + (rates + spread) * days.accruals
        growth, length = float(factors.prod()), self._compounding_length(days)
        level = growth - 1 - spread * length / self._gearing
        if not spread and not coupon.lockoutDays() and np.abs(weights - 1).max() < 1e-12:
            return [_Rate(level, length, [(growth, starts[0], ends[-1], 1.0)], first)]
        rows = compounded_rows(starts, ends, weights, weights * growths / factors[first:])
        return [_Rate(level, length, [(growth * row[0], *row[1:]) for row in rows])]


class CappedOvernightFlow(OvernightFlow):
    """A cap or floor on the period's compounded rate."""

    __slots__ = ("_capped", "_strikes")

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy.underlying(), sign, dates, index)
        self._capped = proxy
        self._strikes = [
            None if level == ql.nullDouble() else level for level in (proxy.cap(), proxy.floor())
        ]

    def add_to(self, terms: Terms, market: Market) -> None:
        if self._capped.dailyCapFloor():
            raise self.refusal(
                "has a daily cap or floor, which is not supported: only one on the period's rate is"
            )
        cap, floor = self._strikes
        rate, naked = self._checked_rate(market), self._capped.nakedOption()
        bought = -1.0 if naked and floor is None else 1.0  # as in QuantLib, a lone naked cap is held long
        if not rate.rows:
            plain = self._gearing * rate.level + self._spread
            options = 0.0 if floor is None else max(floor - plain, 0.0)
            options -= 0.0 if cap is None else bought * max(plain - cap, 0.0)
            self.add_amount(terms, market, self._scale * (options if naked else plain + options))
            return
        if rate.first_open is None:
            raise self.refusal(
                "has a cap or floor on an overnight rate that is averaged, or whose days are weighted "
                "unevenly (lookback without observation shift, lockout, a start or end on a holiday), "
                "which is not supported"
            )
        self._add_rate(terms, market, rate, 0.0 if naked else 1.0)
        discount, payment = market.payment(self.payment)
        growth, start, end, _ = rate.rows[0]
        resets = self._resets(market, rate.first_open)
        for weight, strike, side in self._option_terms(cap, floor, rate.length):
            terms.add_caplet(bought * weight * discount, growth, strike, side, (payment, start, end), resets)

    def _resets(self, market: Market, first: int) -> list[tuple[float, float]]:
        """(fixing, start) of every business day to come, those in a telescopic gap included."""
        days, index, times = self._read_days(), self._index, market.times
        starts = [d for d in range(days.starts[first], days.ends[-1]) if index.is_open(self._dates[d])]
        fixings = starts
        if index.fixing_days:
            fixings = [index.proxy.fixingDate(ql.Date(day)).serialNumber() for day in starts]
        return [
            (max(times[fixing], 0.0), times[start]) for fixing, start in zip(fixings, starts, strict=True)
        ]
