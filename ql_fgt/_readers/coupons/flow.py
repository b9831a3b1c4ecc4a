"""What all cash flows share, and those whose amount is known."""

import math
from typing import Any

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import native
from ql_fgt._readers.market import Dates, Market, days_in_year, iso
from ql_fgt._readers.terms import Terms

# How far, per unit of nominal, a coupon's own amount may be from ours: rounding, and no more.
AMOUNT_TOLERANCE = 1e-12


class Flow:
    """One cash flow of a leg. `sign` is -1 if the holder pays it."""

    __slots__ = ("cutoff", "nominal", "payment", "proxy", "sign")

    def __init__(self, proxy: Any, sign: float, dates: Dates, *, is_coupon: bool = True) -> None:
        self.proxy, self.sign = proxy, sign
        self.payment = dates.serial(native.CashFlow_date(proxy.this))
        self.nominal: float | None = None  # None unless it is a coupon
        self.cutoff = self.payment - 1  # the last day on which an exercise that takes effect delivers it
        if is_coupon:
            self.nominal = native.Coupon_nominal(proxy.this)
            self.cutoff = dates.serial(native.Coupon_accrualStartDate(proxy.this))

    def add_to(self, terms: Terms, market: Market) -> None:
        """Add the terms that value this flow. Their number and times do not depend on quotes."""
        self.add_amount(terms, market, native.CashFlow_amount(self.proxy.this))

    def add_amount(self, terms: Terms, market: Market, amount: float) -> None:
        discount, time = market.payment(self.payment)
        terms.add_known(self.sign * amount * discount, time)

    def refusal(self, what: str) -> FgtError:
        return FgtError(f"the cash flow paid on {iso(self.payment)} {what}")


class UnsupportedFlow(Flow):
    """A flow that is refused, but only if it has to be valued."""

    __slots__ = ("_kind",)

    def __init__(self, proxy: Any, sign: float, dates: Dates, kind: str) -> None:
        coupon = native.as_coupon(proxy.this)
        super().__init__(proxy if coupon is None else coupon, sign, dates, is_coupon=coupon is not None)
        self._kind = kind

    def add_to(self, terms: Terms, market: Market) -> None:
        raise self.refusal(
            f"is {self._kind}, which is not supported: use fixed, Ibor or overnight coupons, "
            "or plain cash flows"
        )


class RateIndex:
    """What is needed of an Ibor or overnight index, read once for all its coupons."""

    __slots__ = ("_day_counter", "calendar", "curve", "days_in_year", "fixing_days", "name", "proxy")

    def __init__(self, proxy: Any) -> None:
        self.proxy = proxy
        self.name: str = native.Index_name(proxy.this)
        self.curve = native.IborIndex_forwardingTermStructure(proxy.this)
        self.calendar = native.Index_fixingCalendar(proxy.this)
        self.fixing_days: int = native.InterestRateIndex_fixingDays(proxy.this)
        self._day_counter = native.InterestRateIndex_dayCounter(proxy.this)
        self.days_in_year = days_in_year(self._day_counter)

    def length(self, start: int, end: int, dates: Dates) -> float:
        """The year fraction by the index's day counter."""
        if self.days_in_year:
            return (end - start) / self.days_in_year
        return float(native.DayCounter_yearFraction(self._day_counter.this, dates[start], dates[end]))

    def is_open(self, date: Any) -> bool:
        return bool(native.Calendar_isBusinessDay(self.calendar.this, date))

    def has_fixing(self, date: Any) -> bool:
        return bool(native.Index_hasHistoricalFixing(self.proxy.this, date))


class FloatingFlow(Flow):
    """A coupon that pays  nominal * accrual * (gearing * rate + spread)."""

    __slots__ = ("_dates", "_gearing", "_index", "_scale", "_slack", "_spread", "accrual_end")

    def __init__(self, proxy: Any, sign: float, dates: Dates, index: RateIndex) -> None:
        super().__init__(proxy, sign, dates)
        this, nominal = proxy.this, self.nominal or 0.0
        self._dates, self._index = dates, index
        self.accrual_end = dates.serial(native.Coupon_accrualEndDate(this))
        self._scale: float = nominal * native.Coupon_accrualPeriod(this)
        self._gearing: float = native.FloatingRateCoupon_gearing(this)
        self._spread: float = native.FloatingRateCoupon_spread(this)
        self._slack: float = AMOUNT_TOLERANCE * abs(nominal) * (1.0 + abs(self._gearing))

    def _pays(self, amount: float, rate: float) -> bool:
        """Whether QuantLib's amount is the one that this index rate gives."""
        return abs(amount - self._scale * (self._gearing * rate + self._spread)) <= self._slack

    def _mismatch(self, amount: float, rate: float, causes: str) -> FgtError:
        if not math.isfinite(amount + rate):
            return self.refusal("is NaN or infinite: check its nominal, gearing, spread and fixings")
        plain = self._scale * (self._gearing * rate + self._spread)
        return self.refusal(
            f"is a {self._index.name} coupon whose own amount, {amount:.12g}, is not the {plain:.12g} that "
            f"its forward rate gives. Not supported: {causes}. Use QuantLib's default pricer"
        )

    def _option_terms(
        self, cap: float | None, floor: float | None, length: float
    ) -> list[tuple[float, float, float]]:
        """(weight, strike, side) of the options on the growth, 1 + rate * length, that cap and floor it."""
        weight = self.sign * self._scale * abs(self._gearing) / length
        side = math.copysign(1.0, self._gearing)
        return [
            (-direction * weight, 1 + length * (level - self._spread) / self._gearing, direction * side)
            for level, direction in ((cap, 1.0), (floor, -1.0))
            if level is not None
        ]
