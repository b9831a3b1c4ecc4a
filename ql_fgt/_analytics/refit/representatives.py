"""For each target, the standard swap that has the value and the first two derivatives of what the right delivers.

The state moves along one direction: that in which it is expected to go with the bond of the last payment. A term
then moves as exp(-b y) against the bond of the swap's start, so on the forward curve the value and its derivatives
are the moments  m_i = sum(value * b**i),  i = 0, 1, 2.  With f and a those of a floating leg and of an annuity,

    m = nominal * (f - rate * a)

gives the nominal, the rate and the end. Between two periods' ends the last period has a share of the nominal, so
that all three follow the market smoothly. The end is where  det[m, f, a] = 0,  a quadratic in that share.
"""

import numpy as np

from ql_fgt._analytics.refit.linearised import LinearisedFlows
from ql_fgt._analytics.refit.loadings import loadings_to, term_loadings
from ql_fgt._analytics.refit.swaps import CurveGradient, Parts, SwapGradient, Swaps
from ql_fgt._analytics.refit.targets import StandardSwaps, Targets, deliveries, sums_by
from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.factors import FactorModel

_NOTICEABLE_GAP = 0.01  # in the second derivative, relative to the representative's
_ROUNDING = 1e-10
_FARTHEST_RATE = 10.0  # what a right with no first derivative gets, whose rate would be infinite


class RepresentativeSwaps:
    """`unmatched` marks those that would have to be longer or shorter than any standard swap."""

    def __init__(
        self, contract: Contract, targets: Targets, standard: StandardSwaps, model: FactorModel
    ) -> None:
        self._legs, self._lengths, self._model = targets.legs, standard.lengths, model
        self._times, self._rows = targets.times, np.arange(len(targets.rights))
        last_bond = loadings_to(model, self._times, standard.starts + standard.lives)
        self._start_bond = loadings_to(model, self._times, standard.starts)
        direction = np.einsum(
            "kij,kj->ki", model_chain(model, self._times).state, last_bond - self._start_bond
        )
        variances = (direction * (last_bond - self._start_bond)).sum(axis=1, keepdims=True)
        self._direction = direction / np.maximum(variances, 1e-300)  # so that b is about 1 for the last bond

        self._trade = LinearisedFlows(contract, model)
        self._trade_entries = target, term = deliveries(self._trade.flows, targets.rights)
        self._trade_powers = self._powers(self._trade.flows, target, term)
        moments = _sums(target, self._trade.flows.value[term, None] * self._trade_powers, len(self._rows))

        target, term = deliveries(self._legs.flows, self._rows)
        powers = self._powers(self._legs.flows, target, term)
        cells, values = (
            target * self._lengths.shape[1] + self._legs.period[term],
            self._legs.flows.value[term],
        )
        floating, annuity = (
            _sums(cells, (part[term] * values)[:, None] * powers, self._lengths.size).reshape(
                len(moments), -1, 3
            )
            for part in (self._legs.floating, self._legs.annuity)
        )
        self._choose_ends(moments, floating, annuity, standard.lives)

        kept = self._legs.period[term] <= self._period[target]
        target, term, self._leg_powers = target[kept], term[kept], powers[kept]
        self._in_last_period = self._legs.period[term] == self._period[target]
        self._shares = shares = np.where(self._in_last_period, self._share[target], 1.0)
        self.swaps = Swaps(
            self._legs.flows,
            target,
            term,
            Parts(shares * self._legs.floating[term], shares * self._legs.annuity[term], np.zeros(len(term))),
            rate=self._rate,
            length=self._lengths[self._rows, self._period] - (1 - self._share) * self._last_length,
            nominal=contract.owners[targets.rights] * self._nominal,
        )

    def _powers(self, flows: Flows, target: Ints, term: Ints) -> Floats:
        """(1, b, b**2) for each entry."""
        loading = (
            term_loadings(self._model, self._times[target], flows, term).total - self._start_bond[target]
        )
        return np.vander((loading * self._direction[target]).sum(axis=1), 3, increasing=True)

    def _choose_ends(self, moments: Floats, floating: Floats, annuity: Floats, lives: Floats) -> None:
        """`floating` and `annuity` hold each period's moments, in shape (targets, periods, 3)."""
        rows, lengths = self._rows, self._lengths
        floats, annuities = floating.cumsum(axis=1), annuity.cumsum(axis=1)
        allowed, gaps = lengths > 0, _matched(moments[:, None], floats, annuities)[2]
        crosses = np.zeros_like(allowed)
        crosses[:, 1:] = allowed[:, 1:] & allowed[:, :-1] & ((gaps[:, 1:] > 0) != (gaps[:, :-1] > 0))
        # Of several solutions, that nearest to the trade's own end. Failing any, the shortest or the longest swap.
        shortest, longest = allowed.argmax(axis=1), lengths.shape[1] - 1 - allowed[:, ::-1].argmax(axis=1)
        edge = np.where(np.abs(gaps[rows, shortest]) <= np.abs(gaps[rows, longest]), shortest, longest)
        solves = crosses.copy()
        solves[rows, shortest] = np.abs(gaps[rows, shortest]) <= _ROUNDING * np.abs(moments[:, 2])
        nearest = np.where(solves, np.abs(lengths - lives[:, None]), np.inf).argmin(axis=1)
        self._period = period = np.where(solves.any(axis=1), nearest, edge)
        self._solved = crosses[rows, period]
        self._last_length = np.where(self._solved, lengths[rows, period] - lengths[rows, period - 1], 0.0)

        self._last = last_float, last_annuity = floating[rows, period], annuity[rows, period]
        before = floats[rows, period] - last_float, annuities[rows, period] - last_annuity
        self._share = np.where(self._solved, _share_of_last_period(moments, before, self._last), 1.0)
        self._floating = before[0] + self._share[:, None] * last_float
        self._annuity = before[1] + self._share[:, None] * last_annuity
        self._nominal, fixed, gap = _matched(moments, self._floating, self._annuity)
        self._fixed = fixed
        self._has_rate = np.abs(fixed) < _FARTHEST_RATE * np.abs(self._nominal)
        self._rate = np.divide(
            fixed, self._nominal, out=np.full(len(rows), _FARTHEST_RATE), where=self._has_rate
        )
        self.unmatched = np.abs(gap) > _NOTICEABLE_GAP * np.abs(moments[:, 2] + gap)

    def pulled_back(self, gradient: SwapGradient) -> CurveGradient:
        """By the implicit function theorem on the three equations, whose unknowns are (nominal, fixed, share)."""
        swaps, legs = self.swaps, self._legs
        target, term, values = swaps.target, swaps.term, legs.flows.value[swaps.term]
        by_entry = legs.floating[term] * gradient.parts.floating + legs.annuity[term] * gradient.parts.annuity
        by_share = (
            swaps.totals(self._in_last_period * by_entry * values) + gradient.length * self._last_length
        )
        nominal = np.where(self._nominal == 0, 1.0, self._nominal)
        by_fixed = self._has_rate * gradient.rate / nominal
        fixed = self._fixed

        last = self._nominal[:, None] * self._last[0] - fixed[:, None] * self._last[1]
        transposed = np.stack([self._floating, -self._annuity, last], axis=1)
        transposed[~self._solved, 2] = (0.0, 0.0, 1.0)  # the end stands still, and the third equation is void
        by_unknowns = np.stack([-by_fixed * self._rate, by_fixed, self._solved * by_share], axis=1)
        by_moments = np.linalg.solve(transposed, by_unknowns[:, :, None])[:, :, 0]

        sizes = self._nominal[target] * legs.floating[term] - fixed[target] * legs.annuity[term]
        by_match = self._shares * sizes * (self._leg_powers * by_moments[target]).sum(axis=1)
        by_legs = swaps.by_value(gradient) - sums_by(term, by_match, len(legs.flows.value))
        target, term = self._trade_entries
        by_entry = (self._trade_powers * by_moments[target]).sum(axis=1)
        by_trade = sums_by(term, by_entry, len(self._trade.flows.value))
        return CurveGradient(by_legs, *self._trade.pulled_back(by_trade))


def _sums(cells: Ints, rows: Floats, count: int) -> Floats:
    return np.stack([sums_by(cells, column, count) for column in rows.T], axis=1)


def _matched(moments: Floats, floating: Floats, annuity: Floats) -> tuple[Floats, Floats, Floats]:
    """The nominal, and nominal * rate, that match the first two moments; and the excess in the third."""
    (m0, m1, m2), (f0, f1, f2), (a0, a1, a2) = (
        np.moveaxis(part, -1, 0) for part in (moments, floating, annuity)
    )
    determinant = f0 * a1 - f1 * a0
    determinant = np.where(determinant == 0, np.inf, determinant)  # a swap with no period yet
    nominal, fixed = (m0 * a1 - m1 * a0) / determinant, (m0 * f1 - m1 * f0) / determinant
    return nominal, fixed, nominal * f2 - fixed * a2 - m2


def _share_of_last_period(
    moments: Floats, before: tuple[Floats, Floats], last: tuple[Floats, Floats]
) -> Floats:
    """The root of  det[m, f, a] = constant + linear * share + square * share**2  that lies in [0, 1]."""

    def determinant(floating: Floats, annuity: Floats) -> Floats:
        return np.asarray((moments * np.cross(floating, annuity)).sum(axis=1))

    constant, square = determinant(*before), determinant(*last)
    linear = determinant(before[0], last[1]) + determinant(last[0], before[1])
    slope = np.copysign(np.sqrt(np.maximum(linear**2 - 4 * constant * square, 0.0)), linear + square)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip(np.nan_to_num(-2 * constant / (linear + slope)), 0.0, 1.0)
