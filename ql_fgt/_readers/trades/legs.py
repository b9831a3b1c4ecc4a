"""The legs of a swap or a plain bond, either as a trade of their own or as the underlying of an option."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import product
from typing import Any

import QuantLib as ql

from ql_fgt._readers.bindings import native
from ql_fgt._readers.coupons.flow import Flow
from ql_fgt._readers.coupons.leg_reader import LegReader
from ql_fgt._readers.market import Dates, Market
from ql_fgt._readers.terms import Terms
from ql_fgt._readers.trades.trade import Reading, Trade, reading_of


class Legs(Trade):
    """Cash flows of any kind, read one by one. `legs` are those of `instrument`, each with its sign."""

    hand_made = False  # This is true if the user built the legs, which may then hold any kind of coupon.

    def __init__(self, instrument: Any, legs: Iterable[tuple[Iterable[Any], float]]) -> None:
        self.dates = Dates()
        self.hand_made = not isinstance(instrument, ql.FixedVsFloatingSwap | ql.NonstandardSwap)
        reader = LegReader(self.dates, uncapped=not self.hand_made)
        self._legs = [reader.describe(leg, sign) for leg, sign in legs]
        if isinstance(instrument, ql.NonstandardSwap | ql.FloatFloatSwap):
            for leg in self._legs:
                _tie_capital_to_coupons(leg)
        self.flows = [flow for leg in self._legs for flow in leg]
        self.indexes = reader.indexes
        self.nominal = _largest_nominal(self.flows)
        # A swaption makes its swap forward every notification, but a lazy coupon does so only once it is calculated. So
        # the coupons of hand-made legs are observed directly.
        parts = [flow.proxy for flow in self.flows] if self.hand_made else [instrument]
        self.observables = [*parts, *self.indexes, *reader.observables]

    def opposite_bounds(self) -> list[tuple[list[int], list[int]]]:
        """Return the period bounds of every pair of a paid and a received leg.

        A leg's bounds are the start days of its coupons with a nonzero nominal, followed by the last end day.
        """
        bounds: dict[float, list[list[int]]] = {-1.0: [], 1.0: []}
        for leg in self._legs:
            if coupons := [flow for flow in leg if flow.nominal]:
                ends = self.dates.serials([native.Coupon_accrualEndDate(flow.proxy.this) for flow in coupons])
                bounds[leg[0].sign].append([*sorted([flow.cutoff for flow in coupons]), max(ends)])
        return list(product(bounds[-1.0], bounds[1.0]))

    def cutoffs(self) -> list[int]:
        """Return, for each flow, the last day on which an exercise delivers it."""
        return [flow.cutoff for flow in self.flows]

    def last_cutoff(self) -> int:
        """Return the last day on which an exercise delivers anything."""
        return max(self.cutoffs(), default=0)

    def add_delivered(self, terms: Terms, days: list[int]) -> None:
        """Add to `terms` the flows that are delivered by rights which take effect on these increasing days."""
        delivered = [flow for flow in self.flows if flow.cutoff >= days[0]] if days else []
        terms.market.expect_payments(flow.payment for flow in delivered)
        for flow in delivered:
            terms.last = bisect_right(days, flow.cutoff) - 1
            flow.add_to(terms)

    def add_due(self, terms: Terms) -> None:
        """Add the flows that QuantLib's discounting engines would count."""
        first_day = terms.market.first_due_day
        for flow in self.flows:
            if flow.payment >= first_day and not flow.trades_ex_coupon(terms.market.cutoffs.ex_coupon_day):
                flow.add_to(terms)

    def read(self, market: Market) -> Reading:
        terms = Terms(market)
        self.add_due(terms)
        return reading_of(Terms(market), terms, [], [], self.nominal)


def swap_legs(swap: Any) -> Legs:
    """Return all the legs of a `ql.Swap`, with the sign -1 on those that are paid."""
    numbers = range(swap.numberOfLegs())
    return Legs(swap, [(swap.leg(number), -1.0 if swap.payer(number) else 1.0) for number in numbers])


def _largest_nominal(flows: list[Flow]) -> float:
    """Return the largest coupon nominal, or else the largest known amount, or else 1."""
    nominal = max([abs(flow.nominal or 0.0) for flow in flows], default=0.0)
    amounts = (abs(flow.proxy.amount()) for flow in flows if type(flow) is Flow)
    return nominal or max(amounts, default=0.0) or 1.0


def _tie_capital_to_coupons(leg: list[Flow]) -> None:
    """Give each capital flow the cutoff of the coupon that is paid on the same day, as `NonstandardSwap` does."""
    cutoffs: dict[int, int] = {}
    for flow in leg:
        if flow.nominal is None:
            flow.cutoff = cutoffs[flow.payment]
        else:
            cutoffs.setdefault(flow.payment, flow.cutoff)
