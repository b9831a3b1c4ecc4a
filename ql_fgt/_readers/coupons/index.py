"""An Ibor or overnight index. Dates are serial numbers."""

from typing import Any

import QuantLib as ql

from ql_fgt._readers.bindings import native
from ql_fgt._readers.market import Dates, Market, Settings, days_in_year
from ql_fgt._readers.terms import Period


class RateIndex:
    """The conventions and curve of an Ibor or overnight index, read once for all its coupons."""

    def __init__(self, proxy: Any, dates: Dates) -> None:
        self.proxy, self._dates = proxy, dates
        self.name: str = native.Index_name(proxy.this)
        self.curve = native.IborIndex_forwardingTermStructure(proxy.this)
        self.calendar = native.Index_fixingCalendar(proxy.this)
        self.fixing_days: int = native.InterestRateIndex_fixingDays(proxy.this)
        self._day_counter = native.InterestRateIndex_dayCounter(proxy.this)
        self.days_in_year = days_in_year(self._day_counter)

    def length(self, start: int, end: int) -> float:
        """Return the year fraction between two days by the index's day counter."""
        if self.days_in_year:
            return (end - start) / self.days_in_year
        return float(
            native.DayCounter_yearFraction(self._day_counter.this, self._dates[start], self._dates[end])
        )

    def period(self, market: Market, start: int, end: int) -> Period:
        """Return the period between two value dates, with its growth on today's forecast curve."""
        forecasts, times = market.forecasts(self), market.times
        return Period(forecasts[start] / forecasts[end], self.length(start, end), times[start], times[end])

    def value_day(self, fixing: int) -> int:
        """Return the day on which the rate that fixes on this day starts to accrue."""
        return self._dates.serial(native.InterestRateIndex_valueDate(self.proxy.this, self._dates[fixing]))

    def maturity(self, start: int) -> int:
        """Return the last day of the index's period that starts on this value day."""
        return self._dates.serial(native.InterestRateIndex_maturityDate(self.proxy.this, self._dates[start]))

    def advance(self, day: int, business_days: int) -> int:
        """Return the day that is this many business days later on the fixing calendar."""
        date = native.Calendar_advance(self.calendar.this, self._dates[day], business_days, ql.Days)
        return self._dates.serial(date)

    def is_open(self, day: int) -> bool:
        """Return whether the day is a business day of the fixing calendar."""
        return bool(native.Calendar_isBusinessDay(self.calendar.this, self._dates[day]))

    def has_fixing(self, day: int) -> bool:
        """Return whether a past fixing is stored for this day."""
        return bool(native.Index_hasHistoricalFixing(self.proxy.this, self._dates[day]))

    def has_fixed(self, day: int, settings: Settings) -> bool:
        """Return whether QuantLib takes that day's rate from the index's past fixings."""
        return day < settings.today or (
            day == settings.today and (settings.fixed_today or self.has_fixing(day))
        )
