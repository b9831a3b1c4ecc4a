"""The underlying of a `ql.FloatFloatSwaption`."""

from bisect import bisect_right
from typing import Any

from ql_fgt._base.warning import FgtConventionWarning, warn
from ql_fgt._readers.bindings import native
from ql_fgt._readers.market import iso
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.legs import Legs


class FloatFloatLegs(Legs):
    """Two floating legs.

    As in `Gaussian1dFloatFloatSwaptionEngine`, exercise delivers the coupons that fix on or after its date.
    """

    def __init__(self, swap: Any) -> None:
        super().__init__(
            swap, [(swap.leg(number), -1.0 if swap.payer(number) else 1.0) for number in range(2)]
        )
        # For each flow, this is the last day on which an exercise delivers it.
        self._last_days: list[int] = []
        for leg in self._legs:
            coupons = (native.as_floating_rate_coupon(flow.proxy.this) for flow in leg)
            fixings = {
                flow.cutoff: self.dates.serial(coupon.fixingDate())
                for flow, coupon in zip(leg, coupons, strict=True)
                if coupon is not None
            }
            self._last_days += [fixings.get(flow.cutoff, flow.cutoff) for flow in leg]

    def cutoffs(self) -> list[int]:
        return self._last_days

    def add_delivered(self, terms: Terms, days: list[int]) -> None:
        for flow, last_day in zip(self.flows, self._last_days, strict=True):
            count = bisect_right(days, last_day)
            if count < len(days) and days[count] <= flow.cutoff:
                warn(
                    FgtConventionWarning,
                    f"exercise on {iso(days[count])} does not deliver a coupon that has fixed but not started. That "
                    "is QuantLib's convention for a FloatFloatSwaption. For the usual contract, exercise on the fixing "
                    "dates or before",
                )
            if count:
                terms.last = count - 1
                flow.add_to(terms)
