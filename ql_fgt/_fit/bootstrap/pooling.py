"""Keeping every piece's variance positive, by a smooth form of pooling adjacent violators.

A piece that would need a negative variance gets next to none. Its swaption is then too dear, and the one before it is
made too cheap, so that their errors, weighted by vega, add up to zero. With an amount of pooling b_j for each piece
after the first, the scales s solve the complementarity problem

    errors(s) = P b,        min(a_j(s), b_j) = 0,

where a_j is the piece's variance over the mean of those before it, less a floor. Column j of P raises error j and
lowers error j - 1. The minimum has its corner rounded, so that a price has no kink where pooling begins.
"""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.bootstrap.pieces import Pieces
from ql_fgt._fit.smoothing import smooth_min, smooth_step

# This is the floor. It is above zero because a step with no noise at all needs very fine grids.
LEAST_VARIANCE = 1e-3
# The corner is rounded within this distance. A piece whose vol is over 15% of the mean is fitted exactly.
_ROUNDED_WITHIN = 0.02
# Newton's method may take this many steps beyond one for each piece. It usually takes a few.
_MOST_STEPS = 50
_SOLVED = 1e-12


class Scales(NamedTuple):
    """A solution (s, b) for one trade, or tables of solutions with a row for each trade."""

    scales: Floats  # (pieces,) s, the multiple of each piece's variance
    pooling: Floats  # (pieces - 1,) b, the amounts of pooling


class PooledSystems:
    """The complementarity problems of several trades, given tables of their pieces' unscaled variances and vegas.

    Few trades need any pooling. So all are first solved together as linear systems, and then those few one by one.
    """

    def __init__(self, pieces: Pieces, variances: Floats, vegas: Floats) -> None:
        self._pieces, self._variances, self._vegas = pieces, variances, vegas
        self._totals = pieces.ends * variances
        self._totals[:, 1:] -= pieces.ends[:, :-1] * variances[:, 1:]
        self._padding = ~pieces.is_real[:, :, None] * np.eye(pieces.is_real.shape[1])

    def solve(self, jacobian: Floats, wanted: Floats) -> Scales:
        """Return the solutions for targets whose errors are  jacobian @ scales - wanted."""
        matrices = self._pieces.means(jacobian) + self._padding
        # Far from the solution, no step may take all the variance.
        wanted = np.maximum(self._pieces.means(wanted), LEAST_VARIANCE)
        found = Scales(_solved(matrices, wanted), np.zeros((len(wanted), wanted.shape[1] - 1)))
        for trade in self._near_floor(found.scales):
            count = self._pieces.counts[trade]
            found.scales[trade, :count], found.pooling[trade, : count - 1] = self._problem(trade).solve(
                matrices[trade, :count, :count], wanted[trade, :count], found.scales[trade, :count]
            )
        return found

    def adjoint(self, jacobian: Floats, found: Scales, by_scale: Floats) -> tuple[Floats, Floats]:
        """Carry a gradient to the solutions' scales back to the pieces' errors, and to the logs of their vegas."""
        matrices = self._pieces.means(jacobian) + self._padding
        by_error, by_log_vega = -_solved(matrices.swapaxes(1, 2), by_scale), np.zeros_like(by_scale)
        for trade in self._near_floor(found.scales):
            count = self._pieces.counts[trade]
            own = Scales(found.scales[trade, :count], found.pooling[trade, : count - 1])
            by_error[trade, :count], by_log_vega[trade, :count] = self._problem(trade).adjoint(
                matrices[trade, :count, :count], own, by_scale[trade, :count]
            )
        return by_error, by_log_vega

    def _near_floor(self, scales: Floats) -> set[int]:
        """Return the trades that have a piece whose slack a lies inside the rounded corner, or below it."""
        means = (self._totals * scales).cumsum(axis=1) / self._pieces.ends
        slack, _ = _slack((self._variances * scales)[:, 1:], means[:, :-1])
        return set((self._pieces.is_real[:, 1:] & ~(slack >= _ROUNDED_WITHIN)).nonzero()[0].tolist())

    def _problem(self, trade: int) -> "_Pooling":
        """Return the complementarity problem of one trade, without the padding."""
        own = trade, slice(self._pieces.counts[trade])
        return _Pooling(self._variances[own], self._pieces.ends[own], self._vegas[own])


def _solved(matrices: Floats, vectors: Floats) -> Floats:
    """Return the solution x of  A x = v  for each trade's matrix and vector, shape (trades, pieces)."""
    return np.asarray(np.linalg.solve(matrices, vectors[:, :, None])[:, :, 0], float)


def _slack(variances: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Return each piece's slack a = variance / mean - floor, and the absolute values of the means.

    A mean can be negative on the way to a solution.
    """
    sizes = np.maximum(np.abs(means), 1e-300)
    return (variances - LEAST_VARIANCE * means) / sizes, sizes


class _Pooling:
    """One trade's problem, for pieces that have these unscaled variances a year, end times and vegas."""

    def __init__(self, variances: Floats, ends: Floats, vegas: Floats) -> None:
        lengths, later = np.diff(ends, prepend=0.0), np.arange(1, len(ends))
        self._variances, self._vegas = variances, vegas
        # This matrix takes the scales to the mean variance before each piece.
        self._means = np.tri(len(later), len(ends)) * (lengths * variances) / ends[:-1, None]
        self._sizes = (lengths / ends)[1:]  # With these sizes, a unit of b moves its a by about 1.
        self._shares = vegas[:-1] / (vegas[:-1] + vegas[1:])
        self._to_errors = np.zeros((len(ends), len(later)))
        self._to_errors[later, later - 1] = self._sizes * self._shares
        self._to_errors[later - 1, later - 1] = -self._sizes * vegas[1:] / (vegas[:-1] + vegas[1:])

    def solve(self, jacobian: Floats, wanted: Floats, unpooled: Floats) -> Scales:
        """Return the solution for errors that are  jacobian @ scales - wanted,  and so are zero at `unpooled`."""
        found = Scales(unpooled, np.zeros(len(wanted) - 1))
        for _ in range(_MOST_STEPS + len(wanted)):
            slack, _ = self._slack(found.scales)
            corners = found.pooling + smooth_min(slack - found.pooling, 0.0, _ROUNDED_WITHIN)
            gaps = jacobian @ found.scales - wanted - self._to_errors @ found.pooling
            step = np.linalg.solve(self._matrix(jacobian, found), np.append(gaps, corners))
            found = Scales(found.scales - step[: len(wanted)], found.pooling - step[len(wanted) :])
            if np.abs(jacobian @ step[: len(wanted)]).max() < _SOLVED:
                break
        is_pooled = self._slack(found.scales)[0] - found.pooling < _ROUNDED_WITHIN
        return found._replace(pooling=is_pooled * found.pooling)

    def adjoint(self, jacobian: Floats, found: Scales, by_scale: Floats) -> tuple[Floats, Floats]:
        """Carry a gradient to the solution's scales back to the errors there, and to the logs of the vegas."""
        padded = np.append(by_scale, np.zeros(len(found.pooling)))
        by_error = -np.linalg.solve(self._matrix(jacobian, found).T, padded)[: len(by_scale)]
        by_share = -(by_error[1:] + by_error[:-1]) * self._sizes * found.pooling
        by_log_ratio = by_share * self._shares * self._vegas[1:] / (self._vegas[:-1] + self._vegas[1:])
        return np.asarray(by_error, float), np.diff(by_log_ratio, prepend=0.0, append=0.0)

    def _slack(self, scales: Floats) -> tuple[Floats, Floats]:
        """Return the module's `_slack` for this trade's pieces after the first, at these scales."""
        return _slack((self._variances * scales)[1:], self._means @ scales)

    def _matrix(self, jacobian: Floats, found: Scales) -> Floats:
        """Return the Jacobian of both sets of equations to (s, b)."""
        slack, means = self._slack(found.scales)
        by_pooling = smooth_step(slack - found.pooling, -_ROUNDED_WITHIN, _ROUNDED_WITHIN)
        # The derivative of a matters at a solution only inside the rounded corner. Clipping a to that range keeps
        # Newton's method stable far from the solution, and changes nothing at it.
        ratios = LEAST_VARIANCE + np.clip(slack, 0.0, _ROUNDED_WITHIN)
        by_scale = (np.diag(self._variances)[1:] - ratios[:, None] * self._means) / means[:, None]
        return np.block(
            [[jacobian, -self._to_errors], [(1 - by_pooling)[:, None] * by_scale, np.diag(by_pooling)]]
        )
