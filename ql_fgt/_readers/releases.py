"""The differences between QuantLib's releases. No other module asks which release is installed.

Bindings before 1.44 hide an instrument's engine and a coupon's pricer. `hidden_engines` and `hidden_pricers` make up
for that. docs/engines.md lists what needs which release.
"""

import re
from collections.abc import Callable
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtRuntimeWarning, warn

OLDEST = (1, 36)
RELEASE = tuple(map(int, re.findall(r"\d+", ql.__version__)[:2]))
# This check comes first, because the other modules use QuantLib's names when they are imported.
if RELEASE < OLDEST:
    raise ImportError(
        f"ql_fgt needs QuantLib 1.36 or later, but {ql.__version__} is installed: pip install --upgrade QuantLib"
    )

from ql_fgt._readers.bindings import address, native  # noqa: E402

HIDES_ENGINES = HIDES_PRICERS = RELEASE < (1, 44)
# Without this switch users cannot disable updates, and we cannot change a coupon or a handle unobserved.
UPDATES: Any = ql.ObservableSettings.instance() if RELEASE >= (1, 44) else None
_OLD_OVERNIGHT_FORMULAS = RELEASE < (1, 43)


def upgrade(release: str = "1.44") -> str:
    """Return the advice to upgrade QuantLib, as the closing clause of an error message."""
    return f"use QuantLib {release} or later (this is {ql.__version__})"


def failure(call: Callable[[], object]) -> str:
    """Return QuantLib's error message if the call fails, or else "".

    Callers never match the wording. They only test for a message, or compare it with one from an object of our own.
    """
    try:
        call()
    except RuntimeError as error:
        return str(error)
    return ""


def cast(name: str) -> Callable[[Any], Any]:
    """Return the raw downcast of this name.

    If the bindings lack it they cannot build that class either, so the result is a cast that always gives None.
    """
    if name == "as_multiple_resets_coupon" and RELEASE < (1, 37):
        name = "as_sub_periods_coupon"
    found: Callable[[Any], Any] = getattr(native, name, lambda this: None)
    return found


def as_swaption_helper(black_helper: Any) -> Any:
    """Return the helper as a `ql.SwaptionHelper`, or None if it is not one.

    Before 1.44 a failed cast gives a proxy of a null pointer, whose methods crash.
    """
    helper = native.as_swaption_helper(black_helper.this)
    return helper if helper is not None and address(helper) else None


def warn_of_fragile_gsr() -> None:
    """Warn if this is the QuantLib release that crashes when a Gsr's inputs change."""
    if ql.__version__ in ("1.42", "1.42.0"):
        warn(
            FgtRuntimeWarning,
            "this QuantLib crashes when the quotes or the curve of a ql.Gsr change, as they do in risk and "
            f"scenarios: {upgrade('1.42.1')}",
        )


def is_normal(vols: Any) -> bool:
    """Return whether a swaption vol structure, or a handle to one, holds normal (Bachelier) vols."""
    if RELEASE >= (1, 44):
        return bool(vols.volatilityType() == ql.Normal)
    # Older bindings have no accessor, and a ZABR cube's smile sections forget their type. This engine checks it.
    handle = (
        ql.SwaptionVolatilityStructureHandle(vols)
        if isinstance(vols, ql.SwaptionVolatilityStructure)
        else vols
    )
    return not failure(lambda: ql.BachelierSwaptionEngine(ql.YieldTermStructureHandle(), handle))


def exercise_of(swaption: Any) -> Any:
    """Return a swaption's exercise. Before QuantLib 1.44 only a `ql.Swaption` has an accessor for it."""
    if isinstance(swaption, ql.Option):
        return native.Option_exercise(swaption.this)
    if (exercise := vars(swaption).get("_fgt_exercise")) is None:
        raise FgtError(
            f"this ql.{type(swaption).__name__} hides its exercise: build it after `import ql_fgt`, or {upgrade()}"
        )
    return exercise


def fixing_convention(coupon: Any) -> tuple[int, ...]:
    """Return the coupon's fixing convention as a constructor argument, or () if this release has none."""
    return (coupon.fixingConvention(),) if RELEASE >= (1, 42) else ()


# Overnight coupons

OVERNIGHT_ADVICE = (
    f", and {upgrade('1.43')}, whose formulas are the ones read" if _OLD_OVERNIGHT_FORMULAS else ""
)
OLD_FORMULA_WARNING = (
    "an overnight coupon has an observation shift, a start or end on a holiday, a day counter other than its "
    "index's, or a spread or period of its own for compounding. It is priced by the amount that this QuantLib "
    f"gives it, whose formula has since been corrected: {upgrade('1.43')}"
)


def compounds_spread(coupon: Any) -> bool:
    """Return whether an overnight coupon compounds its spread daily, which needs QuantLib 1.41 or later."""
    return RELEASE >= (1, 41) and bool(native.OvernightIndexedCoupon_compoundSpreadDaily(coupon.this))


def rate_computation_days(coupon: Any) -> tuple[int, int]:
    """Return the first and last days of the rate computation period. A 0 stands for the accrual period's day."""
    if RELEASE < (1, 41):
        return 0, 0
    start = native.OvernightIndexedCoupon_rateComputationStartDate(coupon.this)
    end = native.OvernightIndexedCoupon_rateComputationEndDate(coupon.this)
    return native.Date_serialNumber(start.this), native.Date_serialNumber(end.this)


def has_old_formula(coupon: Any, index: Any) -> bool:
    """Return whether this release gives an overnight coupon a different amount than QuantLib 1.43 does.

    It divides the interest by the coupon's accrual period, not by the index's length of the days observed, and
    it earns nothing from a start on a holiday until the next business day.
    """
    if not _OLD_OVERNIGHT_FORMULAS:
        return False
    start, end, calendar = coupon.accrualStartDate(), coupon.accrualEndDate(), index.fixingCalendar()
    if calendar.isHoliday(start) or calendar.isHoliday(end):
        return True
    if rate_computation_days(coupon) not in ((0, 0), (start.serialNumber(), end.serialNumber())):
        return True
    if coupon.averagingMethod() == ql.RateAveraging.Simple:
        return False
    if coupon.applyObservationShift() and coupon.fixingDays():
        start, *_, end = coupon.valueDates()
    return compounds_spread(coupon) or index.dayCounter().yearFraction(start, end) != coupon.accrualPeriod()


def daily_accruals(coupon: Any, index: Any) -> list[float]:
    """Return the accrual fraction of each daily fixing.

    These are `coupon.dt()`, except that before 1.43 its last entry runs past an end date that is a holiday, whereas
    compounding stops on that date.
    """
    accruals = list(coupon.dt())
    if _OLD_OVERNIGHT_FORMULAS and coupon.averagingMethod() != ql.RateAveraging.Simple:
        *_, last, after = coupon.interestDates()
        if last < (end := coupon.accrualEndDate()) < after:
            accruals[-1] = index.dayCounter().yearFraction(last, end)
    return accruals
