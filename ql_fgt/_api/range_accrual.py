"""`range_accrual_leg`, which builds range accrual coupons."""

import math
from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any

import QuantLib as ql

from ql_fgt._base.checks import REALS
from ql_fgt._base.errors import FgtError
from ql_fgt._readers.coupons.hidden_terms import spread_legs
from ql_fgt._readers.coupons.range_coupons import PLACEHOLDER, RangeTerms, note_range_coupons

_MOST_DAYS = 40_000  # A leg may span this many days, which is over a century.
_LARGEST_RATE = 1.0  # A coupon or a bound above this was meant as a percentage.


def range_accrual_leg(
    schedule: ql.Schedule,
    nominal: float | Sequence[float],
    coupon: float | Sequence[float],
    day_counter: ql.DayCounter,
    index: ql.InterestRateIndex,
    *,
    lower: float | Sequence[float | None] | None = None,
    upper: float | Sequence[float | None] | None = None,
    lockout_days: int = 0,
    payment_convention: int = ql.Following,
    payment_lag: int = 0,
) -> tuple[ql.CashFlow, ...]:
    """Build a leg that pays a fixed coupon for the share of each period's days on which an index is within bounds.

    The days are calendar days, from the period's start to the day before its end. A holiday of the index has the
    fixing before it, and a fixing on a bound is inside. Days that have passed come from the index's fixings.

    The leg goes into a `ql.Bond`, a `ql.Swap` or a `MultiLegOption`. QuantLib's own engines, and its `amount()`, raise
    an error on it.

    Args:
        schedule: The schedule of the accrual periods.
        nominal: One nominal for all periods, or one for each. The same holds for `coupon`, `lower` and `upper`.
        coupon: The rate that a period pays if every day is inside.
        day_counter: The day counter of that rate.
        index: An Ibor, overnight, swap or swap spread index.
        lower: The lowest fixing that counts, or None for no such bound.
        upper: The highest fixing that counts, or None for no such bound.
        lockout_days: How many of each period's last fixing days repeat the fixing before them.
        payment_convention: The convention that adjusts the payment dates, on the schedule's calendar.
        payment_lag: The business days from a period's end to its payment.

    Returns:
        The coupons.

    Raises:
        FgtError: If an argument has the wrong type or length, or a lower bound is above its upper one.

    Example:
        >>> leg = ql_fgt.range_accrual_leg(schedule, 100.0, 0.05, ql.Actual360(), index, lower=0.0, upper=0.04)
    """
    _check_types(schedule, day_counter, index)
    for name, days in (("lockout_days", lockout_days), ("payment_lag", payment_lag)):
        if not (isinstance(days, Integral) and 0 <= days <= 365):
            raise FgtError(f"`{name}` must be a whole number of days from 0 to 365, not {days!r}")
    periods = list(pairwise(schedule.dates()))
    if (
        not periods
        or periods[-1][1] - periods[0][0] > _MOST_DAYS
        or any(start >= end for start, end in periods)
    ):
        raise FgtError(
            f"`schedule` must have at least two increasing dates, which span at most {_MOST_DAYS} days"
        )
    nominals = _by_period("nominal", nominal, len(periods), math.inf)
    rates = _by_period("coupon", coupon, len(periods), _LARGEST_RATE)
    lowers = _by_period("lower", lower, len(periods), _LARGEST_RATE, optional=True)
    uppers = _by_period("upper", upper, len(periods), _LARGEST_RATE, optional=True)
    for (start, _), low, high in zip(periods, lowers, uppers, strict=True):
        if low is not None and high is not None and low > high:
            raise FgtError(f"from {start.ISO()} `lower` is {low} and `upper` only {high}: swap them")

    conventions = index.currency(), ql.NullCalendar(), ql.Unadjusted, False, ql.Actual360()
    placeholder = ql.IborIndex(PLACEHOLDER, ql.Period(1, ql.Months), 0, *conventions)
    calendar = schedule.calendar()
    leg = []
    for number, ((start, end), size) in enumerate(zip(periods, nominals, strict=True)):
        payment = calendar.advance(end, int(payment_lag), ql.Days, payment_convention)
        reference = _reference_period(schedule, number, start, end)
        leg.append(
            ql.IborCoupon(payment, size, start, end, 0, placeholder, 1.0, 0.0, *reference, day_counter)
        )
    # With a pricer set, QuantLib's error names the placeholder index.
    ql.setCouponPricer(leg, ql.BlackIborCouponPricer())
    terms = zip(rates, lowers, uppers, strict=True)
    note_range_coupons(leg, [RangeTerms(index, *own, int(lockout_days)) for own in terms])
    return tuple(leg)


def _check_types(schedule: Any, day_counter: Any, index: Any) -> None:
    """Raise FgtError unless the schedule, the day counter and the index are of supported classes."""
    for name, value, kind in (
        ("schedule", schedule, ql.Schedule),
        ("day_counter", day_counter, ql.DayCounter),
    ):
        if not isinstance(value, kind):
            raise FgtError(f"`{name}` must be a ql.{kind.__name__}, not {type(value).__name__}")
    casts = ql.as_iborindex, ql.as_swap_index, spread_legs
    if not isinstance(index, ql.InterestRateIndex) or all(cast(index) is None for cast in casts):
        raise FgtError(
            f"`index` must be an Ibor, overnight, swap or swap spread index, not {type(index).__name__}"
        )


def _by_period(name: str, given: Any, count: int, largest: float, *, optional: bool = False) -> list[Any]:
    """Return a value for each period, from one value or a list. Each must be smaller in size than `largest`."""
    values = list(given) if hasattr(given, "__len__") and not isinstance(given, str) else [given]
    if len(values) not in (1, count):
        raise FgtError(f"`{name}` has {len(values)} entries for {count} periods: give one, or one for each")
    for value in values:
        if not ((optional and value is None) or (isinstance(value, REALS) and abs(float(value)) < largest)):
            kind = "a finite number" if math.isinf(largest) else "a rate, such as 0.04 for 4%"
            raise FgtError(f"`{name}` must be {kind}{', or None' * optional}, not {value!r}")
    return [None if value is None else float(value) for value in values] * (count // len(values))


def _reference_period(
    schedule: ql.Schedule, number: int, start: ql.Date, end: ql.Date
) -> tuple[ql.Date, ql.Date]:
    """Return the reference period that a fixed coupon would have, which differs from the accrual period in a stub."""
    if 0 < number < len(schedule) - 2:
        return start, end
    fixed = ql.as_coupon(ql.FixedRateLeg(schedule, ql.Actual360(), [1.0], [0.0])[number])
    return fixed.referencePeriodStart(), fixed.referencePeriodEnd()
