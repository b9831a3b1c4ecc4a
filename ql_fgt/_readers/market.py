"""A snapshot of the curves and of QuantLib's settings. Dates are serial numbers throughout."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import repeat
from typing import TYPE_CHECKING, Any, NamedTuple

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import native, pointers
from ql_fgt._readers.coupons.caches import is_empty

if TYPE_CHECKING:
    from ql_fgt._readers.coupons.pricers import Pricers
    from ql_fgt._readers.curves import Curves

_SETTINGS = ql.Settings.instance()
_DAYS_IN_YEAR = {"Actual/365 (Fixed)": 365.0, "Actual/360": 360.0}
_ADVICE = {
    "fixing for": "add it with index.addFixing",
    "past max curve": "extend the curve or call its enableExtrapolation()",
    "wider than is supported": "extend the curve or call its enableExtrapolation()",
    "empty Handle": "link the handle to a curve",
    "null term structure": "give the index a forecast curve",
    "negative time": "the curve's reference date is too late for this trade",
    "positive compound factor": "check the curves' quotes for a NaN",
    "volsteptimes must be positive": "build the Gsr again without the step dates that have passed",
    "pricer not set": "set one with ql.setCouponPricer",
}


class Settings(NamedTuple):
    """QuantLib's global settings that affect a price. Only the evaluation date notifies when it changes."""

    today: int
    events_today: bool
    flows_today: bool | None
    fixed_today: bool

    @property
    def first_live_day(self) -> int:
        """The first day whose events have not yet occurred: today if `events_today`, and otherwise tomorrow."""
        return self.today if self.events_today else self.today + 1


class Cutoffs(NamedTuple):
    """The days that decide which of a trade's rights and payments count in its value."""

    trade_day: int  # A bond's settlement date is counted from this day.
    first_live_day: int  # Rights count from this day on.
    first_due_day: int  # QuantLib's discounting engines count cash flows from this day on.
    ex_coupon_day: int  # Those engines ask whether a coupon trades ex-coupon on this day.
    flows_today: bool | None  # This is the setting `includeTodaysCashFlows`.
    # If true, a bond is read as its present holder owns it, including today's rights.
    settles_at_once: bool = False
    # If this is true as well, the rights up to the usual settlement date keep their own decision days.
    is_deciding: bool = False
    # Theta reinvests cash that is paid before the curve starts. This holds the first day on which such cash earns
    # interest, and its daily growth factor.
    reinvestment: tuple[int, float] = (0, 1.0)


_CUTOFFS: ContextVar[Cutoffs | None] = ContextVar("cutoffs", default=None)


@contextmanager
def counting_by(cutoffs: Cutoffs) -> Iterator[None]:
    """Have this thread read trades with these cutoffs, in place of those that QuantLib's settings give."""
    token = _CUTOFFS.set(cutoffs)
    try:
        yield
    finally:
        _CUTOFFS.reset(token)


def _cutoffs(settings: Settings, reference: int) -> Cutoffs:
    """Return the cutoffs that QuantLib's settings imply for a curve with this reference day."""
    counts_reference = settings.events_today
    if reference == settings.today and settings.flows_today is not None:
        counts_reference = settings.flows_today
    first_due_day = reference if counts_reference else reference + 1
    return Cutoffs(settings.today, settings.first_live_day, first_due_day, reference, settings.flows_today)


def current_settings() -> Settings:
    """Return the current values of QuantLib's global settings."""
    settings = _SETTINGS.this
    return Settings(
        native.Date_serialNumber(native.Settings_evaluationDate_get(settings).this),
        native.Settings_includeReferenceDateEvents_get(settings),
        native.Settings_includeTodaysCashFlows_get(settings),
        native.Settings_enforcesTodaysHistoricFixings_get(settings),
    )


def explained(error: RuntimeError) -> FgtError:
    """Return one of QuantLib's errors as an FgtError, with advice on what to change where we have any."""
    advice = next((f": {advice}" for sign, advice in _ADVICE.items() if sign in str(error)), "")
    return FgtError(f"{error}{advice}")


class _Explaining:
    """The context of `explaining`. It is entered for every price, and a generator would be several times slower."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, RuntimeError) and not isinstance(error, FgtError):
            raise explained(error) from error


def explaining() -> _Explaining:
    """Return a context manager that converts QuantLib's RuntimeErrors to FgtErrors with advice."""
    return _Explaining()


def days_in_year(day_counter: Any) -> float | None:
    """Return 365 for Actual/365 (Fixed), 360 for Actual/360, and None for any other day counter."""
    return _DAYS_IN_YEAR.get(native.DayCounter_name(day_counter.this))


def iso(day: int) -> str:
    """Return a serial day as text, in the form YYYY-MM-DD."""
    return str(ql.Date(day).ISO())


class Dates(dict[int, Any]):
    """A cache from serial number to the `this` of a `ql.Date`, so that no date is built twice."""

    def __missing__(self, day: int) -> Any:
        date = self[day] = native.new_Date(day)
        return date

    def serial(self, date: Any) -> int:
        """Return a date's serial number, and cache the date."""
        day: int = native.Date_serialNumber(date.this)
        self[day] = date.this
        return day

    def serials(self, dates: Iterable[Any]) -> list[int]:
        """Return the dates' serial numbers, and cache the dates."""
        objects = pointers(dates)
        days = list(map(native.Date_serialNumber, objects))
        self.update(zip(days, objects, strict=True))
        return days

    def are_business_days(self, calendar: Any, days: Iterable[int]) -> list[bool]:
        """Return, for each day, whether it is a business day of the calendar."""
        return list(map(native.Calendar_isBusinessDay, repeat(calendar.this), map(self.__getitem__, days)))


class Discounts(dict[int, float]):
    """A curve's discount factors by day, each read once."""

    def __init__(self, curve: Any, dates: Dates, name: str) -> None:
        if not native.YieldTermStructureHandle___bool__(curve.this):
            raise FgtError(f"the handle of {name} is empty: link it to a curve")
        self._curve, self._dates, self._name = curve.this, dates, name

    def __missing__(self, day: int) -> float:
        discount: float = native.YieldTermStructureHandle_discount(self._curve, self._dates[day])
        if not 0.0 < discount < math.inf:
            raise FgtError(
                f"{self._name} gives a discount factor of {discount} on {iso(day)}: check its quotes"
            )
        self[day] = discount
        return discount

    def of_days(self, days: list[int]) -> list[float]:
        """Return the discount factors of many days, which is faster than looking them up one by one."""
        dates = map(self._dates.__getitem__, days)
        discounts = list(map(native.YieldTermStructureHandle_discount, repeat(self._curve), dates))
        if discounts and min(discounts) > 0 and math.isfinite(sum(discounts)):
            return discounts
        return [self[day] for day in days]  # The single look-up raises an error that names the bad day.


class Times(dict[int, float]):
    """A cache from serial day to the year fraction from a curve's reference date."""

    def __init__(self, curve: Any, dates: Dates) -> None:
        self.reference = dates.serial(native.YieldTermStructureHandle_referenceDate(curve.this))
        self._year = days_in_year(native.YieldTermStructureHandle_dayCounter(curve.this))
        self._curve, self._dates = curve.this, dates

    def __missing__(self, day: int) -> float:
        if self._year:
            time = (day - self.reference) / self._year
        else:
            time = native.YieldTermStructureHandle_timeFromReference(self._curve, self._dates[day])
        self[day] = time
        return time

    def of_days(self, days: Iterable[int]) -> list[float]:
        """Return the times of many days."""
        if year := self._year:
            reference = self.reference
            return [(day - reference) / year for day in days]
        return [self[day] for day in days]


class Market:
    """A snapshot of the market. It is used to read one contract only, so its caches cannot go stale."""

    # This says whether `Flows.fixing` must be exact, which adds 5% to a vanilla trade's time.
    with_fixings = False
    # This is set if coupons are to have the values that their own pricers give.
    pricers: "Pricers | None" = None

    def __init__(self, curves: "Curves", dates: Dates) -> None:
        self.settings, self.curves = current_settings(), curves
        if not native.YieldTermStructureHandle___bool__(curves.own.this):
            raise FgtError("the handle of the model's curve is empty: link it to a curve")
        self.times = Times(curves.own, dates)
        self.discounts = curves.discounts(dates, self.times)
        self.reference = self.times.reference
        self.cutoffs = _CUTOFFS.get() or _cutoffs(self.settings, self.reference)
        self._dates = dates
        self._forecasts: dict[object, Discounts] = {}
        self._lacks_curve: dict[object, bool] = {}
        self._payments: dict[int, tuple[float, float]] = {}

    @property
    def uses_default_cutoffs(self) -> bool:
        """Whether the cutoffs come from QuantLib's settings, as they do for every price that a user sees."""
        return _CUTOFFS.get() is None

    @property
    def first_due_day(self) -> int:
        """The first day whose cash flows `DiscountingSwapEngine` would count."""
        return self.cutoffs.first_due_day

    def lacks_forecast_curve(self, index: Any) -> bool:
        """Return whether a `RateIndex` has no forecast curve, and so uses the model's.

        The answer is cached, so it stays true while the model's curve is temporarily linked to the index.
        """
        if index not in self._lacks_curve:
            self._lacks_curve[index] = is_empty(index.curve)
        return self._lacks_curve[index]

    def forecasts(self, index: Any) -> Discounts:
        """Return the discount factors of a `RateIndex`'s forecast curve, or of the model's curve if it has none."""
        if index not in self._forecasts:
            curve = self.curves.own if self.lacks_forecast_curve(index) else index.curve
            self._forecasts[index] = Discounts(curve, self._dates, f"{index.name}'s forecast curve")
        return self._forecasts[index]

    def payment(self, day: int) -> tuple[float, float]:
        """Return the discount factor and the time of a payment on this day.

        A payment before the curve's reference date counts as made on that date, with any reinvestment interest.
        """
        if day in self._payments:
            return self._payments[day]
        return (self.discounts[day], self.times[day]) if day > self.reference else (self._growth(day), 0.0)

    def payments(self, days: list[int]) -> tuple[list[float], list[float]]:
        """Return the discount factors and the times that `payment` gives for these sorted days, but faster."""
        early = bisect_right(days, self.reference)
        later = days[early:]
        growths = list(map(self._growth, days[:early]))
        return growths + self.discounts.of_days(later), [0.0] * early + self.times.of_days(later)

    def _growth(self, day: int) -> float:
        """Return the factor by which cash that is paid on this day grows by the curve's reference date.

        It is 1 unless the cutoffs' `reinvestment` is set, as it is for theta.
        """
        first_day, daily = self.cutoffs.reinvestment
        return daily ** max(self.reference - max(day, first_day), 0)

    def expect_payments(self, days: Iterable[int]) -> None:
        """Read these days in one batch and cache them, so that later calls of `payment` are fast."""
        days = sorted(set(days))
        self._payments.update(zip(days, zip(*self.payments(days), strict=True), strict=True))
