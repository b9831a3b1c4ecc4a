"""Reads a coupon's cap and floor, and the components of some indexes, for which the bindings lack a downcast."""

from functools import cache
from typing import Any, NamedTuple

import QuantLib as ql

from ql_fgt._readers.bindings import address, cpp_class, member_class, member_offset, native, pointing_to
from ql_fgt._readers.coupons.floating import NO_STRIKES, Strikes


class _Specimens(NamedTuple):
    """What sample coupons of our own reveal about QuantLib's C++ classes."""

    plain: set[int | None]  # These are the C++ classes of Ibor, CMS and CMS spread coupons.
    # These are the classes of their capped versions, and `ql.CappedFlooredCoupon` itself.
    capped: set[int | None]
    underlying: int  # A capped coupon stores its underlying coupon at this byte offset.
    coupon: Any  # This is a plain coupon.


@cache
def _specimens() -> _Specimens:
    """Return the C++ classes of QuantLib's coupons, found once by building one of each."""
    day, spread_index = ql.Date(1, 6, 2000), _new_spread_index()
    head = day, 1.0, day, day + 1, 0
    indexes = ql.Euribor6M(), spread_index.swapIndex1(), spread_index
    kinds = (ql.IborCoupon, ql.CmsCoupon, ql.CmsSpreadCoupon)
    capped_kinds = (ql.CappedFlooredIborCoupon, ql.CappedFlooredCmsCoupon, ql.CappedFlooredCmsSpreadCoupon)
    plain, capped = (
        [kind(*head, index) for kind, index in zip(own, indexes, strict=True)]
        for own in (kinds, capped_kinds)
    )
    wrapper = native.as_floating_rate_coupon(native.new_CappedFlooredCoupon(plain[0].this))
    classes = (
        {cpp_class(native.as_floating_rate_coupon(c.this)) for c in own}
        for own in (plain, [*capped, wrapper])
    )
    return _Specimens(next(classes), next(classes), member_offset(wrapper, address(plain[0])), plain[0])


def strikes_of(coupon: Any) -> Strikes | None:
    """Return the cap and floor of a `ql.FloatingRateCoupon`.

    Return None unless it is an Ibor, CMS or CMS spread coupon that is capped at most once.
    """
    specimens, kind = _specimens(), cpp_class(coupon)
    if kind in specimens.plain:
        return NO_STRIKES
    if kind not in specimens.capped or member_class(coupon, specimens.underlying) not in specimens.plain:
        return None
    with pointing_to(native.new_CappedFlooredCoupon(specimens.coupon.this), coupon) as capped:
        levels = native.CappedFlooredCoupon_cap(capped), native.CappedFlooredCoupon_floor(capped)
    return Strikes(*(None if level == ql.nullDouble() else level for level in levels))


def _new_spread_index() -> Any:
    """Return a throwaway `ql.SwapSpreadIndex`, as a sample of its C++ class."""
    swap_index = ql.EuriborSwapIsdaFixA(ql.Period("2Y"))
    return ql.SwapSpreadIndex("spread", swap_index, swap_index)


def spread_legs(index: Any) -> list[tuple[Any, float]] | None:
    """Return the two swap indexes of a `ql.SwapSpreadIndex` with their gearings, or None for any other index."""
    if cpp_class(index) != cpp_class(spare := _new_spread_index()):
        return None
    with pointing_to(spare.this, index):
        return [(spare.swapIndex1(), spare.gearing1()), (spare.swapIndex2(), spare.gearing2())]


def _new_overnight_swap_index() -> Any:
    """Return a throwaway `ql.OvernightIndexedSwapIndex`, as a sample of its C++ class."""
    return ql.OvernightIndexedSwapIndex("swap", ql.Period("1Y"), 0, ql.EURCurrency(), ql.Estr())


def overnight_index_of(swap_index: Any) -> Any:
    """Return the overnight index of a `ql.OvernightIndexedSwapIndex`, or None for any other index.

    The bindings have a cast for this class, but it always fails.
    """
    if cpp_class(swap_index) != cpp_class(spare := _new_overnight_swap_index()):
        return None
    with pointing_to(spare.this, swap_index):
        return spare.overnightIndex()


def overnight_swap_index_on(swap_index: Any, overnight: Any, curve: Any) -> Any:
    """Return a copy of an overnight swap index on another curve. `overnight` is its `overnight_index_of`."""
    head = swap_index.familyName(), swap_index.tenor(), swap_index.fixingDays(), swap_index.currency()
    # Telescopic dates change no fixing, and spare QuantLib a date for each day of the swap.
    return ql.OvernightIndexedSwapIndex(*head, overnight.clone(curve), True)


def is_averaged(swap_index: Any, day: int) -> bool:
    """Return whether an overnight swap index averages its daily rates. `day` is any of its fixing days."""
    spare = _new_overnight_swap_index()
    with pointing_to(spare.this, swap_index):
        coupon = ql.as_overnight_indexed_coupon(spare.underlyingSwap(ql.Date(day)).overnightLeg()[0])
    return bool(coupon.averagingMethod() != ql.RateAveraging.Compound)
