"""The one contract type: rights to exercise, and the cash flows that each delivers.

Times are on the model curve's clock. Today's curves enter only through the present values and forwards
stored here. Write p(t, T) for the model's bond price P(t, T) over its forward price P(0, T) / P(0, t), and

    ratio(t) = p(t, start) / p(t, end)

for the factor by which a floating period's growth, 1 + rate * length, has moved from today's forward.
"""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints

HOLDER, ISSUER = 1, -1


class Flows(NamedTuple):
    """Linear terms, each of shape (terms,).

    At time t a term is worth  value * p(t, payment) * ratio(t)**power / P(0, t).  A known amount has power 0.
    """

    value: Floats  # present value today, signed, in currency
    payment: Floats
    start: Floats
    end: Floats
    power: Floats
    # This is the time at which the ratio is set, and it equals `end` for a rate that compounds overnight. No price
    # depends on it, so a vanilla swap has `start` here unless it is read `with_fixings`.
    fixing: Floats
    first: Ints  # The rights first to last, both included, deliver the term.
    last: Ints


_NO_FLOATS, _NO_INTS = np.empty(0), np.empty(0, dtype=np.int64)
NO_FLOWS = Flows(_NO_FLOATS, _NO_FLOATS, _NO_FLOATS, _NO_FLOATS, _NO_FLOATS, _NO_FLOATS, _NO_INTS, _NO_INTS)

# What a part of a coupon pays on a rate R, for a strike K:  R - K,  max(R - K, 0),  max(K - R, 0),  and 1 if R > K.
LINEAR, CALL, PUT, DIGITAL = range(4)


class Parts(NamedTuple):
    """A piecewise linear function of a rate, as a sum of parts with one kink or jump each. Shapes are (parts,)."""

    weight: Floats  # present value today of one unit paid, signed, in currency
    strike: Floats
    kind: Ints


class RateTerms(NamedTuple):
    """A rate at time t: a floating leg over an annuity, or a sum of such ratios. Shapes are (terms,).

    Each leg and each annuity is a sum of terms  value * p(t, bond) * ratio(t)**power,  as in `Flows`.
    """

    value: Floats
    bond: Floats
    start: Floats
    end: Floats
    power: Floats
    # Sum s has the terms offsets[s]:offsets[s + 1]. Each floating leg is followed by its annuity.
    offsets: Ints


class Resets(NamedTuple):
    """When a rate is set: once, or in several steps if it compounds. Shapes are (resets,).

    With several resets the rate depends on one ratio, that of its first term, and each reset sets a piece of it.
    """

    fixing: Floats  # not decreasing, not negative
    start: Floats  # where each piece starts


class ParYield(NamedTuple):
    """Cash settlement at a swap rate S, which pays

    (S - strike) * sum(accruals * (1 + S / frequency)**(-frequency * times)).
    """

    strike: float
    frequency: float
    accruals: Floats
    times: Floats


NO_PAR_YIELD = ParYield(0.0, 1.0, _NO_FLOATS, _NO_FLOATS)


class Observation(NamedTuple):
    """A coupon's rate as the market quotes it. Days are QuantLib's serial numbers."""

    first_day: int  # This is the first day on which any part of the rate is set. It may be in the past.
    last_day: int
    payment_day: int
    tenors: tuple[float, ...]  # Each ratio of the rate has a tenor, in years.
    gearings: tuple[float, ...]  # Each ratio is this many times the quoted rate.
    # These are the figures of the coupon's own pricer, if they are to be used.
    readings: Floats | None = None


class Coupon(NamedTuple):
    """A payment that is a function of a rate on its fixing day, and cannot be written as a sum of `Flows`.

    At time t it is worth  p(t, payment) / P(0, t)  times the expectation of its parts, under the measure of the bond
    that matures on the payment day. Caplets, CMS coupons and each day of a range accrual are all of this type.
    """

    parts: Parts
    rate: RateTerms
    resets: Resets
    payment: float
    first: int  # The rights first to last, both included, deliver the coupon.
    last: int
    # If this is True, the rate's expectation is its forward, as for `Flows`, with no convexity adjustment for its
    # payment date. Inside an option, the adjustment is left out only from the last right that delivers the coupon. All
    # the bonds of such a rate mature on the payment date.
    at_forward: bool = False
    # Under par-yield settlement, the parts apply to the settlement amount in place of the rate.
    par_yield: ParYield = NO_PAR_YIELD
    observation: Observation | None = None  # This is None if no market quotes options on the rate.

    @property
    def market_values(self) -> tuple[Floats, Floats, Floats]:
        """Return the arrays that depend on the market: the parts' weights and strikes, and the rate's term values."""
        return self.parts.weight, self.parts.strike, self.rate.value

    @property
    def market_size(self) -> int:
        """Return how many numbers `market_values` holds."""
        return sum(map(len, self.market_values))

    def with_market_values(self, weight: Floats, strike: Floats, value: Floats) -> "Coupon":
        """Return the coupon with these arrays in place of its `market_values`."""
        return self._replace(
            parts=Parts(weight, strike, self.parts.kind), rate=self.rate._replace(value=value)
        )

    def share(self, share: float, first: int, last: int) -> "Coupon":
        """Return `share` times the coupon, delivered by the rights `first` to `last`."""
        weight, strike, kind = self.parts
        return self._replace(parts=Parts(share * weight, strike, kind), first=first, last=last)


class Contract(NamedTuple):
    """An option that ends at its first exercise, plus flows and coupons that are held whatever happens.

    A callable bond holds the straight bond, and its rights deliver the call price less the rest of that bond.
    A swap or cap has no rights. Two rights may share a time if one is the holder's, the other the issuer's,
    and the issuer's delivers at least as much. All arrays are contiguous, float64 or int64.
    """

    times: Floats  # (rights,) not decreasing, not negative
    owners: Ints  # (rights,) HOLDER, who maximises the value, or ISSUER, who minimises it
    flows: Flows
    nominal: float  # The largest nominal is the unit of `tolerance`.
    coupons: tuple[Coupon, ...] = ()
    held: Flows = NO_FLOWS  # Held flows ignore their `first` and `last`.
    cash_settled: bool = False  # Cash settlement affects the exposure, but not the price.
    held_coupons: tuple[Coupon, ...] = ()  # Held coupons ignore their `first` and `last` too.

    @property
    def has_coupons(self) -> bool:
        """Whether the contract delivers or holds any `Coupon`."""
        return bool(self.coupons or self.held_coupons)

    def with_rights(self, kept: Ints) -> "Contract":
        """Return the same contract with only the rights at these increasing indices."""
        if len(kept) == len(self.times):
            return self
        flows, coupons = self.flows, self.coupons
        first, last = np.searchsorted(kept, flows.first), np.searchsorted(kept, flows.last, side="right") - 1
        if coupons:
            listed = kept.tolist()
            coupons = tuple(
                coupon._replace(
                    first=bisect_left(listed, coupon.first), last=bisect_right(listed, coupon.last) - 1
                )
                for coupon in coupons
            )
        return self._replace(
            times=self.times[kept],
            owners=self.owners[kept],
            flows=flows._replace(first=first, last=last),
            coupons=coupons,
        )
