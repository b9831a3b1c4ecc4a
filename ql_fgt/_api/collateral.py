"""A margin agreement's terms, and the days on which they make `exposure` value the trades."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import QuantLib as ql

from ql_fgt._base.checks import number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._exposure.margin import Margin
from ql_fgt._exposure.measure import Timetable
from ql_fgt._readers.bindings import owned
from ql_fgt._readers.market import Market

# A margin period may be up to about a year long.
_MOST_UNITS = {ql.Days: 366, ql.Weeks: 52, ql.Months: 12, ql.Years: 1}
# This is the longest step, in days, of a credit charge's integral. It allows for ten business days plus holidays.
_LONGEST_STEP = 21


@dataclass(frozen=True, kw_only=True)
class Collateral:
    """A two-way margin agreement for `exposure`, with daily calls in cash. Amounts are in currency.

    Args:
        margin_period: The margin period of risk, from the last call that is met to the close-out: a `ql.Period`
            or a number of days, up to a year. Days are calendar days, unless a `calendar` is given.
        threshold: The counterparty posts the amount by which the value exceeds this. Use `math.inf` if it never posts.
        own_threshold: The threshold above which we post. By default it equals `threshold`.
        minimum_transfer: A call for less than this is not made, in either direction, and a larger one is met in
            full. The trades are then valued on every day of a call, since the balance depends on them all.
        independent_amount: An amount that we hold on top of the calls, whatever the thresholds. It is negative if we
            post it.
        calendar: Calls are made, and the margin period is counted, on its business days.
        flows_paid: Whether both sides still make the trades' payments during the margin period. If so, exposure
            spikes after each payment that we make. If not, the unpaid amounts are part of the claim.
        balance: The collateral that we hold today, after today's call and apart from the independent amount.
            Negative if we have posted it. By default it is what the thresholds require on today's value.

    Raises:
        FgtError: If a term is out of its range. The message names it.
    """

    margin_period: ql.Period | int
    threshold: float = 0.0
    own_threshold: float | None = None
    minimum_transfer: float = 0.0
    independent_amount: float = 0.0
    calendar: ql.Calendar | None = None
    flows_paid: bool = True
    balance: float | None = None

    def __post_init__(self) -> None:
        _period(self.margin_period)
        for name, amount in zip(("threshold", "own_threshold"), _thresholds(self), strict=True):
            if not (isinstance(amount, numbers.Real) and amount == math.inf):
                number_between(name, amount, 0.0, math.inf, "an amount that is not negative, or math.inf")
        number_between(
            "minimum_transfer", self.minimum_transfer, 0.0, math.inf, "a finite amount, not negative"
        )
        number_between("independent_amount", self.independent_amount, -math.inf, math.inf, "a finite amount")
        if self.balance is not None:
            number_between("balance", self.balance, -math.inf, math.inf, "a finite amount")
        if self.calendar is not None and (
            not isinstance(self.calendar, ql.Calendar) or self.calendar.empty()
        ):
            raise FgtError(
                f"calendar must be a ql.Calendar such as ql.TARGET(), not {type(self.calendar).__name__}"
            )
        if not isinstance(self.flows_paid, bool | np.bool_):
            raise FgtError(f"flows_paid must be True or False, not {self.flows_paid!r}")
        for name in ("margin_period", "calendar"):
            object.__setattr__(self, name, owned(getattr(self, name)))


def timetable(requested: Sequence[int], market: Market, collateral: Collateral | None) -> Timetable:
    """Return the days on which to measure exposure and to call margin, given the requested days."""
    today, last = market.reference, requested[-1]
    charged, calls, margin = sorted({today, *requested}), {today}, None
    if collateral is not None:
        days = _MarginDays(collateral, today)
        charged = days.charged(last) or charged
        if collateral.balance is not None:
            charged = sorted({*charged, *(day for day in days.around_first_call() if day < last)})
        last_calls = {day: days.last_call(day) for day in {*requested, *charged}}
        calls.update(last_calls.values())
        if collateral.minimum_transfer > 0:
            calls.update(days.calls_before(max(calls)))
        threshold, own_threshold = _thresholds(collateral)
        margin = Margin(
            threshold=float(threshold),
            own_threshold=float(own_threshold),
            minimum_transfer=float(collateral.minimum_transfer),
            independent_amount=float(collateral.independent_amount),
            balance=None if collateral.balance is None else float(collateral.balance),
            flows_paid=collateral.flows_paid,
            calls=frozenset(market.times[day] for day in calls),
            last_calls={day: market.times[call] for day, call in last_calls.items()},
        )
    times = {day: market.times[day] for day in sorted({*requested, *charged})}
    discounts = {market.times[day]: market.discounts[day] for day in sorted({*times, *calls})}
    return Timetable(requested, charged, times, discounts, margin)


class _MarginDays:
    """The calendar of a margin agreement's calls, in serial days."""

    def __init__(self, collateral: Collateral, today: int) -> None:
        self._today, self._period = today, _period(collateral.margin_period)
        self._calendar = ql.NullCalendar() if collateral.calendar is None else collateral.calendar
        never_calls = min(_thresholds(collateral)) == math.inf
        self._lags = self._period.length() > 0 and not (never_calls and collateral.flows_paid)

    def last_call(self, day: int) -> int:
        """Return the last margin call that is met before a close-out on `day`, or today if that would be earlier."""
        date = self._calendar.adjust(ql.Date(day), ql.Preceding)
        return max(int(self._calendar.advance(date, -self._period, ql.Preceding).serialNumber()), self._today)

    def around_first_call(self) -> tuple[int, int]:
        """Return the last day on which a close-out finds today's balance, and the next. Exposure jumps between them."""
        day = self._today
        while self.last_call(day + 1) == self._today:
            day += 1
        return day, day + 1

    def calls_before(self, last: int) -> list[int]:
        """Return every business day from today up to, but not including, the day `last`."""
        return [day for day in range(self._today, last) if self._calendar.isBusinessDay(ql.Date(day))]

    def charged(self, last: int) -> list[int]:
        """Return the days on which to integrate credit charges, a margin period apart, or [] if collateral has no lag.

        The spike after a payment lasts one period, so these days meet each spike once and give it its width.
        The requested dates might miss every spike, or hit them all. A long period gets several such series.
        """
        if not self._lags:
            return []
        days, length = {self._today, last}, self._period_after(self._today) - self._today
        series = math.ceil(length / _LONGEST_STEP)
        for number in range(series):
            day = self._today + number * length // series
            while day < last:
                days.add(day)
                day = self._period_after(day)
        return sorted(days)

    def _period_after(self, day: int) -> int:
        """Return the day that is one margin period after this one."""
        return int(self._calendar.advance(ql.Date(day), self._period).serialNumber())


def _thresholds(collateral: Collateral) -> tuple[float, float]:
    """Return the counterparty's threshold and ours."""
    ours = collateral.own_threshold
    return collateral.threshold, collateral.threshold if ours is None else ours


def _period(given: object) -> ql.Period:
    """Return the margin period as a `ql.Period`, or raise FgtError unless it is from 0 to a year."""
    if isinstance(given, numbers.Integral) and not isinstance(given, bool):
        if 0 <= int(given) <= _MOST_UNITS[ql.Days]:
            return ql.Period(int(given), ql.Days)
    elif isinstance(given, ql.Period) and 0 <= given.length() <= _MOST_UNITS.get(given.units(), -1):
        return given
    raise FgtError(
        f"margin_period must be a ql.Period or a whole number of days, from 0 to a year, not {given!r}"
    )
