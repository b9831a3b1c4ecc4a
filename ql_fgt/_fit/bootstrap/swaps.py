"""Each target's swap as a sum of terms, and the adjoint that carries a gradient back to those terms."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints, joined, sums_by
from ql_fgt._base.batches import consecutive_slices
from ql_fgt._fit.bootstrap.targets import OwnSwaps, Targets, deliveries
from ql_fgt._fit.quoted_options import joined_flows
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.shifts import market_values

# This is added to the rights of each further trade, so that no two trades share a number.
_RIGHTS_APART = 2**32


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

    legs: Floats  # This is the gradient to the values of `Targets.legs`.
    contract: Floats  # This is the gradient to the contract's `market_values`.
    oas: float = 0.0  # This is the derivative to the engine's spread, with the contract's values held fixed.


class TargetSwaps(ABC):
    """Payer swaps of unit nominal, one for each target of one or more trades, whose targets are laid end to end.

    The swaps are stored as a sparse matrix: entry e is the term `term[e]` of `flows` in the swap `target[e]`.

    Attributes:
        targets_of: The slice of the targets that belongs to each trade.
        weights: The multiple of its term that each entry adds to the three parts of its swap.
        values: Those weights times the term's value.
        annuity: Each swap's annuity. This and the following attributes have the shape (targets,).
        fair_rate: The fixed rate at which the swap is worth nothing.
        forward: That rate net of the floating leg's spread, which is how vols are quoted.
        distance: The deal's fixed rate less the fair rate.
        length: The swap's length in years.
        nominal: The nominal that the right stands for, which is negative for a receiver.
        unmatched: True where no standard swap has the second derivative of what the right delivers.
    """

    distance: Floats
    length: Floats
    nominal: Floats
    unmatched: NDArray[np.bool_]

    def __init__(self, flows: Flows, target: Ints, term: Ints, weights: Parts, counts: Iterable[int]) -> None:
        self.flows, self.target, self.term, self.weights = flows, target, term, weights
        self.targets_of = consecutive_slices(counts)
        self.values = Parts._make(weight * flows.value[term] for weight in weights)
        floating, self.annuity, margin = map(self.totals, self.values)
        self.fair_rate, self.forward = floating / self.annuity, (floating - margin) / self.annuity

    def totals(self, by_entry: Floats) -> Floats:
        """Return the sum of a number over each swap's entries."""
        return sums_by(self.target, by_entry, self.targets_of[-1].stop)

    @abstractmethod
    def adjoint(self, gradient: SwapGradient) -> list[CurveGradient]:
        """Return each trade's gradient to the curves, given a gradient to the swaps."""

    def _by_flow(self, by_values: Parts) -> Floats:
        """Return the gradient to `flows.value`, with the entries' weights held fixed."""
        return sums_by(self.term, np.multiply(self.weights, by_values).sum(axis=0), len(self.flows.value))


class JoinedSwaps(TargetSwaps):
    """Swaps that were built for one trade at a time, laid end to end."""

    def __init__(self, trades: Sequence[TargetSwaps]) -> None:
        self._trades, counts = trades, [len(swaps.annuity) for swaps in trades]
        self._entries_of = consecutive_slices(len(swaps.term) for swaps in trades)
        first_targets = accumulate(counts, initial=0)
        first_terms = accumulate((len(swaps.flows.value) for swaps in trades), initial=0)
        super().__init__(
            joined_flows(*(swaps.flows for swaps in trades)),
            joined([swaps.target + next(first_targets) for swaps in trades]),
            joined([swaps.term + next(first_terms) for swaps in trades]),
            Parts._make(map(joined, zip(*(swaps.weights for swaps in trades), strict=True))),
            counts,
        )
        by_target = ((swaps.distance, swaps.length, swaps.nominal, swaps.unmatched) for swaps in trades)
        self.distance, self.length, self.nominal, self.unmatched = map(joined, zip(*by_target, strict=True))

    def adjoint(self, gradient: SwapGradient) -> list[CurveGradient]:
        found = []
        for swaps, own, entries in zip(self._trades, self.targets_of, self._entries_of, strict=True):
            by_values = Parts._make(part[entries] for part in gradient.values)
            found += swaps.adjoint(SwapGradient(by_values, gradient.distance[own], gradient.length[own]))
        return found


class DeliveredSwaps(TargetSwaps):
    """The plain swaps that some trades' rights deliver, built for all the trades at once.

    A floating leg is the contract's own flows less the fixed coupons. So `flows` holds the terms of every trade's
    `Targets.legs`, followed by those of every contract.
    """

    def __init__(
        self, contracts: Sequence[Contract], targets: Sequence[Targets], own: Sequence[OwnSwaps]
    ) -> None:
        self._contracts, counts = contracts, [len(each.rights) for each in targets]
        parts = [each.legs.flows for each in targets] + [contract.flows for contract in contracts]
        # A term of the legs names its targets by their indices, and a term of a contract by their rights.
        names = [np.arange(count) for count in counts] + [each.rights for each in targets]
        flows, target, term = _joined_deliveries(parts, names)
        target %= sum(
            counts
        )  # Each target was numbered twice: among the legs' targets, then among the contracts'.
        self._terms_of = consecutive_slices(len(part.value) for part in parts)
        leg_count = self._terms_of[len(contracts)].start
        nominals, rates, lengths, oas = zip(*own, strict=True)
        self.nominal, self.length = joined(nominals), joined(lengths)

        leg_entries, weights = term.searchsorted(leg_count), Parts._make(np.zeros((3, len(term))))
        of_legs = ((each.legs.floating, each.legs.annuity, each.legs.margin) for each in targets)
        for weight, by_trade in zip(weights, zip(*of_legs, strict=True), strict=True):
            weight[:leg_entries] = joined(by_trade)[term[:leg_entries]]
        # The market's swaptions are not discounted at the engine's spread, so it is taken out of the contracts' flows.
        swap, payment = target[leg_entries:], flows.payment[term[leg_entries:]]
        weights.floating[leg_entries:] = np.exp(np.repeat(oas, counts)[swap] * payment) / self.nominal[swap]
        super().__init__(flows, target, term, weights, counts)
        self.distance, self.unmatched = joined(rates) - self.fair_rate, np.zeros(sum(counts), bool)

    def adjoint(self, gradient: SwapGradient) -> list[CurveGradient]:
        by_floating, by_annuity, by_margin = gradient.values
        by_fair_floating = (-gradient.distance / self.annuity)[self.target]
        by_values = Parts(
            by_floating + by_fair_floating,
            by_annuity - by_fair_floating * self.fair_rate[self.target],
            by_margin,
        )
        by_flow, by_oas = self._by_flow(by_values), self.flows.value * self.flows.payment
        count = len(self._contracts)
        return [
            CurveGradient(
                by_flow[legs], market_gradient(contract, by_flow[own]), float(by_flow[own] @ by_oas[own])
            )
            for contract, legs, own in zip(
                self._contracts, self._terms_of[:count], self._terms_of[count:], strict=True
            )
        ]


def _joined_deliveries(parts: Sequence[Flows], rights: Sequence[Ints]) -> tuple[Flows, Ints, Ints]:
    """Return the parts laid end to end, and the `deliveries` of each part to its own rights, numbered consecutively."""
    offsets = _RIGHTS_APART * np.arange(len(parts))
    flows, by_term = joined_flows(*parts), offsets.repeat([len(part.value) for part in parts])
    renumbered = flows._replace(first=flows.first + by_term, last=flows.last + by_term)
    return flows, *deliveries(renumbered, joined(rights) + offsets.repeat(list(map(len, rights))))


def market_gradient(contract: Contract, by_delivered: Floats) -> Floats:
    """Return a gradient to the contract's `market_values`, from one to the flows that its rights deliver.

    Any further entries are those to the delivered coupons, which come next among the values.
    """
    gradient, held = np.zeros(len(market_values(contract))), len(contract.held.value)
    gradient[held : held + len(by_delivered)] = by_delivered
    return gradient
