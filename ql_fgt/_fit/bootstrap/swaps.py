"""Each target's swap as a sum of terms, and the way back from a gradient to those terms."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints, joined, sums_by
from ql_fgt._base.batches import consecutive_slices
from ql_fgt._fit.bootstrap.targets import OwnSwaps, Targets, deliveries
from ql_fgt._fit.quoted_options import joined_flows
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.shifts import market_values


class Parts(NamedTuple):
    """A number for each entry's part in the floating leg, in the annuity, and in the floating leg's spread."""

    floating: Floats
    annuity: Floats
    margin: Floats


class SwapGradient(NamedTuple):
    """The derivatives of a price to `TargetSwaps.values`, `distance` and `length`."""

    values: Parts
    distance: Floats
    length: Floats


class CurveGradient(NamedTuple):
    """The derivatives of a price to all that the swaps take from the curves."""

    legs: Floats  # to the values of `Targets.legs`
    contract: Floats  # to the contract's `market_values`
    oas: float = 0.0  # to the engine's spread, with the contract's values held still


class TargetSwaps(ABC):
    """Payer swaps of unit nominal, one for each target. Entry e is the term `term[e]` of the swap `target[e]`.

    Attributes:
        values: What each entry adds to the three parts of its swap.
        annuity: Each swap's. This and the rest have shape (targets,).
        fair_rate: The fixed rate at which it is worth nothing.
        forward: That rate net of the floating leg's spread, as vols are quoted.
        distance: The deal's fixed rate less the fair rate.
        length: In years.
        nominal: What the right stands for; negative for a receiver.
        unmatched: True where no standard swap has the second derivative of what the right delivers.
    """

    distance: Floats
    length: Floats
    nominal: Floats
    unmatched: NDArray[np.bool_]

    def __init__(self, flows: Flows, target: Ints, term: Ints, weights: Parts, count: int) -> None:
        self.flows, self.target, self.term, self._weights, self._count = flows, target, term, weights, count
        self.values = Parts._make(weight * flows.value[term] for weight in weights)
        floating, self.annuity, margin = map(self.totals, self.values)
        self.fair_rate, self.forward = floating / self.annuity, (floating - margin) / self.annuity

    def totals(self, by_entry: Floats) -> Floats:
        return sums_by(self.target, by_entry, self._count)

    @abstractmethod
    def adjoint(self, gradient: SwapGradient) -> CurveGradient:
        """Carry a gradient back to the curves."""

    def _by_flow(self, by_values: Parts) -> Floats:
        """Return the gradient to `flows.value`, with the entries' weights held still."""
        return sums_by(self.term, np.multiply(self._weights, by_values).sum(axis=0), len(self.flows.value))


class JoinedSwaps:
    """Several trades' `TargetSwaps` laid end to end, with the same attributes.

    Attributes:
        targets_of: Where each trade's targets lie.
    """

    def __init__(self, trades: Sequence[TargetSwaps]) -> None:
        self._trades = trades
        self.targets_of = consecutive_slices(len(swaps.annuity) for swaps in trades)
        self._entries_of = consecutive_slices(len(swaps.term) for swaps in trades)
        terms_of = consecutive_slices(len(swaps.flows.value) for swaps in trades)
        self.flows = joined_flows(*(swaps.flows for swaps in trades))
        self.target = joined([s.target + own.start for s, own in zip(trades, self.targets_of, strict=True)])
        self.term = joined([s.term + own.start for s, own in zip(trades, terms_of, strict=True)])
        self.values = Parts._make(map(joined, zip(*(swaps.values for swaps in trades), strict=True)))
        by_target = (
            (s.annuity, s.fair_rate, s.forward, s.distance, s.length, s.nominal, s.unmatched) for s in trades
        )
        (
            self.annuity,
            self.fair_rate,
            self.forward,
            self.distance,
            self.length,
            self.nominal,
            self.unmatched,
        ) = map(joined, zip(*by_target, strict=True))

    def totals(self, by_entry: Floats) -> Floats:
        return sums_by(self.target, by_entry, len(self.annuity))

    def adjoint(self, gradient: SwapGradient) -> list[CurveGradient]:
        """Carry a gradient back to each trade's curves."""
        by_values, by_distance, by_length = gradient
        return [
            swaps.adjoint(
                SwapGradient(
                    Parts._make(part[entries] for part in by_values), by_distance[own], by_length[own]
                )
            )
            for swaps, own, entries in zip(self._trades, self.targets_of, self._entries_of, strict=True)
        ]


class DeliveredSwaps(TargetSwaps):
    """The plain swaps that the rights deliver. A floating leg is the contract's own flows less the fixed coupons."""

    def __init__(self, contract: Contract, targets: Targets, own: OwnSwaps) -> None:
        self._contract, legs, count = contract, targets.legs, len(targets.rights)
        self._leg_count = len(legs.flows.value)
        leg_target, leg_term = deliveries(legs.flows, np.arange(count))
        target, term = deliveries(contract.flows, targets.rights)
        floating = np.exp(own.oas * contract.flows.payment[term]) / own.nominals[target]
        absent = np.zeros(len(term))
        weights = Parts(
            np.concatenate([legs.floating[leg_term], floating]),
            np.concatenate([legs.annuity[leg_term], absent]),
            np.concatenate([legs.margin[leg_term], absent]),
        )
        super().__init__(
            joined_flows(legs.flows, contract.flows),
            np.concatenate([leg_target, target]),
            np.concatenate([leg_term, self._leg_count + term]),
            weights,
            count,
        )
        self.distance, self.length, self.nominal = own.rates - self.fair_rate, own.lengths, own.nominals
        self.unmatched = np.zeros(count, bool)

    def adjoint(self, gradient: SwapGradient) -> CurveGradient:
        by_floating, by_annuity, by_margin = gradient.values
        by_fair_floating = (-gradient.distance / self.annuity)[self.target]
        by_values = Parts(
            by_floating + by_fair_floating,
            by_annuity - by_fair_floating * self.fair_rate[self.target],
            by_margin,
        )
        by_flow = self._by_flow(by_values)
        by_legs, by_flows = by_flow[: self._leg_count], by_flow[self._leg_count :]
        flows = self._contract.flows
        by_oas = float(by_flows @ (flows.value * flows.payment))
        return CurveGradient(by_legs, market_gradient(self._contract, by_flows), by_oas)


def market_gradient(contract: Contract, by_delivered: Floats) -> Floats:
    """Return a gradient to the contract's `market_values`, from one to the flows that its rights deliver.

    Any further entries are those to the delivered coupons, which come next among the values.
    """
    gradient, held = np.zeros(len(market_values(contract))), len(contract.held.value)
    gradient[held : held + len(by_delivered)] = by_delivered
    return gradient
