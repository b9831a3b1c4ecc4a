"""A swap's legs: a trade of their own, and what an option delivers."""

from bisect import bisect_right
from typing import Any

import QuantLib as ql

from ql_fgt._base.errors import FgtError
from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.flow import Flow
from ql_fgt._readers.coupons.legs import LegReader
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.trade import Reading, Trade, reading_of


class Legs(Trade):
    """Any swap's cash flows, read one by one."""

    hand_made = False  # whether the legs are a user's own, and so may hold any coupon

    def __init__(self, swap: Any) -> None:
        self.dates = Dates()
        self.hand_made = not isinstance(swap, ql.FixedVsFloatingSwap | ql.NonstandardSwap)
        reader = LegReader(self.dates, uncapped=not self.hand_made)
        self.flows: list[Flow] = []
        for leg in range(swap.numberOfLegs()):
            flows = reader.describe(native.Swap_leg(swap.this, leg), -1.0 if swap.payer(leg) else 1.0)
            if isinstance(swap, ql.NonstandardSwap):
                _tie_capital_to_coupons(flows)
            self.flows += flows
        self.indexes = reader.indexes
        self.nominal = _largest_nominal(self.flows)
        # A swaption has told its swap to pass on every change. A lazy coupon does only once calculated.
        self.observables = [flow.proxy for flow in self.flows] + reader.indexes if self.hand_made else [swap]

    def add_delivered(self, terms: Terms, days: list[int]) -> None:
        """Add what the rights that take effect on these increasing days deliver."""
        for flow in self.flows:
            terms.last = bisect_right(days, flow.cutoff) - 1
            if terms.last >= 0:
                flow.add_to(terms)

    def add_due(self, terms: Terms) -> None:
        """Add the flows that `DiscountingSwapEngine` would count."""
        first_day = terms.market.first_due_day
        for flow in self.flows:
            if flow.payment >= first_day and not flow.trades_ex_coupon(terms.market.reference):
                flow.add_to(terms)

    def read(self, market: Market) -> Reading:
        terms = Terms(market)
        self.add_due(terms)
        if len(terms.caplets().weight):
            raise FgtError("a plain swap with capped or floored coupons is not supported")
        return reading_of(Terms(market), terms, [], [], self.nominal)


def _largest_nominal(flows: list[Flow]) -> float:
    """Of the coupons; failing those, the largest plain amount."""
    nominal = max([abs(flow.nominal or 0.0) for flow in flows], default=0.0)
    amounts = (abs(flow.proxy.amount()) for flow in flows if type(flow) is Flow)
    return nominal or max(amounts, default=0.0) or 1.0


def _tie_capital_to_coupons(leg: list[Flow]) -> None:
    """As in `NonstandardSwap::setupArguments`, capital goes with the coupon that is paid on the same day."""
    cutoffs: dict[int, int] = {}
    for flow in leg:
        if flow.nominal is None:
            flow.cutoff = cutoffs[flow.payment]
        else:
            cutoffs.setdefault(flow.payment, flow.cutoff)
