"""Copies of a vol cube on other swap indexes. They share its quotes, and leave it and its curves untouched."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import QuantLib as ql

from ql_fgt._readers.bindings import address, native
from ql_fgt._readers.vols.constructor_arguments import arguments_of, structure_of

# An index of this tenor gives nearly any swap a single floating coupon.
_ONE_COUPON = ql.Period(50, ql.Years)
_TRIAL_TENOR = ql.Period(13, ql.Months)
_SAME_RATE = 1e-12  # This allows for rounding in the sum of thousands of daily coupons.
_CLOCK_DAYS = 3652  # Two curves' day counters are compared over this many days.


def quick_twin(handle: Any) -> Any:
    """Return a handle that gives the same vols as this one, and far sooner if it is a cube on an overnight index.

    For each smile such a cube builds a swap with a coupon for every day. On one curve those add up to the same as a
    single coupon for the whole swap, as long as coupons are at par.
    """
    cube = structure_of(handle)
    if not _telescopes(cube):
        return handle
    if "_fgt_quick_twin" not in vars(cube):
        # If the market cannot be read yet, the error is raised when the cube itself is read.
        with suppress(RuntimeError):
            cube._fgt_quick_twin = _checked_twin(cube)
    return vars(cube).get("_fgt_quick_twin") or handle


class ShiftedCurves:
    """Copies of curves and cubes with `shift` added to the continuous zero rates, on the clock of the curve `clock`."""

    def __init__(self, clock: Any) -> None:
        self.shift, self._clock = ql.SimpleQuote(0.0), clock

    def curve(self, curve: Any) -> Any:
        """Return a handle of the curve with the shift added. An empty handle is returned as it is."""
        if not curve:
            return curve
        end = curve.referenceDate() + _CLOCK_DAYS
        ratio = self._clock.dayCounter().yearFraction(curve.referenceDate(), end) / curve.timeFromReference(
            end
        )
        scaled = ql.DerivedQuote(ql.QuoteHandle(self.shift), ratio.__mul__)
        return _extrapolating(
            ql.ZeroSpreadedTermStructure(curve, ql.QuoteHandle(scaled)), ql.YieldTermStructureHandle
        )

    def vols(self, handle: Any) -> Any:
        """Return a handle of the structure on the shifted curves, or None if it is not known how that was built."""
        structure = structure_of(quick_twin(handle))
        if (arguments := arguments_of(structure)) is None:
            return None if structure is None or isinstance(structure, ql.SwaptionVolatilityCube) else handle

        def changed(argument: Any) -> Any:
            """Return a constructor's argument on the shifted curves.

            Raise LookupError if it is the base of a spreaded structure and cannot be copied.
            """
            if isinstance(argument, ql.SwapIndex):
                forwarding, discounting = (
                    argument.forwardingTermStructure(),
                    argument.discountingTermStructure(),
                )
                return argument.clone(self.curve(forwarding), self.curve(discounting or forwarding))
            if isinstance(argument, ql.SwaptionVolatilityStructureHandle):
                inner = self.vols(argument)
                if inner is None and arguments.kind is ql.SpreadedSwaptionVolatility:
                    raise LookupError
                return argument if inner is None else inner
            return argument

        with suppress(LookupError):
            return _extrapolating(arguments.build(changed), ql.SwaptionVolatilityStructureHandle)
        return None


def _extrapolating(structure: Any, handle_of: Callable[[Any], Any]) -> Any:
    """Enable a term structure's extrapolation, and return the handle that `handle_of` makes of it."""
    structure.enableExtrapolation()
    return handle_of(structure)


def _swap_indexes(cube: Any) -> list[Any]:
    """Return the swap indexes that a cube was built with, or none if its arguments were not recorded."""
    arguments = arguments_of(cube)
    return [value for value in arguments.values() if isinstance(value, ql.SwapIndex)] if arguments else []


def _telescopes(cube: Any) -> bool:
    """Return whether this is a cube whose swaps have daily coupons, at par, on the curve that discounts them."""
    indexes = _swap_indexes(cube)
    if not any(map(_is_daily, indexes)) or not native.IborCoupon_usingAtParCoupons():
        return False
    curves = ((index.forwardingTermStructure(), index.discountingTermStructure()) for index in indexes)
    return all(
        forwarding
        and (not discounting or address(discounting.currentLink()) == address(forwarding.currentLink()))
        for forwarding, discounting in curves
    )


def _is_daily(index: Any) -> bool:
    """Return whether the tenor of a swap index's floating rate is in days, as an overnight rate's is."""
    return bool(index.iborIndex().tenor().units() == ql.Days)


def _checked_twin(cube: Any) -> Any:
    """Return a handle of the quick copy, or None if its at-the-money rates are not the cube's."""
    arguments = arguments_of(cube)
    assert arguments is not None
    twin = arguments.build(
        lambda value: _with_one_coupon(value) if isinstance(value, ql.SwapIndex) else value
    )
    for index in _swap_indexes(cube):
        expiry = index.fixingCalendar().advance(cube.referenceDate(), 1, ql.Months)
        for tenor in (index.tenor(), _TRIAL_TENOR):
            if not abs(twin.atmStrike(expiry, tenor) - cube.atmStrike(expiry, tenor)) <= _SAME_RATE:
                return None
    return ql.SwaptionVolatilityStructureHandle(twin)


def _with_one_coupon(index: Any) -> Any:
    """Return a copy of a daily swap index whose swaps have a single floating coupon, or any other index as it is."""
    if not _is_daily(index):
        return index
    daily = index.iborIndex()
    conventions = (
        daily.currency(),
        daily.fixingCalendar(),
        daily.businessDayConvention(),
        False,
        daily.dayCounter(),
    )
    term = ql.IborIndex(
        "Whole swap", _ONE_COUPON, daily.fixingDays(), *conventions, daily.forwardingTermStructure()
    )
    head = index.familyName(), index.tenor(), index.fixingDays(), index.currency(), index.fixingCalendar()
    return ql.SwapIndex(*head, index.fixedLegTenor(), index.fixedLegConvention(), index.dayCounter(), term)
