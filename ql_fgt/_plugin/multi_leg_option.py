"""The right to enter any legs."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import owned
from ql_fgt._readers.trades.legs import swap_legs
from ql_fgt._readers.trades.options import ExerciseTerms, OptionTrade
from ql_fgt._readers.trades.reading import KINDS, Kind


class MultiLegOption(ql.Instrument):  # type: ignore[misc]
    """The right to enter QuantLib legs in one currency. `FgtSwaptionEngine` prices it.

    Exercise takes effect after the notice period. It delivers the coupons that start accruing on or after
    that day, and the plain cash flows that are paid after it.

    Args:
        legs: Fixed, Ibor and overnight coupons, which may be capped and floored, and plain cash flows.
        payer: For each leg, True if the option's holder would pay it, as in `ql.Swap`.
        exercise: A European, Bermudan or American `ql.Exercise`. A `ql.RebatedExercise` adds its rebates.
        fees: What the holder pays on the day exercise takes effect, in currency: one amount, or one for each
            of `exercise.dates()`. A rebate is a negative fee.
        notice: The `ql.Period` from an exercise date to the day it takes effect.
        calendar: Counts the notice period, and gives an American right its days. By default every day counts.
        pro_rata: Also deliver the unexpired share of each coupon that is running on that day. A running
            floating rate that is not yet known is valued at the exercise date's rates. That can overstate the
            price by a few percent, and pricing warns of it.

    The right to cancel a swap in which one pays fixed is the right to enter the opposite one:

        option = MultiLegOption([fixed_leg, floating_leg], [False, True], ql.BermudanExercise(dates))
        option.setPricingEngine(FgtSwaptionEngine(model))
        cancellable = swap.NPV() + option.NPV()
    """

    def __init__(
        self,
        legs: Sequence[Iterable[Any]],
        payer: Sequence[bool],
        exercise: Any,
        *,
        fees: float | Iterable[float] = 0.0,
        notice: Any = None,
        calendar: Any = None,
        pro_rata: bool = False,
    ) -> None:
        if not isinstance(exercise, ql.Exercise) or isinstance(exercise, ql.SwingExercise):
            raise FgtError("give a ql.EuropeanExercise, ql.BermudanExercise or ql.AmericanExercise")
        if notice is not None and not (isinstance(notice, ql.Period) and notice.length() >= 0):
            raise FgtError(f"`notice` must be a ql.Period that is not negative, not {notice!r}")
        if calendar is not None and not isinstance(calendar, ql.Calendar):
            raise FgtError(f"`calendar` must be a ql.Calendar, not {calendar!r}")
        # A swap on the same legs is the C++ instrument that composites hold and observers watch.
        swap = _swap(legs, payer)
        self.this = swap.this
        self._last_date = owned(exercise.lastDate())
        calendar = ql.NullCalendar() if calendar is None else calendar
        terms = ExerciseTerms(_checked_fees(fees, exercise), owned(notice), owned(calendar), bool(pro_rata))
        self._fgt_trade = OptionTrade(swap_legs(swap), exercise, terms)

    def __repr__(self) -> str:
        return f"<MultiLegOption expiring on {self._last_date.ISO()}>"

    def isExpired(self) -> bool:
        """Whether the last exercise date has passed."""
        settings = ql.Settings.instance()
        days_left = self._last_date - settings.evaluationDate
        return bool(days_left < (0 if settings.includeReferenceDateEvents else 1))


KINDS[MultiLegOption] = Kind(lambda option: option._fgt_trade, "FgtSwaptionEngine")


def _swap(legs: Sequence[Iterable[Any]], payer: Sequence[bool]) -> Any:
    try:
        flows, sides = [list(leg) for leg in legs], list(payer)
    except TypeError as error:
        raise FgtError("give a list of legs, and a list with True or False for each") from error
    if len(sides) != len(flows) or any(side not in (True, False) for side in sides):
        raise FgtError(f"`payer` must hold True or False for each of the {len(flows)} legs, not {sides}")
    if not any(flows) or not all(isinstance(flow, ql.CashFlow) for leg in flows for flow in leg):
        raise FgtError("the legs must hold QuantLib cash flows, and at least one")
    return ql.Swap(flows, [bool(side) for side in sides])


def _checked_fees(fees: Any, exercise: Any) -> tuple[float, ...]:
    try:
        amounts = (float(fees),) if isinstance(fees, Real) else tuple(map(float, fees))
    except (TypeError, ValueError) as error:
        raise FgtError(f"`fees` must be a number or a list of numbers, not {fees!r}") from error
    count = 1 if exercise.type() == ql.Exercise.American else len(exercise.dates())
    if len(amounts) != count and not isinstance(fees, Real):
        raise FgtError(f"give one fee, or a list of {count} (one for each exercise date), not {len(amounts)}")
    if not math.isfinite(sum(amounts)):
        raise FgtError("a fee is NaN or infinite")
    return amounts if any(amounts) else ()
