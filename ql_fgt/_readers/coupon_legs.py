"""The fixed and floating coupons of a trade, for what a contract does not show: its annuity and its strike."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._readers.bindings import native, pointers


class CouponLeg(NamedTuple):
    """One leg's coupons of one kind, as columns. Days are serial numbers."""

    sign: float  # -1 if the holder pays it
    coupons: list[Any]  # the `this` of each
    start: Ints
    end: Ints
    payment: Ints
    accrual: Floats
    nominal: Floats


class CouponLegs(NamedTuple):
    """A leg with both kinds of coupon comes in both lists."""

    fixed: list[CouponLeg]
    floating: list[CouponLeg]
    delivered_plainly: dict[bytes, bool]  # by a set of exercise days, once it is known: no quote has a say


class PlainSwap(NamedTuple):
    """One fixed rate against one floating rate plus one spread, on one nominal."""

    fixed: CouponLeg
    floating: CouponLeg
    nominal: float
    rate: float
    spread: float


def coupon_legs(instrument: Any) -> CouponLegs:
    """Read once and kept on the proxy, as QuantLib trades never change."""
    legs: CouponLegs | None = getattr(instrument, "_fgt_coupon_legs", None)
    if legs is None:
        legs = CouponLegs([], [], {})
        for sign, leg in _signed_legs(instrument):
            flows = pointers(leg)
            for kind, cast in zip(
                (legs.fixed, legs.floating),
                (native.as_fixed_rate_coupon, native.as_floating_rate_coupon),
                strict=True,
            ):
                if coupons := pointers(coupon for coupon in map(cast, flows) if coupon is not None):
                    kind.append(_columns(sign, coupons))
        instrument._fgt_coupon_legs = legs
    return legs


def plain_swap(legs: CouponLegs) -> PlainSwap | None:
    """The swap that these coupons make, if they make a plain one. Whatever else the trade pays is not seen."""
    if len(legs.fixed) != 1 or len(legs.floating) != 1:
        return None
    (fixed,), (floating,) = legs.fixed, legs.floating
    nominals = {*fixed.nominal.tolist(), *floating.nominal.tolist()}
    rates = set(map(native.Coupon_rate, fixed.coupons))
    spreads = set(map(native.FloatingRateCoupon_spread, floating.coupons))
    gearings = set(map(native.FloatingRateCoupon_gearing, floating.coupons))
    if fixed.sign == floating.sign or gearings != {1.0} or {len(nominals), len(rates), len(spreads)} != {1}:
        return None
    return PlainSwap(fixed, floating, nominals.pop(), rates.pop(), spreads.pop())


def _signed_legs(instrument: Any) -> list[tuple[float, Sequence[Any]]]:
    if isinstance(instrument, ql.Swaption):
        instrument = instrument.underlying()
    elif isinstance(instrument, ql.NonstandardSwaption):
        instrument = instrument.underlyingSwap()
    # Our own instruments stand on a swap or a bond without being of its Python class.
    this = instrument.this
    with suppress(TypeError):
        legs = range(native.Swap_numberOfLegs(this))
        return [(-1.0 if native.Swap_payer(this, leg) else 1.0, native.Swap_leg(this, leg)) for leg in legs]
    with suppress(TypeError):
        return [(1.0, native.Bond_cashflows(this))]
    return []


def _columns(sign: float, coupons: list[Any]) -> CouponLeg:
    def days(date_of: Any) -> Ints:
        return np.array(list(map(native.Date_serialNumber, pointers(map(date_of, coupons)))), np.int64)

    return CouponLeg(
        sign,
        coupons,
        start=days(native.Coupon_accrualStartDate),
        end=days(native.Coupon_accrualEndDate),
        payment=days(native.CashFlow_date),
        accrual=np.array(list(map(native.Coupon_accrualPeriod, coupons))),
        nominal=np.array(list(map(native.Coupon_nominal, coupons))),
    )
