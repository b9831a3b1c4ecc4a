"""Records the pricers that are set on coupons, in releases whose bindings have no accessor for them."""

from typing import Any

import QuantLib as ql

from ql_fgt._plugin.patches.registry import Original, patch
from ql_fgt._readers.bindings import native
from ql_fgt._readers.hidden_pricers import note_no_pricer, note_pricer
from ql_fgt._readers.notifications import note_pause
from ql_fgt._readers.releases import HIDES_PRICERS


def _set_pricer(original: Original, *args: Any, **kwargs: Any) -> None:
    """Set and record a pricer, and invalidate all cached prices."""
    try:
        note_pricer(original, *args, **kwargs)
    finally:
        note_pause()  # Before QuantLib 1.42, a coupon that had no pricer does not notify its observers.


if HIDES_PRICERS:
    patch(ql.CappedFlooredCoupon, "__init__")(note_no_pricer)
    patch(ql.CappedFlooredCoupon, "setPricer")(_set_pricer)
    patch(ql.FloatingRateCoupon, "setPricer")(_set_pricer)
    # The raw function is wrapped, so that a `setCouponPricer` that was imported earlier is covered too.
    patch(native, "setCouponPricer")(_set_pricer)
