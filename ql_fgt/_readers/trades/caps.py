"""Caps, floors and collars."""

from itertools import repeat
from typing import Any

import QuantLib as ql

from ql_fgt._base.warning import FgtConventionWarning, warn
from ql_fgt._readers.coupons.floating import FloatingFlow, Strikes
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.legs import Legs


class CapTrade(Legs):
    """An option on each coupon's rate, gearing and spread included. A collar buys the cap and sells the floor."""

    def __init__(self, cap: Any) -> None:
        super().__init__(cap, [(cap.floatingLeg(), 1.0)])
        caps = repeat(None) if cap.type() == ql.CapFloor.Floor else cap.capRates()
        floors = repeat(None) if cap.type() == ql.CapFloor.Cap else cap.floorRates()
        self._strikes = list(map(Strikes, caps, floors))
        # This is the position in a long floor and a short cap.
        self._quantity = 1.0 if cap.type() == ql.CapFloor.Floor else -1.0

    def add_due(self, terms: Terms) -> None:
        """Add the caplets and floorlets that have not yet been paid."""
        first_day = terms.market.first_due_day
        # QuantLib allows more strikes than coupons.
        for flow, strikes in zip(self.flows, self._strikes, strict=False):
            if flow.payment < first_day:
                continue
            if not isinstance(flow, FloatingFlow):
                # This raises a more specific error if the kind of flow is not supported at all.
                flow.add_to(terms)
                raise flow.refusal("is not a floating coupon: give a cap or floor an Ibor or overnight leg")
            if flow.proxy.gearing() < 0:
                warn(
                    FgtConventionWarning,
                    "under a negative gearing QuantLib's cap is a floor on the coupon's rate, sold, and its "
                    "floor a cap, sold. It is priced so. For options held long, use a positive gearing",
                )
                strikes = Strikes(cap=strikes.floor, floor=strikes.cap)
            flow.add_options(terms, strikes, self._quantity)
