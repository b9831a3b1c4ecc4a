"""Reads a trade's fixed and floating coupons, which give the annuity and strike that a `Contract` does not show."""

import math
import statistics
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats, Ints, sums_by
from ql_fgt._readers.bindings import native, pointers

SHORTEST_PERIOD = 10  # A period of fewer days than this is a payment lag or a notice period.
_LONGEST_PERIOD = 400  # A fixed leg whose periods have more days than this follows no market convention.
DAYS_IN_MONTH = 365.25 / 12
_ROUNDING = 1e-14  # This is the rounding error allowed in a coupon's amount, per unit of nominal.


class CouponLeg(NamedTuple):
    """The fixed or the floating coupons of one leg, with one array entry for each. Days are serial numbers."""

    sign: float  # -1 if the holder pays it
    coupons: list[Any]  # This holds each coupon's `this`.
    start: Ints
    end: Ints
    payment: Ints
    accrual: Floats
    nominal: Floats


class PlainSwap(NamedTuple):
    """A swap of one simple fixed rate against one floating rate plus a constant spread, on a constant nominal."""

    fixed: CouponLeg
    floating: CouponLeg
    nominal: float
    rate: float
    spread: float


class CouponLegs:
    """A trade's fixed legs and floating legs. A leg with both kinds of coupon appears in both lists."""

    def __init__(self) -> None:
        self.fixed: list[CouponLeg] = []
        self.floating: list[CouponLeg] = []
        # This caches, for each set of exercise days, whether the rights deliver the plain swap.
        self.delivered_plainly: dict[bytes, bool] = {}

    @cached_property
    def plain_swap(self) -> PlainSwap | None:
        """The plain swap that the coupons net to, however they are booked, or None. Other cash flows are ignored."""
        if not (self.fixed and self.floating):
            return None
        sign = self.floating[0].sign
        gearings, spreads = (
            [leg.nominal * list(map(read, leg.coupons)) for leg in self.floating]
            for read in (native.FloatingRateCoupon_gearing, native.FloatingRateCoupon_spread)
        )
        (floating, nominals), (_, margins) = (
            _netted(self.floating, sign, part) for part in (gearings, spreads)
        )
        amounts = [np.array(list(map(native.CashFlow_amount, leg.coupons))) for leg in self.fixed]
        fixed, paid = _netted(self.fixed, -sign, amounts)
        nominal = float(nominals[0])
        if not (nominal and math.isfinite(nominal) and fixed.accrual.sum() > 0):
            return None
        rate, spread = float(paid.sum() / nominal / fixed.accrual.sum()), float(margins[0] / nominal)
        gaps = np.concatenate(
            [nominals - nominal, margins - margins[0], paid - nominal * rate * fixed.accrual]
        )
        overlaps = any((leg.start[1:] < leg.end[:-1]).any() for leg in (fixed, floating))
        if overlaps or not np.abs(gaps).max() <= _ROUNDING * abs(nominal):
            return None
        fixed, floating = (
            leg._replace(nominal=np.full(len(leg.start), nominal)) for leg in (fixed, floating)
        )
        return PlainSwap(fixed, floating, nominal, rate, spread)

    @cached_property
    def quoted_swap(self) -> PlainSwap | None:
        """The `plain_swap` if the market quotes vols for its fixed rate, or else None.

        A fixed leg that pays one coupon for many years has a rate with a different vol.
        """
        swap = self.plain_swap
        return swap if swap and _median_days(swap.fixed) < _LONGEST_PERIOD else None

    @cached_property
    def conventional_fixed(self) -> CouponLeg | None:
        """The main fixed leg, if its periods and day count could be those of a market's swaps."""
        leg = _main_leg(self.fixed)
        if leg is None or not SHORTEST_PERIOD < _median_days(leg) < _LONGEST_PERIOD:
            return None
        return (
            leg
            if (leg.accrual > 0).all() and (np.diff(leg.payment, prepend=leg.start[0]) > 0).all()
            else None
        )

    @property
    def daily_accrual(self) -> float:
        """The main fixed leg's mean year fraction for one day, or that of Actual/365 if there is no such leg."""
        leg = _main_leg(self.fixed)
        return (
            1 / 365
            if leg is None or leg.accrual.sum() <= 0
            else leg.accrual.sum() / (leg.end - leg.start).sum()
        )

    @property
    def main_floating(self) -> CouponLeg | None:
        """The floating leg with the most coupons, or None if there is no floating leg."""
        return _main_leg(self.floating)


def period_months(leg: CouponLeg | None) -> int:
    """Return a leg's usual period in months, ignoring stubs at its ends, or 12 if there is no leg."""
    if leg is None:
        return 12
    lengths = leg.end - leg.start
    return max(round(float(_median_days(leg) if len(lengths) > 3 else lengths.max()) / DAYS_IN_MONTH), 1)


def _median_days(leg: CouponLeg) -> float:
    """Return the median length of a leg's accrual periods, in days."""
    # numpy takes ten times as long on so few numbers.
    return float(statistics.median((leg.end - leg.start).tolist()))


def _main_leg(legs: list[CouponLeg]) -> CouponLeg | None:
    """Return the leg with the most coupons. Ties are broken by the legs' terms, and never by their order."""
    return max(
        legs,
        key=lambda leg: (len(leg.coupons), -leg.start[0], leg.payment[-1], leg.accrual.sum()),
        default=None,
    )


def _netted(legs: list[CouponLeg], sign: float, amounts: list[Floats]) -> tuple[CouponLeg, Floats]:
    """Return one leg with this sign and a coupon for each distinct period, and the net of `amounts` by period."""
    signed = np.concatenate([sign * leg.sign * part for leg, part in zip(legs, amounts, strict=True)])
    if len(legs) == 1:
        return legs[0]._replace(sign=sign), signed
    coupons, columns = (
        [this for leg in legs for this in leg.coupons],
        zip(*(leg[2:] for leg in legs), strict=True),
    )
    start, end, payment, accrual, nominal = map(np.concatenate, columns)
    _, kept, places = np.unique([start, end, payment], axis=1, return_index=True, return_inverse=True)
    leg = CouponLeg(
        sign,
        [coupons[place] for place in kept],
        start[kept],
        end[kept],
        payment[kept],
        accrual[kept],
        nominal[kept],
    )
    return leg, sums_by(places.ravel(), signed, len(kept))


def coupon_legs(instrument: Any) -> CouponLegs:
    """Return the instrument's coupons. They are cached on the proxy, because QuantLib trades never change."""
    legs: CouponLegs | None = getattr(instrument, "_fgt_coupon_legs", None)
    if legs is None:
        legs = CouponLegs()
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


def _signed_legs(instrument: Any) -> list[tuple[float, Sequence[Any]]]:
    """Return (sign, cash flows) for each leg of a swap, a swaption's underlying swap or a bond."""
    if isinstance(instrument, ql.Swaption):
        instrument = instrument.underlying()
    elif isinstance(instrument, ql.NonstandardSwaption | ql.FloatFloatSwaption):
        instrument = instrument.underlyingSwap()
    # Our own instruments wrap a C++ swap or bond without having its Python class, so the raw calls are tried.
    this = instrument.this
    with suppress(TypeError):
        legs = range(native.Swap_numberOfLegs(this))
        return [(-1.0 if native.Swap_payer(this, leg) else 1.0, native.Swap_leg(this, leg)) for leg in legs]
    with suppress(TypeError):
        return [(1.0, native.Bond_cashflows(this))]
    return []


def _columns(sign: float, coupons: list[Any]) -> CouponLeg:
    """Return a `CouponLeg` with the dates, accruals and nominals of these coupons."""

    def days(date_of: Any) -> Ints:
        """Return the serial number of the date that `date_of` gives for each coupon."""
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
