"""`MultiLegOption`, an option to enter any set of legs."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Self

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._plugin.own_instrument import OwnInstrument, check_notice
from ql_fgt._readers.bindings import address, forward_every_notification, owned
from ql_fgt._readers.trades.dated_legs import DatedLegs
from ql_fgt._readers.trades.legs import Legs, swap_legs
from ql_fgt._readers.trades.options import ExerciseTerms, OptionTrade
from ql_fgt._readers.trades.reading import KINDS, Kind, trade_of
from ql_fgt._readers.trades.trade import check_right_count


class MultiLegOption(OwnInstrument, ql.Instrument):  # type: ignore[misc]
    """The right to enter QuantLib legs in one currency. `FgtSwaptionEngine` prices it.

    Exercise takes effect after the notice period. It delivers the coupons that start accruing on or after
    that day, and the plain cash flows that are paid after it.

    Args:
        legs: Fixed, Ibor, overnight, CMS and CMS spread coupons, which may be capped and floored, those of a
            `range_accrual_leg`, and plain cash flows.
        payer: For each leg, True if the option's holder would pay it, as in `ql.Swap`.
        exercise: A European, Bermudan or American `ql.Exercise`. A `ql.RebatedExercise` adds its rebates.
        fees: What the holder pays on the day exercise takes effect, in currency: one amount, or one for each
            of `exercise.dates()`. A rebate is a negative fee.
        notice: The `ql.Period` from an exercise date to the day it takes effect.
        calendar: The calendar for the notice period and for an American right's days. By default every day counts.
        pro_rata: Also deliver the unexpired share of each coupon that is running on that day. A running
            floating rate that is not yet known is valued at the exercise date's rates. That can overstate the
            price by a few percent, and pricing warns of it.

    Raises:
        FgtError: If an argument is of the wrong type, or the lists' lengths disagree.

    Example:
        The right to cancel a swap in which one pays fixed is the right to enter the opposite one.

        >>> option = MultiLegOption([fixed_leg, floating_leg], [False, True], ql.BermudanExercise(dates))
        >>> option.setPricingEngine(FgtSwaptionEngine(model))
        >>> cancellable = swap.NPV() + option.NPV()
    """

    def __init__(
        self,
        legs: Sequence[Iterable[ql.CashFlow]],
        payer: Sequence[bool],
        exercise: ql.Exercise,
        *,
        fees: float | Iterable[float] = 0.0,
        notice: ql.Period | None = None,
        calendar: ql.Calendar | None = None,
        pro_rata: bool = False,
    ) -> None:
        if not isinstance(exercise, ql.Exercise) or isinstance(exercise, ql.SwingExercise):
            raise FgtError("give a ql.EuropeanExercise, ql.BermudanExercise or ql.AmericanExercise")
        check_notice(notice, calendar)
        swap = _swap(legs, payer)
        calendar = ql.NullCalendar() if calendar is None else calendar
        terms = ExerciseTerms(_checked_fees(fees, exercise), owned(notice), owned(calendar), bool(pro_rata))
        self._describe(swap, swap_legs(swap), exercise, terms)

    @classmethod
    def by_date(
        cls,
        swaps: Mapping[ql.Date, ql.Swap],
        *,
        fees: float | Iterable[float] | Mapping[ql.Date, float] = 0.0,
    ) -> Self:
        """Return an option whose underlying swap depends on the date of exercise.

        Args:
            swaps: For each exercise date, the swap as its holder would have it. Exercise delivers the coupons
                that start accruing on or after that date.
            fees: What the holder pays on exercise, in currency: one amount, a list in the order of `swaps`, or a
                dict by date, in which a date that is missing has no fee.

        Returns:
            A Bermudan option, such as one with a strike for each date or one into a swap of fixed length.

        Raises:
            FgtError: If a date, a swap or a fee is not valid, or a date would deliver nothing.
        """
        legs = DatedLegs(_described(swaps))
        exercise = ql.BermudanExercise(list(swaps))  # QuantLib sorts the dates.
        if isinstance(fees, Mapping):
            if strays := [date for date in fees if date not in swaps]:
                raise FgtError(f"`fees` has an entry for {strays[0]!r}, which is no exercise date")
            fees = [fees.get(date, 0.0) for date in swaps]
        amounts = _checked_fees(fees, exercise)
        if len(amounts) > 1:
            amounts = tuple(fee for _, fee in sorted(zip(swaps, amounts, strict=True)))
        by_day = {date.serialNumber(): swaps[date] for date in sorted(swaps)}
        distinct = {address(swap): swap for swap in by_day.values()}.values()
        parts = [(swap.leg(leg), swap.payer(leg)) for swap in distinct for leg in range(swap.numberOfLegs())]
        for swap in distinct:
            forward_every_notification(swap.this)  # A swaption does the same to its swap.
        option = cls.__new__(cls)
        option._fgt_swaps_by_day = by_day  # The calibration takes each day's own swap as that day's European.
        option._describe(_swap(*zip(*parts, strict=True)), legs, exercise, ExerciseTerms(amounts))
        return option

    def _describe(self, swap: ql.Swap, legs: Legs, exercise: ql.Exercise, terms: ExerciseTerms) -> None:
        """Initialise the option. `swap` has the same legs, and is the C++ instrument that QuantLib sees."""
        self.this = swap.this
        self._last_date = owned(exercise.lastDate())
        self._fgt_trade = OptionTrade(legs, exercise, terms)

    def __repr__(self) -> str:
        return f"<MultiLegOption expiring on {self._last_date.ISO()}>"

    def isExpired(self) -> bool:
        """Return whether the last exercise date has passed."""
        settings = ql.Settings.instance()
        days_left = self._last_date - settings.evaluationDate
        return bool(days_left < (0 if settings.includeReferenceDateEvents else 1))


KINDS[MultiLegOption] = Kind(lambda option: option._fgt_trade, "FgtSwaptionEngine")


def _described(swaps: Any) -> dict[int, Legs]:
    """Return the legs of each exercise day's swap, after checking the argument of `by_date`."""
    if not isinstance(swaps, Mapping) or not swaps:
        raise FgtError("give a dict with a swap for each exercise date, and at least one")
    check_right_count(len(swaps))
    described = {}
    for date, swap in swaps.items():
        if not (isinstance(date, ql.Date) and date):
            raise FgtError(f"an exercise date must be a ql.Date, not {date!r}")
        if not isinstance(swap, ql.Swap) or not isinstance(legs := trade_of(swap), Legs):
            raise FgtError(f"the swap of {date.ISO()} must be a ql.Swap, not {type(swap).__name__}")
        described[date.serialNumber()] = legs
    return described


def _swap(legs: Sequence[Iterable[Any]], payer: Sequence[bool]) -> Any:
    """Return a `ql.Swap` on these legs, or raise FgtError if the arguments are not valid."""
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
    """Return one fee, or one for each exercise date, or () if all the fees are zero."""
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
