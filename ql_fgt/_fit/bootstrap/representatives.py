"""For each target, the standard swap that has the value and the first two derivatives of what the right delivers.

The state moves along one direction: that in which it is expected to go with the bond of the last payment. A term
then moves as exp(-b y) against the bond of the swap's start, so on the forward curve the value and its derivatives
are the moments  sum(value * b**i),  i = 0, 1, 2.
"""

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.bootstrap.linearised import LinearisedFlows
from ql_fgt._fit.bootstrap.loadings import loadings_to, term_loadings
from ql_fgt._fit.bootstrap.matching import LegMoments, match
from ql_fgt._fit.bootstrap.swaps import CurveGradient, Parts, SwapGradient, Swaps
from ql_fgt._fit.bootstrap.targets import StandardSwaps, Targets, deliveries, sums_by
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.factors import FactorModel


class _Direction:
    """Each target's, scaled so that b is 1 for the bond of its last payment."""

    def __init__(self, model: FactorModel, times: Floats, standard: StandardSwaps) -> None:
        self._model, self._times = model, times
        self._start_bond = loadings_to(model, times, standard.starts)
        last_bond = loadings_to(model, times, standard.starts + standard.lives) - self._start_bond
        moves = np.einsum("kij,kj->ki", model_chain(model, times).state, last_bond)
        self._moves = moves / np.maximum((moves * last_bond).sum(axis=1, keepdims=True), 1e-300)

    def powers(self, flows: Flows, target: Ints, term: Ints) -> Floats:
        """(1, b, b**2) for each entry."""
        loading = term_loadings(self._model, self._times[target], flows, term).total
        b = ((loading - self._start_bond[target]) * self._moves[target]).sum(axis=1)
        return np.vander(b, 3, increasing=True)


class RepresentativeSwaps:
    """`unmatched` marks those that would have to be longer or shorter than any standard swap."""

    def __init__(
        self, contract: Contract, targets: Targets, standard: StandardSwaps, model: FactorModel
    ) -> None:
        self._legs = legs = targets.legs
        rows, lengths = np.arange(len(targets.rights)), standard.lengths
        direction = _Direction(model, targets.times, standard)

        self._trade = LinearisedFlows(contract, model)
        self._trade_entries = target, term = deliveries(self._trade.flows, targets.rights)
        self._trade_powers = direction.powers(self._trade.flows, target, term)
        moments = _moments(target, self._trade.flows.value[term], self._trade_powers, len(rows))

        target, term = deliveries(legs.flows, rows)
        powers = direction.powers(legs.flows, target, term)
        cells = target * lengths.shape[1] + legs.period[term]
        periods = LegMoments._make(
            _moments(cells, (part * legs.flows.value)[term], powers, lengths.size).reshape(len(rows), -1, 3)
            for part in (legs.floating, legs.annuity)
        )
        self._match = found = match(moments, periods, lengths, standard.lives)
        self._last_length = found.solved * (lengths[rows, found.period] - lengths[rows, found.period - 1])
        self.unmatched = found.unmatched

        kept = legs.period[term] <= found.period[target]
        target, term, self._leg_powers = target[kept], term[kept], powers[kept]
        self._in_last_period = legs.period[term] == found.period[target]
        shares = np.where(self._in_last_period, found.share[target], 1.0)
        self.swaps = Swaps(
            legs.flows,
            target,
            term,
            Parts(shares * legs.floating[term], shares * legs.annuity[term], np.zeros(len(term))),
            rate=found.rate,
            length=lengths[rows, found.period] - (1 - found.share) * self._last_length,
            nominal=contract.owners[targets.rights] * found.nominal,
        )

    def pulled_back(self, gradient: SwapGradient) -> CurveGradient:
        swaps, legs, found = self.swaps, self._legs, self._match
        target, term = swaps.target, swaps.term
        by_entry = legs.floating[term] * gradient.parts.floating + legs.annuity[term] * gradient.parts.annuity
        by_share = swaps.totals(self._in_last_period * by_entry * legs.flows.value[term])
        by_moments = found.by_moments(gradient.rate, by_share + gradient.length * self._last_length)

        sizes = found.nominal[target] * swaps.weights.floating - found.fixed[target] * swaps.weights.annuity
        by_match = sizes * (self._leg_powers * by_moments[target]).sum(axis=1)
        by_legs = swaps.by_value(gradient) - sums_by(term, by_match, len(legs.flows.value))

        target, term = self._trade_entries
        by_entry = (self._trade_powers * by_moments[target]).sum(axis=1)
        by_trade = sums_by(term, by_entry, len(self._trade.flows.value))
        return CurveGradient(by_legs, *self._trade.pulled_back(by_trade))


def _moments(cells: Ints, values: Floats, powers: Floats, count: int) -> Floats:
    """Of the entries in each of `count` cells; shape (count, 3)."""
    return np.stack([sums_by(cells, values * column, count) for column in powers.T], axis=1)
