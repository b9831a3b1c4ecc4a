"""Notes the pricers that coupons are given, on releases whose bindings do not show them."""

from typing import Any

import QuantLib as ql

from ql_fgt._plugin.patches.registry import Original, patch
from ql_fgt._readers.bindings import native
from ql_fgt._readers.hidden_pricers import note_no_pricer, note_pricer
from ql_fgt._readers.notifications import note_pause
from ql_fgt._readers.releases import HIDES_PRICERS


def _set_pricer(original: Original, *args: Any, **kwargs: Any) -> None:
    try:
        note_pricer(original, *args, **kwargs)
    finally:
        note_pause()  # before 1.42 a coupon that had no pricer tells nobody


if HIDES_PRICERS:
    patch(ql.CappedFlooredCoupon, "__init__")(note_no_pricer)
    patch(ql.CappedFlooredCoupon, "setPricer")(_set_pricer)
    patch(ql.FloatingRateCoupon, "setPricer")(_set_pricer)
    patch(native, "setCouponPricer")(_set_pricer)  # the raw one, which a name imported earlier calls too
