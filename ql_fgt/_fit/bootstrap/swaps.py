"""Each target's swap as a sum of terms, and the way back from a gradient to those terms."""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.bootstrap.targets import OwnSwaps, Targets, deliveries, joined, sums_by
from ql_fgt._model.contract import Contract, Flows


class Parts(NamedTuple):
    """Something for each entry's part in the floating leg, in the annuity, and in the floating leg's spread."""

    floating: Floats
    annuity: Floats
    margin: Floats


class Swaps(NamedTuple):
    """Payer swaps of unit nominal, worth  floating - rate * annuity.  Entry e is a term of one target's swap."""

    flows: Flows
    target: Ints  # (entries,)
    term: Ints  # (entries,) in `flows`
    weights: Parts  # (entries,) how much of the term's value each part has
    rate: Floats  # (targets,) the deal's fixed rate
    length: Floats  # (targets,) in years
    nominal: Floats  # (targets,) what the right stands for; negative for a receiver

    def values(self) -> Parts:
        values = self.flows.value[self.term]
        return Parts._make(weight * values for weight in self.weights)

    def totals(self, by_entry: Floats) -> Floats:
        return sums_by(self.target, by_entry, len(self.rate))

    def by_value(self, gradient: "SwapGradient") -> Floats:
        """The gradient to `flows.value`, with the weights held still."""
        by_entry = np.multiply(self.weights, gradient.parts).sum(axis=0)
        return sums_by(self.term, by_entry, len(self.flows.value))


class SwapGradient(NamedTuple):
    """To `Swaps.values()`, and to each swap's rate and length."""

    parts: Parts
    rate: Floats
    length: Floats


class CurveGradient(NamedTuple):
    """To all that the swaps take from the curves."""

    legs: Floats  # to the values of `Targets.legs`
    flows: Floats  # to those of `Contract.flows`
    coupons: Floats  # to the delivered coupons' `market_values`
    oas: float = 0.0  # with the contract's values held still


class DeliveredSwaps:
    """The plain swaps that the rights deliver: the contract's own flows, with the fixed coupons taken out."""

    def __init__(self, contract: Contract, targets: Targets, own: OwnSwaps) -> None:
        self._contract, self._own, legs = contract, own, targets.legs
        self._leg_count = len(legs.flows.value)
        leg_target, leg_term = deliveries(legs.flows, np.arange(len(targets.rights)))
        target, term = deliveries(contract.flows, targets.rights)
        floating, absent = np.exp(own.oas * contract.flows.payment[term]) / own.nominal, np.zeros(len(term))
        self.swaps = Swaps(
            joined(legs.flows, contract.flows),
            np.concatenate([leg_target, target]),
            np.concatenate([leg_term, self._leg_count + term]),
            Parts(
                np.concatenate([legs.floating[leg_term], floating]),
                np.concatenate([legs.annuity[leg_term], absent]),
                np.concatenate([legs.margin[leg_term], absent]),
            ),
            rate=np.full(len(targets.rights), own.rate),
            length=own.lengths,
            nominal=np.full(len(targets.rights), own.nominal),
        )
        self.unmatched = np.zeros(len(targets.rights), bool)

    def pulled_back(self, gradient: SwapGradient) -> CurveGradient:
        by_legs, by_flows = np.split(self.swaps.by_value(gradient), [self._leg_count])
        flows, coupons = self._contract.flows, self._contract.coupons
        by_oas = float(by_flows @ (flows.value * flows.payment))
        return CurveGradient(
            by_legs, by_flows, np.zeros(sum(coupon.market_size for coupon in coupons)), by_oas
        )
