"""The standard swap that has three given moments.

With m the moments, and f and a those of a floating leg and of an annuity,  m = nominal * f - fixed * a  gives the
nominal, the fixed rate times it, and the swap's end. Between two periods' ends the last period has a share of the
nominal, so that all three move smoothly. The end is where  det[m, f, a] = 0,  a quadratic in that share.

A swap is too short where that determinant is negative. Its length is found by adding up all the periods, and fractions
of periods, over which it is too short. That gives the root if there is just one, and it stays continuous if there are
several roots or none.

Flows that hardly move with rates, as when a floating leg is given up for par, have no such swap: the nominal passes
through zero and the rate through infinity. So as the flows become less like a swap, the match gives way to the swap
at the money that ends with them.
"""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.smoothing import elementwise_gradient, smooth_min, smooth_step

# The weight of a match rises from 0 to 1 between these values of the ratio in `_match_weight`. That ratio is 1 for a
# swap near the money, and 0 for a floater.
_UNLIKE_A_SWAP, _LIKE_A_SWAP = 0.1, 0.5
_FAR_STRIKE = 0.05  # A match has full weight up to about twice this far from the money, and fades beyond.
_EASING = 0.25  # The end slows smoothly to that of the shortest swap over this many periods.
# These are in years. Quotes go no further than the first, so only a trade that is about as long gets a longer swap.
_LONGEST_SWAP, _BEYOND_THE_TRADE = 30.0, 1.0
# A match slows over this many years either side of the longest swap. It slows so early because the end of a long zero's
# match runs away as rates rise.
_LONG_EASING = 6.0
_HALF_MONTH = 1 / 24  # Lengths are rounded to months.
_NOTICEABLE_GAP = 0.01  # A swap is unmatched if it misses the third moment by this fraction of its own.
# A root within this many periods of a period's end belongs to that period, whichever side it falls on.
_ROUNDING = 1e-9
_STEP = 1e-6  # This relative step is used in finite differences of the closed forms.


def longest_swaps(lives: Floats) -> tuple[Floats, Floats]:
    """Return the longest swap that stands for flows of each life, and the width over which a match slows to it."""
    longest = np.maximum(lives + _BEYOND_THE_TRADE, _LONGEST_SWAP)
    return longest, np.minimum(longest - lives, _LONG_EASING)


# These are the cyclic neighbours of each of three axes, for `_cross`.
_FOLLOWING, _PRECEDING = np.array([1, 2, 0]), np.array([2, 0, 1])


class LegMoments(NamedTuple):
    """The moments of a floating leg and of an annuity. The last axis holds the three moments."""

    floating: Floats
    annuity: Floats


class MatchGradient(NamedTuple):
    """The derivatives to the arguments of `Match` of these names."""

    moments: Floats
    gross: Floats
    periods: LegMoments


class Match:
    """The standard swap that matches the moments of each target.

    Args:
        moments: The moments of what each right delivers, shape (targets, 3).
        gross: The size of its floating coupons' first derivatives, before any of them cancel.
        periods: The moments of each period of the standard swaps, shape (targets, periods, 3).
        lengths: As in `StandardSwaps`.
        lives: As in `StandardSwaps`.

    Attributes:
        period: The index of each swap's last period.
        share: That period's share of the nominal.
        last_length: What the whole of that period adds to the length.
        distance: The swap's fixed rate less its fair rate.
        unmatched: True where the third moment is noticeably missed.
    """

    def __init__(
        self, moments: Floats, gross: Floats, periods: LegMoments, lengths: Floats, lives: Floats
    ) -> None:
        rows, is_allowed = np.arange(len(moments)), lengths > 0
        self._moments, self._periods, self._lives = moments, periods, lives
        self._swaps = swaps = LegMoments._make(leg.cumsum(axis=1) for leg in periods)
        shortest, (longest, _) = is_allowed.argmax(axis=1), longest_swaps(lives)
        self._own = np.where(is_allowed, np.abs(lengths - lives[:, None]), np.inf).argmin(axis=1)
        self._own_count = self._own - shortest
        self._most = (is_allowed & (lengths <= longest[:, None] + _HALF_MONTH)).sum(axis=1) - 1.0
        spare = np.minimum(is_allowed.sum(axis=1) - 1 - self._most, self._most - self._own_count)
        self._long_easing = np.maximum(spare, _EASING)
        own_annuity = swaps.annuity[rows, self._own]
        self._side = np.where(_net_slope(*moments.T[:2], *own_annuity.T[:2]) < 0, -1.0, 1.0)
        self._is_later = is_allowed & (np.arange(lengths.shape[1]) > shortest[:, None])
        too_short = (self._is_later * self._shares_too_short()).sum(axis=1)
        # Both sets of inputs begin with five rows: the flows' value, slope and gross slope, and an annuity's value and
        # slope. `_end_inputs` adds the number of periods that are too short, and `_strike_inputs` adds a floating leg's
        # value and slope.
        self._end_inputs = np.vstack([moments.T[:2], gross, own_annuity.T[:2], too_short])
        count = self._end(self._end_inputs)
        whole = np.ceil(count - _ROUNDING)
        self.period: Ints = shortest + whole.astype(np.int64)
        self.share = np.where(whole > 0, count - whole + 1, 1.0)
        self.last_length = (whole > 0) * (lengths[rows, self.period] - lengths[rows, self.period - 1])
        self.length = lengths[rows, self.period] - (1 - self.share) * self.last_length
        self._last = LegMoments._make(leg[rows, self.period] for leg in periods)
        floating, annuity = (
            leg[rows, self.period] - (1 - self.share[:, None]) * last
            for leg, last in zip(swaps, self._last, strict=True)
        )
        self._strike_inputs = np.vstack([moments.T[:2], gross, annuity.T[:2], floating.T[:2]])
        self.distance = self._distance(self._strike_inputs)
        self.nominal = _net_slope(*moments.T[:2], *annuity.T[:2]) / _net_slope(
            *floating.T[:2], *annuity.T[:2]
        )
        fixed = (self.nominal * floating[:, 0] - moments[:, 0]) / annuity[:, 0]
        third = self.nominal * floating[:, 2] - fixed * annuity[:, 2]
        self.unmatched = np.abs(third - moments[:, 2]) > _NOTICEABLE_GAP * np.abs(third)

    def _shares_too_short(self) -> Floats:
        """Return the share of each period over which  side * det[m, f, a] < 0,  and keep the roots for `adjoint`."""
        signed, last = (self._side[:, None] * self._moments)[:, None], self._periods
        before = LegMoments._make(whole - own for whole, own in zip(self._swaps, last, strict=True))
        constant, square = _determinant(signed, *before), _determinant(signed, *last)
        linear = _determinant(signed, before.floating, last.annuity)
        linear += _determinant(signed, last.floating, before.annuity)
        square[square == 0] = 1e-300
        self._steepness = np.sqrt(np.maximum(linear**2 - 4 * constant * square, 0.0))
        half = -(linear + np.copysign(self._steepness, linear)) / 2
        with np.errstate(all="ignore"):
            self._roots = np.where(self._steepness > 0, [constant / half, half / square], -1.0)
        between = np.abs(np.subtract(*np.clip(self._roots, 0.0, 1.0)))
        return np.asarray(np.where(square > 0, between, 1 - between))

    def _match_weight(self, inputs: Floats) -> Floats:
        """Return the weight of the match: 1 for flows that move with rates as a swap does, and 0 for a floater.

        It is a smooth step in |net slope| / hypot(gross slope, value / (far strike * life)).
        """
        value, slope, gross, *annuity = inputs[:5]
        size = np.hypot(gross, value / (_FAR_STRIKE * self._lives)) + 1e-300
        return smooth_step(np.abs(_net_slope(value, slope, *annuity)) / size, _UNLIKE_A_SWAP, _LIKE_A_SWAP)

    def _end(self, inputs: Floats) -> Floats:
        """Return the number of periods after the first, eased at both limits and blended with the trade's own."""
        count = inputs[5] * smooth_step(inputs[5], 0.0, _EASING)
        count = smooth_min(count, self._most, self._long_easing)
        return np.asarray(self._own_count + self._match_weight(inputs) * (count - self._own_count))

    def _distance(self, inputs: Floats) -> Floats:
        """Return  -value / (nominal * annuity),  times the weight of the match."""
        value, slope, _, *annuity, floating_value, floating_slope = inputs
        own, weight = _net_slope(value, slope, *annuity), self._match_weight(inputs)
        unit = _net_slope(floating_value, floating_slope, *annuity)
        return np.asarray(-weight * value * unit / annuity[0] / np.where(weight > 0, own, 1.0))

    def adjoint(self, by_distance: Floats, by_share: Floats) -> MatchGradient:
        """Return the gradient to the arguments, given the gradients to `distance` and to `share`."""
        rows, places = np.arange(len(by_share)), np.arange(self._is_later.shape[1])
        by_strike = by_distance * elementwise_gradient(
            self._distance, self._strike_inputs, self._steps(self._strike_inputs)
        )
        by_floating, by_annuity = (np.zeros(self._periods.floating.shape) for _ in range(2))
        shares = np.clip(self.period[:, None] + self.share[:, None] - places, 0.0, 1.0)[:, :, None]
        by_annuity[:, :, :2], by_floating[:, :, :2] = (
            shares * by_strike[3:5].T[:, None],
            shares * by_strike[5:].T[:, None],
        )
        by_share = by_share + (by_strike[3:5].T * self._last.annuity[:, :2]).sum(axis=1)
        by_share += (by_strike[5:].T * self._last.floating[:, :2]).sum(axis=1)
        by_end = by_share * elementwise_gradient(self._end, self._end_inputs, self._steps(self._end_inputs))
        by_annuity[:, :, :2] += (places <= self._own[:, None])[:, :, None] * by_end[3:5].T[:, None]
        by_moments = np.column_stack([*(by_strike[:2] + by_end[:2]), np.zeros(len(rows))])

        # Each root moves by the change in the determinant over its steepness there.
        is_inside = self._is_later & (self._roots > _ROUNDING) & (self._roots <= 1 + _ROUNDING)
        _, target, period = np.nonzero(is_inside)
        root, moments = self._roots[is_inside], self._moments[target]
        by_determinant = (-(by_end[5] * self._side)[target] / self._steepness[target, period])[:, None]
        floating, annuity = (
            whole[target, period] - (1 - root[:, None]) * own[target, period]
            for whole, own in zip(self._swaps, self._periods, strict=True)
        )
        shares = np.clip((period + root)[:, None] - places, 0.0, 1.0)[:, :, None]
        np.add.at(by_moments, target, by_determinant * _cross(floating, annuity))
        np.add.at(by_floating, target, shares * (by_determinant * _cross(annuity, moments))[:, None])
        np.add.at(by_annuity, target, shares * (by_determinant * _cross(moments, floating))[:, None])
        return MatchGradient(by_moments, by_strike[2] + by_end[2], LegMoments(by_floating, by_annuity))

    def _steps(self, inputs: Floats) -> Floats:
        """Return the steps of differences: the flows' size for their three inputs, and the annuity's for the rest."""
        steps = np.tile(_STEP * inputs[3] / self._lives, (len(inputs), 1))
        steps[:3] = _STEP * np.abs(inputs[:3]).sum(axis=0) + 1e-300
        return steps


def _net_slope(value: Floats, slope: Floats, annuity: Floats, annuity_slope: Floats) -> Floats:
    """Return the first derivative of some flows less that of an annuity of the same value; positive for a payer."""
    return value * annuity_slope / annuity - slope


def _cross(left: Floats, right: Floats) -> Floats:
    """Return `np.cross` along the last axis, in a fifth of its time."""
    ahead, behind = left.take(_FOLLOWING, -1), left.take(_PRECEDING, -1)
    return ahead * right.take(_PRECEDING, -1) - behind * right.take(_FOLLOWING, -1)


def _determinant(moments: Floats, floating: Floats, annuity: Floats) -> Floats:
    """Return  det[m, f, a] = m . (f x a),  for vectors along the last axis."""
    return np.asarray(np.einsum("...i,...i->...", moments, _cross(floating, annuity)))
