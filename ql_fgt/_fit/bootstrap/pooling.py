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
from ql_fgt._fit.bootstrap.smoothing import smooth_min, smooth_step

LEAST_VARIANCE = 1e-3  # the floor: a step with no noise at all needs very fine grids
_ROUNDED_WITHIN = 0.02  # of the corner; a piece whose vol is over 15% of the mean is fitted exactly
_MOST_STEPS = 50  # beyond one for each piece; Newton's method takes a few
_SOLVED = 1e-12


class Scales(NamedTuple):
    scales: Floats  # (pieces,) of the variances
    pooling: Floats  # (pieces - 1,) b


class Pooling:
    """The problem for pieces that have these unscaled variances a year, end times and vegas."""

    def __init__(self, variances: Floats, ends: Floats, vegas: Floats) -> None:
        lengths, later = np.diff(ends, prepend=0.0), np.arange(1, len(ends))
        self._variances, self._vegas = variances, vegas
        self._means = np.tri(len(later), len(ends)) * (lengths * variances) / ends[:-1, None]  # to scales
        self._sizes = (lengths / ends)[1:]  # so that a unit of b moves its a by about 1
        self._shares = vegas[:-1] / (vegas[:-1] + vegas[1:])
        self._to_errors = np.zeros((len(ends), len(later)))
        self._to_errors[later, later - 1] = self._sizes * self._shares
        self._to_errors[later - 1, later - 1] = -self._sizes * vegas[1:] / (vegas[:-1] + vegas[1:])

    def solve(self, jacobian: Floats, wanted: Floats) -> Scales:
        """Return the solution for errors that are  jacobian @ scales - wanted."""
        # Far from the solution, no step may take all the variance.
        wanted = np.maximum(wanted, LEAST_VARIANCE)
        found = Scales(np.linalg.solve(jacobian, wanted).astype(float), np.zeros(len(wanted) - 1))
        if (self._room(found.scales)[0] >= _ROUNDED_WITHIN).all():
            return found
        for _ in range(_MOST_STEPS + len(wanted)):
            room, _ = self._room(found.scales)
            corners = found.pooling + smooth_min(room - found.pooling, 0.0, _ROUNDED_WITHIN)
            gaps = jacobian @ found.scales - wanted - self._to_errors @ found.pooling
            step = np.linalg.solve(self._matrix(jacobian, found), np.append(gaps, corners))
            found = Scales(found.scales - step[: len(wanted)], found.pooling - step[len(wanted) :])
            if np.abs(jacobian @ step[: len(wanted)]).max() < _SOLVED:
                break
        is_pooled = self._room(found.scales)[0] - found.pooling < _ROUNDED_WITHIN
        return found._replace(pooling=is_pooled * found.pooling)

    def adjoint(self, jacobian: Floats, found: Scales, by_scale: Floats) -> tuple[Floats, Floats]:
        """Carry a gradient to the solution's scales back to the errors there, and to the logs of the vegas."""
        padded = np.append(by_scale, np.zeros(len(found.pooling)))
        by_error = -np.linalg.solve(self._matrix(jacobian, found).T, padded)[: len(by_scale)]
        by_share = -(by_error[1:] + by_error[:-1]) * self._sizes * found.pooling
        by_log_ratio = by_share * self._shares * self._vegas[1:] / (self._vegas[:-1] + self._vegas[1:])
        return np.asarray(by_error, float), np.diff(by_log_ratio, prepend=0.0, append=0.0)

    def _room(self, scales: Floats) -> tuple[Floats, Floats]:
        """Return a, and its mean variances. A negative one, on the way to a solution, counts by its size."""
        means = self._means @ scales
        sizes = np.maximum(np.abs(means), 1e-300)
        return ((self._variances * scales)[1:] - LEAST_VARIANCE * means) / sizes, sizes

    def _matrix(self, jacobian: Floats, found: Scales) -> Floats:
        """Return the Jacobian of both sets of equations to (s, b)."""
        room, means = self._room(found.scales)
        by_pooling = smooth_step(room - found.pooling, -_ROUNDED_WITHIN, _ROUNDED_WITHIN)
        # At a solution this row counts only for a between 0 and the rounding, so holding it there changes nothing.
        ratios = LEAST_VARIANCE + np.clip(room, 0.0, _ROUNDED_WITHIN)
        by_scale = (np.diag(self._variances)[1:] - ratios[:, None] * self._means) / means[:, None]
        return np.block(
            [[jacobian, -self._to_errors], [(1 - by_pooling)[:, None] * by_scale, np.diag(by_pooling)]]
        )
