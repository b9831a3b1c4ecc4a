"""The one contract type: rights to exercise, and the cash flows that each delivers.

Times are on the model curve's clock. Today's curves enter only through the present values and forwards
stored here. Write p(t, T) for the model's bond price P(t, T) over its forward price P(0, T) / P(0, t), and

    ratio(t) = p(t, start) / p(t, end)

for the factor by which a floating period's growth, 1 + rate * length, has moved from today's forward.
"""

from typing import Any, NamedTuple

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


class Caplets(NamedTuple):
    """Options on a period's growth, each field but the last three of shape (caplets,).

    At time t one is worth  weight * p(t, payment) * Black(side, forward * ratio(t), strike) / P(0, t),
    with the model's variance of the growth over the resets that are still to come.
    """

    weight: Floats  # present value today of one unit of growth, signed, in currency
    forward: Floats  # today's forward growth
    strike: Floats  # the growth at the cap or floor; positive
    side: Floats  # 1 for a caplet, -1 for a floorlet
    payment: Floats
    start: Floats
    end: Floats
    first: Ints
    last: Ints
    reset_offsets: Ints  # (caplets + 1,) caplet c has the resets reset_offsets[c]:reset_offsets[c + 1]
    reset_fixing: Floats  # (resets,) when each part of the period is set: one for Ibor, daily for overnight
    reset_start: Floats  # (resets,) where each part starts


_NO_FLOATS, _NO_INTS = np.empty(0), np.empty(0, dtype=np.int64)
NO_FLOWS = Flows(_NO_FLOATS, _NO_FLOATS, _NO_FLOATS, _NO_FLOATS, _NO_FLOATS, _NO_FLOATS, _NO_INTS, _NO_INTS)
NO_CAPLETS = Caplets._make([_NO_FLOATS] * 7 + [_NO_INTS] * 2 + [np.zeros(1, np.int64)] + [_NO_FLOATS] * 2)


class Contract(NamedTuple):
    """An option that ends at its first exercise, plus flows and caplets that are held whatever happens.

    A callable bond holds the straight bond, and its rights deliver the call price less the rest of that bond.
    A swap or cap has no rights. Two rights may share a time if one is the holder's, the other the issuer's,
    and the issuer's delivers at least as much. All arrays are contiguous, float64 or int64.
    """

    times: Floats  # (rights,) not decreasing, not negative
    owners: Ints  # (rights,) HOLDER, who maximises the value, or ISSUER, who minimises it
    flows: Flows
    nominal: float  # the largest nominal: the unit of `tolerance`
    caplets: Caplets = NO_CAPLETS
    held: Flows = NO_FLOWS  # `first` and `last` mean nothing here
    targets: Any = None  # the `refit.Targets` of an engine with vols; the induction ignores them
    cash_settled: bool = False  # matters to exposure, not to the price
    held_caplets: Caplets = NO_CAPLETS  # as `held`

    def with_rights(self, kept: Ints) -> "Contract":
        """The same contract with only the rights at these increasing indices."""
        if len(kept) == len(self.times):
            return self

        def renumbered(terms: Flows | Caplets) -> tuple[Ints, Ints]:
            return np.searchsorted(kept, terms.first), np.searchsorted(kept, terms.last, side="right") - 1

        (first, last), (caplet_first, caplet_last) = renumbered(self.flows), renumbered(self.caplets)
        return self._replace(
            times=self.times[kept],
            owners=self.owners[kept],
            flows=self.flows._replace(first=first, last=last),
            caplets=self.caplets._replace(first=caplet_first, last=caplet_last),
        )
