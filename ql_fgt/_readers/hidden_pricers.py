"""A coupon's pricer. Bindings before 1.44 hide it, so there it is noted as it is set, or the coupon is refused."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import address, cpp_class, native
from ql_fgt._readers.releases import HIDES_PRICERS, cast, failure, upgrade

# By the C++ coupon's address, as its proxies come and go. Nothing is removed: a note counts only for a coupon that
# is not plain and has a pricer, which it can only have been given by a call that replaced the note.
_PRICERS: dict[int | None, Any] = {}


def note_pricer(original: Callable[..., None], target: Any, *args: Any, **kwargs: Any) -> None:
    """Wraps `setPricer` and `setCouponPricer`. The note comes first, as observers may ask for a price."""
    flows = [target] if isinstance(target, ql.CashFlow) else target
    pricer = next(iter((*args, *kwargs.values())), None)
    if not isinstance(pricer, ql.FloatingRateCouponPricer | None):
        flows = []  # an inflation pricer, say, passes these coupons over
    coupons = filter(None, map(native.as_floating_rate_coupon, ql.Leg(flows)))
    places = list(map(address, coupons))
    _PRICERS.update(dict.fromkeys(places, pricer))
    try:
        original(target, *args, **kwargs)
    except BaseException:
        for place in places:  # some may have the new pricer and some the old
            _PRICERS.pop(place, None)
        raise


def note_no_pricer(original: Callable[..., None], capped: Any, *args: Any, **kwargs: Any) -> None:
    """Wraps `CappedFlooredCoupon.__init__`, whose underlying may bring a pricer that is not the coupon's own."""
    original(capped, *args, **kwargs)
    _PRICERS[address(native.as_floating_rate_coupon(capped.this))] = None


@cache
def _specimens() -> tuple[int | None, set[str]]:
    """The C++ class of a plain Ibor coupon, and how coupons fail that have no pricer."""
    day = ql.Date(1, 6, 2000)
    terms = day, 1.0, day, day + 1, 0, ql.Euribor6M()
    plain, capped = ql.IborCoupon(*terms), ql.CappedFlooredIborCoupon(*terms)
    return cpp_class(native.as_floating_rate_coupon(plain.this)), {failure(plain.rate), failure(capped.rate)}


def is_plain_ibor(coupon: Any) -> bool:
    return cpp_class(native.as_floating_rate_coupon(coupon.this)) == _specimens()[0]


def is_plain_with_hidden_pricer(coupon: Any) -> bool:
    """Such a coupon has no cap or floor to find, so it needs no other pricer, and can be read as it is."""
    return HIDES_PRICERS and is_plain_ibor(coupon) and failure(coupon.rate) not in _specimens()[1]


def coupon_pricer(coupon: Any) -> Any:
    """The pricer of a coupon on an Ibor index, or None if it has none."""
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
    """A coupon's rate in the market as it stands, where there is no `deepUpdate` to drop the cached one."""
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
