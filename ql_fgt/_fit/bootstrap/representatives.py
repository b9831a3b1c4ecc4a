"""For each target, the standard swap that has the value and the first two derivatives of what the right delivers.

The state moves along one direction: that in which it is expected to go with the bond of the last payment. A term
then moves as exp(-b y) against the bond of the swap's start, so on the forward curve the value and its derivatives
are the moments  sum(value * b**i),  i = 0, 1, 2.

Under a strong mean reversion b levels off, and the second derivative no longer tells a long swap from a longer one. The
length would then swing with small moves of rates. Two changes to the last moment prevent that, and both fade in with
the reversion. With u the term's maturity over the trade's life, its b**2 becomes

    b * (b + maturity_weight * (u - b)) + overrun_weight * max(u - 1.25, 0)**3.

The same function is applied to the trade and to the swap, so a plain swap still matches itself exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints, sums_by
from ql_fgt._fit.bootstrap.linearised import LinearisedFlows
from ql_fgt._fit.bootstrap.matching import LegMoments, Match
from ql_fgt._fit.bootstrap.scaled_models import scalable
from ql_fgt._fit.bootstrap.swaps import (
    CurveGradient,
    DeliveredSwaps,
    JoinedSwaps,
    Parts,
    SwapGradient,
    TargetSwaps,
)
from ql_fgt._fit.bootstrap.targets import OwnSwaps, StandardSwaps, Targets, deliveries
from ql_fgt._fit.europeans import term_loadings
from ql_fgt._fit.smoothing import smooth_step
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.factors import FactorModel, is_same_model
from ql_fgt._model.shapes import MergedFlows

# Each weight fades out between two values of the slope of b over the last tenth of the trade's life, relative to its
# mean slope. That slope is 0.85 for a reversion of about 0.35 / life, and 0.3 for one of about 2 / life.
# This is enough to outweigh the slope of any market's curve.
_MATURITY_WEIGHT, _MATURITY_SLOPES = 0.2, (0.1, 0.3)
_OVERRUN_WEIGHT, _OVERRUN_SLOPES = 3.0, (0.55, 0.85)  # This is enough to keep a long zero's gamma smooth.
# The overrun starts at this multiple of the trade's life. An ordinary accreter's swap is no longer.
_FREE_LENGTH = 1.25


class _CachedSwaps(NamedTuple):
    """The arguments and the result of a call of `target_swaps` for a single trade."""

    contract: Contract
    targets: Targets
    model: FactorModel
    swaps: TargetSwaps


# A single price asks for its swaps twice: first to know which vols to read, and then to fit to them.
_cached: _CachedSwaps | None = None


def target_swaps(trades: Sequence[tuple[Contract, Targets]], model: FactorModel) -> TargetSwaps:
    """Return the swaps of the targets of some trades, which all have the same `Targets.kind`."""
    global _cached
    if len(trades) > 1:
        return _build_swaps(trades, model)
    (contract, targets), found = trades[0], _cached
    if not (
        found
        and found.contract is contract
        and found.targets is targets
        and is_same_model(found.model, model)
    ):
        _cached = found = _CachedSwaps(contract, targets, model, _build_swaps(trades, model))
    return found.swaps


def _build_swaps(trades: Sequence[tuple[Contract, Targets]], model: FactorModel) -> TargetSwaps:
    """Return the trades' own swaps if their rights deliver plain ones, and otherwise their representatives."""
    contracts, targets = zip(*trades, strict=True)
    if isinstance(targets[0].swaps, OwnSwaps):
        return DeliveredSwaps(contracts, targets, [each.swaps for each in targets])
    model = scalable(model)
    swaps = [
        RepresentativeSwaps(contract, each, each.swaps, model)
        for contract, each in zip(contracts, targets, strict=True)
    ]
    return swaps[0] if len(swaps) == 1 else JoinedSwaps(swaps)


class _Direction:
    """Each target's direction, scaled so that b is 1 for the bond of its last payment."""

    def __init__(self, model: FactorModel, times: Floats, standard: StandardSwaps) -> None:
        self._model, self._times, self._standard = model, times, standard
        self._start_bond = self._bonds(standard.starts)
        last_bond, near_last = (
            self._bonds(standard.starts + share * standard.lives) - self._start_bond for share in (1.0, 0.9)
        )
        moves = np.einsum("kij,kj->ki", model_chain(model, times).state, last_bond)
        self._moves = moves / np.maximum((moves * last_bond).sum(axis=1, keepdims=True), 1e-300)
        last_slope = 10 * (1 - (near_last * self._moves).sum(axis=1))
        self._maturity_weight = _MATURITY_WEIGHT * (1 - smooth_step(last_slope, *_MATURITY_SLOPES))
        self._overrun_weight = _OVERRUN_WEIGHT * (1 - smooth_step(last_slope, *_OVERRUN_SLOPES))

    def _bonds(self, maturities: Floats) -> Floats:
        """Return the loadings on each target's expiry of the bond with its maturity, shape (targets, factors)."""
        zeros = np.zeros(len(maturities))
        return term_loadings(
            self._model, self._times, MergedFlows(zeros, maturities, zeros, zeros, zeros)
        ).total

    def powers(self, flows: Flows, target: Ints, term: Ints) -> tuple[Floats, Floats]:
        """Return each entry's (1, b, b**2), and the part of b that comes from its floating period.

        The third column has the two changes that the module describes.
        """
        entries = MergedFlows._make(column[term] for column in flows[:5])
        loadings, moves = term_loadings(self._model, self._times[target], entries), self._moves[target]
        b = ((loadings.total - self._start_bond[target]) * moves).sum(axis=1)
        maturity = (
            entries.payment - entries.power * (entries.end - entries.start) - self._standard.starts[target]
        )
        blended = b + self._maturity_weight[target] * (maturity / self._standard.lives[target] - b)
        overrun = np.maximum(maturity / self._standard.lives[target] - _FREE_LENGTH, 0.0)
        third = b * blended + self._overrun_weight[target] * overrun**3
        return np.column_stack([np.ones(len(b)), b, third]), (loadings.period * moves).sum(axis=1)


class RepresentativeSwaps(TargetSwaps):
    """The standard swaps that stand for one trade's rights, where those do not deliver plain swaps."""

    def __init__(
        self, contract: Contract, targets: Targets, standard: StandardSwaps, model: FactorModel
    ) -> None:
        self._legs = legs = targets.legs
        count, lengths = len(targets.rights), standard.lengths
        direction = _Direction(model, targets.times, standard)
        self._trade = LinearisedFlows(contract, model)
        self._trade_entries = target, term = deliveries(self._trade.flows, targets.rights)
        values = self._trade.flows.value[term]
        self._trade_powers, by_period = direction.powers(self._trade.flows, target, term)
        moments = _moments(target, values, self._trade_powers, count)
        self._gross_weights = _gross_weights(
            target, values, by_period, term < len(contract.flows.value), count
        )
        gross = sums_by(target, self._gross_weights * values, count)

        self._leg_entries = target, term = deliveries(legs.flows, np.arange(count))
        self._leg_powers, _ = direction.powers(legs.flows, target, term)
        cells = target * lengths.shape[1] + legs.period[term]
        periods = LegMoments._make(
            _moments(cells, (part * legs.flows.value)[term], self._leg_powers, lengths.size).reshape(
                count, -1, 3
            )
            for part in (legs.floating, legs.annuity)
        )
        self._match = match = Match(moments, gross, periods, lengths, standard.lives)

        kept = legs.period[term] <= match.period[target]
        target, term = target[kept], term[kept]
        self._in_last_period = legs.period[term] == match.period[target]
        shares = np.where(self._in_last_period, match.share[target], 1.0)
        weights = Parts(shares * legs.floating[term], shares * legs.annuity[term], np.zeros(len(term)))
        super().__init__(legs.flows, target, term, weights, [count])
        self.distance, self.length, self.unmatched = match.distance, match.length, match.unmatched
        self.nominal = contract.owners[targets.rights] * match.nominal

    def adjoint(self, gradient: SwapGradient) -> list[CurveGradient]:
        legs, term = self._legs, self.term
        by_entry = (
            legs.floating[term] * gradient.values.floating + legs.annuity[term] * gradient.values.annuity
        )
        by_share = self.totals(self._in_last_period * by_entry * legs.flows.value[term])
        by_match = self._match.adjoint(
            gradient.distance, by_share + gradient.length * self._match.last_length
        )

        target, term = self._leg_entries
        by_floating, by_annuity = (
            (leg[target, legs.period[term]] * self._leg_powers).sum(axis=1) for leg in by_match.periods
        )
        by_entry = legs.floating[term] * by_floating + legs.annuity[term] * by_annuity
        by_legs = self._by_flow(gradient.values) + sums_by(term, by_entry, len(legs.flows.value))

        target, term = self._trade_entries
        by_entry = (self._trade_powers * by_match.moments[target]).sum(axis=1)
        by_entry += self._gross_weights * by_match.gross[target]
        by_contract = self._trade.adjoint(sums_by(term, by_entry, len(self._trade.flows.value)))
        return [CurveGradient(by_legs, by_contract)]


def _gross_weights(
    target: Ints, values: Floats, slopes: Floats, is_flow: NDArray[np.bool_], count: int
) -> Floats:
    """Return the derivative to each entry's value of its target's gross slope, which is hypot(F, H).

    F is the sum of the sizes of the floating flows' slopes, and H is the net slope of the flows that hedge options.
    """
    weights = np.where(is_flow, np.sign(values) * np.abs(slopes), slopes)
    flows, hedges = (sums_by(target, weights * values * part, count) for part in (is_flow, ~is_flow))
    return np.asarray(
        weights
        * np.where(is_flow, flows[target], hedges[target])
        / (np.hypot(flows, hedges) + 1e-300)[target]
    )


def _moments(cells: Ints, values: Floats, powers: Floats, count: int) -> Floats:
    """Return the moments of the entries in each of `count` cells, shape (count, 3)."""
    return np.stack([sums_by(cells, values * column, count) for column in powers.T], axis=1)
