"""Finds a coupon's pricer. Bindings before 1.44 have no accessor, so the pricer is recorded when it is set."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import address, cpp_class, native
from ql_fgt._readers.releases import HIDES_PRICERS, cast, failure, upgrade

# The key is the C++ coupon's address, because its proxies are short-lived. Stale entries do no harm: an entry is used
# only for a coupon that is not plain and has a pricer, and the call that set that pricer replaced the entry.
_PRICERS: dict[int | None, Any] = {}


def note_pricer(original: Callable[..., None], target: Any, *args: Any, **kwargs: Any) -> None:
    """Record the pricer, and run `setPricer` or `setCouponPricer`.

    The record is made first, because an observer may ask for a price during the call.
    """
    flows = [target] if isinstance(target, ql.CashFlow) else target
    pricer = next(iter((*args, *kwargs.values())), None)
    if not isinstance(pricer, ql.FloatingRateCouponPricer | None):
        flows = []  # Other pricers, such as those for inflation, are not set on these coupons.
    coupons = filter(None, map(native.as_floating_rate_coupon, ql.Leg(flows)))
    places = list(map(address, coupons))
    _PRICERS.update(dict.fromkeys(places, pricer))
    try:
        original(target, *args, **kwargs)
    except BaseException:
        for place in places:  # After a failure, some coupons may have the new pricer and some the old.
            _PRICERS.pop(place, None)
        raise


def note_no_pricer(original: Callable[..., None], capped: Any, *args: Any, **kwargs: Any) -> None:
    """Run `CappedFlooredCoupon.__init__` and record no pricer, because any pricer belongs to the underlying coupon."""
    original(capped, *args, **kwargs)
    _PRICERS[address(native.as_floating_rate_coupon(capped.this))] = None


@cache
def _specimens() -> tuple[int | None, set[str]]:
    """Return the C++ class of a plain Ibor coupon, and the error messages of coupons that have no pricer."""
    day = ql.Date(1, 6, 2000)
    terms = day, 1.0, day, day + 1, 0, ql.Euribor6M()
    plain, capped = ql.IborCoupon(*terms), ql.CappedFlooredIborCoupon(*terms)
    return cpp_class(native.as_floating_rate_coupon(plain.this)), {failure(plain.rate), failure(capped.rate)}


def is_plain_ibor(coupon: Any) -> bool:
    """Return whether the coupon's C++ class is exactly `IborCoupon`, so that it has no cap or floor."""
    return cpp_class(native.as_floating_rate_coupon(coupon.this)) == _specimens()[0]


def is_plain_with_hidden_pricer(coupon: Any) -> bool:
    """Return whether this is a plain Ibor coupon with a pricer that the bindings hide.

    Such a coupon has no cap or floor to find, so it can be read without replacing its pricer.
    """
    return HIDES_PRICERS and is_plain_ibor(coupon) and failure(coupon.rate) not in _specimens()[1]


def coupon_pricer(coupon: Any) -> Any:
    """Return the pricer of a coupon on an Ibor index, or None if it has none. Raise FgtError if it is hidden."""
    if not HIDES_PRICERS:
        return coupon.pricer()
    if failure(coupon.rate) in _specimens()[1]:
        return None
    place = address(native.as_floating_rate_coupon(coupon.this))
    if place not in _PRICERS or is_plain_ibor(coupon):
        raise FgtError(
            f"the cash flow paid on {coupon.date().ISO()} may have a cap or floor, and hides its pricer: call "
            f"ql.setCouponPricer(leg, ...) after `import ql_fgt`, or {upgrade()}"
        )
    return _PRICERS[place]


def uncached_rate(coupon: Any) -> float:
    """Return a coupon's rate in the current market, where `deepUpdate` is not available to clear its cache."""
    if is_plain_ibor(coupon):
        return float(coupon.gearing() * coupon.indexFixing() + coupon.spread())
    if native.as_overnight_indexed_coupon(coupon.this) is not None:
        end, scale = coupon.accrualEndDate(), coupon.nominal() * coupon.accrualPeriod()
        unrounded = math.isclose(coupon.amount(), scale * coupon.rate(), rel_tol=1e-14)
        if unrounded and end <= coupon.date() and not coupon.exCouponDate():
            return float(coupon.accruedAmount(end) / scale if scale else coupon.rate())
    elif cast("as_multiple_resets_coupon")(coupon.this) is None:
        native.FloatingRateCoupon_setPricer(coupon.this, coupon_pricer(coupon))
        return float(coupon.rate())
    raise FgtError(
        f"the cash flow paid on {coupon.date().ISO()} may have a stale rate inside an observer's callback: "
        f"ask for the price after the callback, or {upgrade()}"
    )
