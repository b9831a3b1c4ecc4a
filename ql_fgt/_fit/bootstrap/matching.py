"""The standard swap that has three given moments.

With m the moments, and f and a those of a floating leg and of an annuity,  m = nominal * f - fixed * a  gives the
nominal, the fixed rate times it, and the swap's end. Between two periods' ends the last period has a share of the
nominal, so that all three move smoothly. The end is where  det[m, f, a] = 0,  a quadratic in that share.
"""

from typing import Any, NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints

_NOTICEABLE_GAP = 0.01  # in the third moment, relative to the swap's
_ROUNDING = 1e-10  # of that moment
_FARTHEST_RATE = 10.0  # what a right with no first derivative gets, whose rate would be infinite


class LegMoments(NamedTuple):
    """The last axis holds the three moments."""

    floating: Floats
    annuity: Floats


class Match(NamedTuple):
    """Each field has a row for each target."""

    period: Ints  # the last
    share: Floats  # of the nominal, in that period
    solved: Any  # False where the end is held at that of the shortest or the longest swap
    unmatched: Any  # True where that leaves a gap to speak of
    nominal: Floats
    fixed: Floats
    legs: LegMoments  # of the swap with unit nominal
    last: LegMoments  # of all of its last period

    @property
    def has_rate(self) -> Any:
        return np.abs(self.fixed) < _FARTHEST_RATE * np.abs(self.nominal)

    @property
    def rate(self) -> Floats:
        farthest = np.full(len(self.fixed), _FARTHEST_RATE)
        return np.asarray(np.divide(self.fixed, self.nominal, out=farthest, where=self.has_rate))

    def by_moments(self, by_rate: Floats, by_share: Floats) -> Floats:
        """The gradient to m, by the implicit function theorem. That to f is -nominal times it, and to a, fixed."""
        by_fixed = np.divide(by_rate, self.nominal, out=np.zeros_like(by_rate), where=self.has_rate)
        last = self.nominal[:, None] * self.last.floating - self.fixed[:, None] * self.last.annuity
        transposed = np.stack([self.legs.floating, -self.legs.annuity, last], axis=1)
        transposed[~self.solved, 2] = (0.0, 0.0, 1.0)  # the end stands still, and the third equation is void
        by_unknowns = np.stack([-by_fixed * self.rate, by_fixed, self.solved * by_share], axis=1)
        return np.asarray(np.linalg.solve(transposed, by_unknowns[:, :, None])[:, :, 0], float)


def match(moments: Floats, periods: LegMoments, lengths: Floats, lives: Floats) -> Match:
    """`periods` has shape (targets, periods, 3); `lengths` and `lives` are those of `StandardSwaps`."""
    rows = np.arange(len(moments))
    swaps = LegMoments._make(leg.cumsum(axis=1) for leg in periods)
    period, solved = _last_periods(_two_matched(moments[:, None], swaps)[2], moments, lengths, lives)
    last = LegMoments._make(leg[rows, period] for leg in periods)
    before = LegMoments._make(leg[rows, period] - own for leg, own in zip(swaps, last, strict=True))
    share = np.where(solved, _share_of_last_period(moments, before, last), 1.0)
    legs = LegMoments._make(leg + share[:, None] * own for leg, own in zip(before, last, strict=True))
    nominal, fixed, gap = _two_matched(moments, legs)
    unmatched = np.abs(gap) > _NOTICEABLE_GAP * np.abs(moments[:, 2] + gap)
    return Match(period, share, solved, unmatched, nominal, fixed, legs, last)


def _two_matched(moments: Floats, legs: LegMoments) -> tuple[Floats, Floats, Floats]:
    """The `nominal` and `fixed` that match the first two moments, and the excess in the third."""
    (m0, m1, m2), (f0, f1, f2), (a0, a1, a2) = (np.moveaxis(part, -1, 0) for part in (moments, *legs))
    determinant = f0 * a1 - f1 * a0
    determinant = np.where(determinant == 0, np.inf, determinant)  # a swap with no period yet
    nominal, fixed = (m0 * a1 - m1 * a0) / determinant, (m0 * f1 - m1 * f0) / determinant
    return nominal, fixed, nominal * f2 - fixed * a2 - m2


def _last_periods(gaps: Floats, moments: Floats, lengths: Floats, lives: Floats) -> tuple[Ints, Any]:
    """Of the periods in which the gap changes sign, that nearest to the trade's own end; or else an extreme one."""
    rows, allowed = np.arange(len(gaps)), lengths > 0
    crosses = np.zeros_like(allowed)
    crosses[:, 1:] = allowed[:, 1:] & allowed[:, :-1] & np.diff(gaps > 0)
    shortest, longest = allowed.argmax(axis=1), lengths.shape[1] - 1 - allowed[:, ::-1].argmax(axis=1)
    extreme = np.where(np.abs(gaps[rows, shortest]) <= np.abs(gaps[rows, longest]), shortest, longest)
    solves = crosses.copy()
    solves[rows, shortest] = np.abs(gaps[rows, shortest]) <= _ROUNDING * np.abs(moments[:, 2])
    nearest = np.where(solves, np.abs(lengths - lives[:, None]), np.inf).argmin(axis=1)
    period = np.where(solves.any(axis=1), nearest, extreme)
    return period, crosses[rows, period]


def _share_of_last_period(moments: Floats, before: LegMoments, last: LegMoments) -> Floats:
    """The root of  det[m, f, a] = constant + linear * share + square * share**2  that lies in [0, 1]."""

    def determinant(floating: Floats, annuity: Floats) -> Floats:
        return np.asarray((moments * np.cross(floating, annuity)).sum(axis=1))

    constant, square = determinant(*before), determinant(*last)
    linear = determinant(before.floating, last.annuity) + determinant(last.floating, before.annuity)
    slope = np.copysign(np.sqrt(np.maximum(linear**2 - 4 * constant * square, 0.0)), linear + square)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip(np.nan_to_num(-2 * constant / (linear + slope)), 0.0, 1.0)
