"""Overnight coupons, compounded or averaged."""

import math
from bisect import bisect_left
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats
from ql_fgt._base.warning import FgtConventionWarning, warn
from ql_fgt._model.contract import Observation, Resets
from ql_fgt._model.daily_rates import averaged_rows, compounded_rows, logarithm_rows, window
from ql_fgt._readers import releases
from ql_fgt._readers.bindings import native, pointers
from ql_fgt._readers.coupons.floating import FloatingFlow, Forecast
from ql_fgt._readers.coupons.index import RateIndex
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.terms import Part, Period, Rate

# Telescopic value dates leave one long gap, which lies among this many last days before any lockout.
_DAYS_AFTER_GAP = 3
_EARLY_LOCK = (
    "with both telescopic value dates and a lockout, QuantLib locks the rate of a day early in the period, and "
    "the price follows it: leave telescopic dates off for the contractual rate"
)


class _Days(NamedTuple):
    """A coupon's daily rates. Day i earns, for `accruals[i]`, the rate from `starts[i]` to `ends[i]`."""

    fixings: list[int]
    starts: list[int]
    ends: list[int]
    accruals: Floats
    lengths: Floats  # These are the lengths of the rates' own periods, by the index's day counter.


class OvernightFlow(FloatingFlow):
    """An overnight coupon.

    With evenly weighted days, compounding gives exactly P(start) / P(end). `_model.daily_rates` handles the other
    cases.
    """

    _unsupported = "a pricer with a convexity adjustment, a rounded rate, and a spread that compounds daily"
    _advice = FloatingFlow._advice + releases.OVERNIGHT_ADVICE

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates, index)
        self._averaged = native.OvernightIndexedCoupon_averagingMethod(proxy.this) == ql.RateAveraging.Simple
        self._old_formula = releases.has_old_formula(proxy, index.proxy)
        self._span = None if self._old_formula else self._single_span()
        self._accrued: dict[int, FloatingFlow] = {}

    def accrued_by(self, day: int) -> FloatingFlow:
        """Return the accrued interest as a coupon that ends on this day.

        It has no lockout, because a lockout applies only at the end of the full period.
        """
        if day >= self._accrual_end or not self._in_arrears():
            return super().accrued_by(day)
        if day not in self._accrued:
            self._accrued[day] = self._with_underlying(self._cut_short(ql.Date(day)))
        return self._accrued[day]

    def _with_underlying(self, coupon: ql.OvernightIndexedCoupon) -> FloatingFlow:
        """Return a flow with the same cap and floor as this one, on another underlying coupon."""
        return OvernightFlow(coupon, self.sign, self._dates, self._index)

    def _cut_short(self, end: ql.Date) -> ql.OvernightIndexedCoupon:
        """Return a copy of the coupon that ends, and is paid, on `end`."""
        coupon, index = self.proxy, self._index.proxy
        conventions = index.fixingDays(), index.currency(), index.fixingCalendar(), index.dayCounter()
        # The bindings have no cast to an overnight index.
        overnight = ql.OvernightIndex(index.familyName(), *conventions, self._index.curve)
        head = end, coupon.nominal(), coupon.accrualStartDate(), end, overnight, self._gearing, self._spread
        return ql.OvernightIndexedCoupon(
            *(*head, coupon.referencePeriodStart(), coupon.referencePeriodEnd(), coupon.dayCounter()),
            averagingMethod=coupon.averagingMethod(),
            lookbackDays=coupon.fixingDays(),
            applyObservationShift=coupon.applyObservationShift(),
            **({"compoundSpread": True} if releases.compounds_spread(coupon) else {}),
        )

    def _in_arrears(self) -> bool:
        """Return whether the rate is computed over the coupon's own accrual period."""
        return self._interest_period() == (self.cutoff, self._accrual_end)

    def open_from(self, market: Market) -> int | None:
        start, end = self._interest_period()
        return max(start, market.settings.today) if end > market.settings.today else None

    def past_rate_cancels(self) -> bool:
        return self._in_arrears()

    def _single_span(self) -> tuple[int, int] | None:
        """Return the first and last value dates if the daily rates compound to P(first) / P(last), or else None."""
        coupon, index, dates = self.proxy, self._index, self._dates
        locked = native.OvernightIndexedCoupon_lockoutDays(coupon.this)
        if self._averaged or index.fixing_days or locked or releases.compounds_spread(coupon):
            return None
        if native.FloatingRateCoupon_fixingDays(coupon.this):
            if not coupon.applyObservationShift():
                return None
            values = coupon.valueDates()
            return dates.serial(values[0]), dates.serial(values[-1])
        start, end = self._interest_period()
        return (start, end) if index.is_open(start) and index.is_open(end) else None

    def _interest_period(self) -> tuple[int, int]:
        """Return the days from and to which the rate is computed. By default they bound the accrual period."""
        start, end = releases.rate_computation_days(self.proxy)
        return start or self.cutoff, end or self._accrual_end

    def _forecast(self, market: Market) -> Forecast:
        period: Period | None
        if self._old_formula:
            warn(FgtConventionWarning, releases.OLD_FORMULA_WARNING)
        if self._span and self._span[0] > market.settings.today:
            period = self._index.period(market, *self._span)
            rates = [period.rate]
        elif (first := self._first_unfixed(market)) < len(self._days.starts):
            rates, period = self._daily_rates(market, first)
            if self._locks_an_early_rate():
                warn(FgtConventionWarning, _EARLY_LOCK)
        else:
            return Forecast(self._known_rate())
        return Forecast(self._matching(rates, self.proxy), period)

    def _locks_an_early_rate(self) -> bool:
        """Return whether the lockout repeats the rate of the day that spans the gap in telescopic value dates."""
        locked, days = self.proxy.lockoutDays(), self._days
        return bool(locked) and days.ends[-1] < days.ends[-1 - locked]

    def _resets(self, market: Market, forecast: Forecast) -> Resets:
        """Return a reset for every business day still to fix, including those in the gap of telescopic value dates.

        A reset's start is the period's end minus the weighted length of the days from that one on.
        """
        assert forecast.period is not None
        # Here each day's period starts on its own fixing day.
        if self._span and self._span[0] > market.settings.today:
            starts = np.array(market.times.of_days(self._business_days))
            return Resets(np.maximum(starts, 0.0), starts)
        days, index, times, first = self._days, self._index, market.times, self._first_unfixed(market)
        starts, ends = (np.array(times.of_days(side[first:])) for side in (days.starts, days.ends))
        masses = days.accruals[first:] / days.lengths[first:] * (ends - starts)
        distinct, places = np.unique(days.starts[first:], return_index=True)  # A lockout repeats one day.
        open_days = list(filter(index.is_open, range(distinct[0], distinct[-1] + 1)))
        left = np.interp(open_days, distinct, np.cumsum(masses[::-1])[::-1][places])
        fixings = times.of_days(index.advance(day, -index.fixing_days) for day in open_days)
        return Resets(np.maximum(fixings, 0.0), forecast.period.end - left)

    def _fixing_span(self, market: Market) -> tuple[int, int]:
        days = (
            self._business_days
            if self._span and self._span[0] > market.settings.today
            else self._days.fixings
        )
        return days[0], days[-1]

    def _observation(self, market: Market, parts: list[Part]) -> Observation:
        if market.pricers and self._spread and releases.compounds_spread(self.proxy):
            raise self.refusal(
                "has a cap or floor and a spread that compounds daily: leave `use_pricers` off"
            )
        return super()._observation(market, parts)

    @cached_property
    def _business_days(self) -> list[int]:
        """The business days between the two dates that `_single_span` gives."""
        assert self._span is not None
        days = self._index.calendar.businessDayList(ql.Date(self._span[0]), ql.Date(self._span[1] - 1))
        return list(map(native.Date_serialNumber, pointers(days)))

    @cached_property
    def _days(self) -> _Days:
        """The coupon's daily periods. The days of a lockout repeat the period of the last day before it."""
        coupon, index = self.proxy, self._index
        values = list(map(native.Date_serialNumber, pointers(coupon.valueDates())))
        free = len(values) - 1 - coupon.lockoutDays()
        starts, ends = values[:free], values[1 : free + 1]
        if locked := coupon.lockoutDays():
            ends += [index.maturity(starts[-1])] * locked
            starts += starts[-1:] * locked
        fixings = [date.serialNumber() for date in coupon.fixingDates()] if index.fixing_days else starts
        lengths = np.array(list(map(index.length, starts, ends)))
        return _Days(fixings, starts, ends, np.array(releases.daily_accruals(coupon, index.proxy)), lengths)

    def _first_unfixed(self, market: Market) -> int:
        """Return the index of the first daily rate that is not yet known."""
        days, today = self._days, market.settings.today
        first = bisect_left(days.fixings, today + 1 if self._index.has_fixing(today) else today)
        if first and self._index.maturity(days.starts[first - 1]) < days.ends[first - 1]:
            raise self.refusal("has telescopic value dates from an earlier day: build the trade again")
        return first

    def _compounding_length(self) -> float:
        """Return the year fraction by which the compounded interest is divided to give the rate."""
        coupon = self.proxy
        if self._old_formula:
            return float(coupon.accrualPeriod())
        # An observation shift has no effect without a lookback.
        shifted = coupon.applyObservationShift() and coupon.fixingDays()
        return float(self._days.accruals.sum()) if shifted else self._index.length(*self._interest_period())

    def _daily_rates(self, market: Market, first: int) -> tuple[list[Rate], Period | None]:
        """Return the rate by each formula that QuantLib's pricer may be using, and the `period` of a `Forecast`."""
        coupon, days = self.proxy, self._days
        rates, forecasts = np.array(coupon.indexFixings()), market.forecasts(self._index)
        for day in range(max(first, len(rates) - coupon.lockoutDays() - _DAYS_AFTER_GAP), len(rates)):
            rates[day] = (forecasts[days.starts[day]] / forecasts[days.ends[day]] - 1) / days.lengths[day]
        starts, ends = (np.array(market.times.of_days(side[first:])) for side in (days.starts, days.ends))
        weights = days.accruals[first:] / days.lengths[first:]
        growths = 1 + rates[first:] * days.lengths[first:]
        if self._averaged:
            earned = rates * days.accruals
            daily = Rate(earned.sum(), averaged_rows(starts, ends, weights, growths))
            level = earned[:first].sum() + math.log(forecasts[days.starts[first]] / forecasts[days.ends[-1]])
            logarithmic = Rate(level, logarithm_rows(starts[0], ends[-1]))
            # At zero rates both formulas match the amount, so the likelier comes first. Telescopic dates imply the
            # logarithm.
            has_gap = self._index.advance(days.starts[0], len(days.starts)) < days.ends[-1]
            interests = [logarithmic, daily] if has_gap else [daily, logarithmic]
            return [interest.times(1 / coupon.accrualPeriod()) for interest in interests], None
        spread = self._spread if releases.compounds_spread(coupon) else 0.0
        factors = 1 + (rates + spread) * days.accruals
        period = Period(float(factors.prod()), self._compounding_length(), starts[0], ends[-1])
        if not spread and not coupon.lockoutDays() and np.allclose(weights, 1, rtol=0, atol=1e-12):
            return [period.rate], period
        elasticities, level = weights * growths / factors[first:], period.growth / period.length
        moves = Rate(0.0, compounded_rows(starts, ends, weights, elasticities)).times(level)
        forward = period.rate.forward - spread / self._gearing
        # An option sees a single period with the same forward, and the same slope under a parallel move.
        start, end, slope = window(starts, ends, weights, elasticities)
        length = 1 / (slope * level - forward)
        return [Rate(forward, moves.ratios)], Period(1 + forward * length, length, start, end)
