"""What all cash flows share, and those whose amount is known."""

import math
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import native
from ql_fgt._readers.market import Dates, Market, days_in_year, iso
from ql_fgt._readers.terms import Period, Rate, Reset, Terms

# How far, per unit of nominal, a coupon's own amount may be from ours: rounding, and no more.
AMOUNT_TOLERANCE = 1e-12


class Flow:
    """One cash flow of a leg. `sign` is -1 if the holder pays it."""

    def __init__(self, proxy: Any, sign: float, dates: Dates) -> None:
        self.proxy, self.sign = proxy, sign
        self.payment = dates.serial(native.CashFlow_date(proxy.this))
        self.nominal: float | None = None  # None unless it is a coupon
        self.cutoff = self.payment - 1  # the last day on which an exercise that takes effect delivers it
        if isinstance(proxy, ql.Coupon):
            self.nominal = native.Coupon_nominal(proxy.this)
            self.cutoff = dates.serial(native.Coupon_accrualStartDate(proxy.this))

    def add_to(self, terms: Terms) -> None:
        """Add the terms that value this flow. Their number and times do not depend on quotes."""
        self.add_amount(terms, native.CashFlow_amount(self.proxy.this))

    def add_amount(self, terms: Terms, amount: float) -> None:
        terms.add_known(self.sign * amount, self.payment)

    def trades_ex_coupon(self, day: int) -> bool:
        if self.nominal is None:
            return False
        return bool(0 < native.Date_serialNumber(native.Coupon_exCouponDate(self.proxy.this).this) <= day)

    def refusal(self, what: str) -> FgtError:
        return FgtError(f"the cash flow paid on {iso(self.payment)} {what}")


class UnsupportedFlow(Flow):
    """A flow that is refused, but only if it has to be valued."""

    def __init__(self, proxy: Any, sign: float, dates: Dates, kind: str) -> None:
        super().__init__(native.as_coupon(proxy.this) or proxy, sign, dates)
        self._kind = kind

    def add_to(self, terms: Terms) -> None:
        raise self.refusal(
            f"is {self._kind}, which is not supported: use fixed, Ibor or overnight coupons, "
            "or plain cash flows"
        )


class Strikes(NamedTuple):
    """Bounds on a coupon's rate, gearing and spread included."""

    cap: float | None = None
    floor: float | None = None


class RateIndex:
    """What is needed of an Ibor or overnight index, read once for all its coupons."""

    def __init__(self, proxy: Any, dates: Dates) -> None:
        self.proxy, self._dates = proxy, dates
        self.name: str = native.Index_name(proxy.this)
        self.curve = native.IborIndex_forwardingTermStructure(proxy.this)
        self.calendar = native.Index_fixingCalendar(proxy.this)
        self.fixing_days: int = native.InterestRateIndex_fixingDays(proxy.this)
        self._day_counter = native.InterestRateIndex_dayCounter(proxy.this)
        self.days_in_year = days_in_year(self._day_counter)

    def length(self, start: int, end: int) -> float:
        """The year fraction by the index's day counter."""
        if self.days_in_year:
            return (end - start) / self.days_in_year
        return float(
            native.DayCounter_yearFraction(self._day_counter.this, self._dates[start], self._dates[end])
        )

    def period(self, market: Market, start: int, end: int) -> Period:
        """From one value date to another, on today's forecast curve."""
        forecasts, times = market.forecasts(self), market.times
        return Period(forecasts[start] / forecasts[end], self.length(start, end), times[start], times[end])

    def maturity(self, start: int) -> int:
        return self._dates.serial(native.InterestRateIndex_maturityDate(self.proxy.this, self._dates[start]))

    def advance(self, day: int, business_days: int) -> int:
        date = native.Calendar_advance(self.calendar.this, self._dates[day], business_days, ql.Days)
        return self._dates.serial(date)

    def is_open(self, day: int) -> bool:
        return bool(native.Calendar_isBusinessDay(self.calendar.this, self._dates[day]))

    def has_fixing(self, day: int) -> bool:
        return bool(native.Index_hasHistoricalFixing(self.proxy.this, self._dates[day]))


class FloatingFlow(Flow):
    """A coupon that pays  nominal * accrual * (gearing * rate + spread)."""

    _unsupported: str  # what makes QuantLib's amount differ from that

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates)
        this, nominal = proxy.this, self.nominal or 0.0
        self._dates, self._index = dates, index
        self._accrual_end = dates.serial(native.Coupon_accrualEndDate(this))
        self._scale: float = nominal * native.Coupon_accrualPeriod(this)
        self._gearing: float = native.FloatingRateCoupon_gearing(this)
        self._spread: float = native.FloatingRateCoupon_spread(this)
        self._slack: float = AMOUNT_TOLERANCE * abs(nominal) * (1.0 + abs(self._gearing))

    def _amount(self, rate: Rate) -> float:
        return self._scale * (self._gearing * rate.forward + self._spread)

    def _matching(self, rates: list[Rate], amount: float) -> Rate:
        """The first of these rates that gives QuantLib's own amount."""
        for rate in rates:
            if abs(amount - self._amount(rate)) <= self._slack:
                return rate
        ours = self._amount(rates[0])
        if not math.isfinite(amount + ours):
            raise self.refusal("is NaN or infinite: check its nominal, gearing, spread and fixings")
        raise self.refusal(
            f"is a {self._index.name} coupon whose own amount, {amount:.12g}, is not the {ours:.12g} that "
            f"its forward rate gives. Not supported: {self._unsupported}. Use QuantLib's default pricer"
        )

    def _add_rate(self, terms: Terms, rate: Rate, fixing: float | None = None) -> None:
        terms.add_floating(self.sign * self._scale, self._gearing, self._spread, rate, self.payment, fixing)

    def _add_options(
        self, terms: Terms, strikes: Strikes, period: Period, resets: list[Reset], quantity: float = 1.0
    ) -> None:
        """The floor bought and the cap sold. A negative gearing makes the cap a put on the index's rate."""
        scale = quantity * self.sign * self._scale * abs(self._gearing)
        for level, side in ((strikes.cap, 1.0), (strikes.floor, -1.0)):
            if level is not None:
                strike, on_index = (
                    (level - self._spread) / self._gearing,
                    side if self._gearing > 0 else -side,
                )
                terms.add_option(-side * scale, on_index, strike, period, resets, self.payment)
