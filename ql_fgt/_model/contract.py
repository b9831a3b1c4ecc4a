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
    # When the ratio is set; equal to `end` for a rate that compounds overnight. No price depends on it, so unless
    # it is read `with_fixings`, a vanilla swap has `start` here.
    fixing: Floats
    first: Ints  # the term is delivered by the rights first to last, both included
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
    offsets: Ints  # sum s has the terms offsets[s]:offsets[s + 1]; a floating leg comes first, and then its annuity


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

    first_day: int  # on which any of the rate is set, be that past or not
    last_day: int
    payment_day: int
    tenors: tuple[float, ...]  # in years, for each ratio of the rate
    gearings: tuple[float, ...]  # each ratio is this many times the quoted rate
    readings: Floats | None = None  # what the coupon's own pricer says, if that is to be used


class Coupon(NamedTuple):
    """A payment that is a function of a rate on its fixing day, and no sum of `Flows`.

    At time t it is worth  p(t, payment) / P(0, t)  times the expectation of its parts, under the measure of the bond
    that matures on the payment day. Caplets, CMS coupons and each day of a range accrual are all of this type.
    """

    parts: Parts
    rate: RateTerms
    resets: Resets
    payment: float
    first: int  # as in `Flows`
    last: int
    # Whether the rate's expectation is its forward, as for `Flows`, with no convexity for when it is paid. In an
    # option that holds from the last right that delivers the coupon. Such a rate's bonds all mature on the payment.
    at_forward: bool = False
    par_yield: ParYield = NO_PAR_YIELD  # with any other, the parts see this amount in place of the rate
    observation: Observation | None = None  # None if no market quotes its options

    @property
    def market_values(self) -> tuple[Floats, Floats, Floats]:
        """The numbers that depend on the market."""
        return self.parts.weight, self.parts.strike, self.rate.value

    @property
    def market_size(self) -> int:
        return sum(map(len, self.market_values))

    def with_market_values(self, weight: Floats, strike: Floats, value: Floats) -> "Coupon":
        return self._replace(
            parts=Parts(weight, strike, self.parts.kind), rate=self.rate._replace(value=value)
        )

    def share(self, share: float, first: int, last: int) -> "Coupon":
        """That share of the coupon, delivered by other rights."""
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
    nominal: float  # the largest nominal: the unit of `tolerance`
    coupons: tuple[Coupon, ...] = ()
    held: Flows = NO_FLOWS  # `first` and `last` mean nothing here
    cash_settled: bool = False  # matters to exposure, not to the price
    held_coupons: tuple[Coupon, ...] = ()  # as `held`

    def with_rights(self, kept: Ints) -> "Contract":
        """The same contract with only the rights at these increasing indices."""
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
