"""The positive part of a sum of exponentials, integrated exactly along one line of a Gaussian state.

The payoff is positive where h = log(positive terms) - log(negative terms) is. Both logs are convex along
a line, so their slopes at the ends of an interval bound h inside it, and no root can be missed. Beyond a root r,

    E[exp(level - slope * y); y > r] = exp(level + slope^2 / 2) N(-r - slope).
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import brief_kernel, inner_kernel, lean_kernel
from ql_fgt._base.simd import WIDTH, Simd, exp, load, peek, splat, store
from ql_fgt._model.black import normal_cdf

TAIL = 8.5  # Only 1e-17 of a term lies beyond this many standard deviations.
ROUNDING = 4e-16  # This is a sum's rounding error, relative to the sizes of its terms.
_MAX_STEPS = 4000  # Only a payoff that cancels to rounding needs so many steps along a line.
_SAFE_SUM = 1e100  # Between this and its inverse, a sum has no term that `exp` has clipped and that matters.
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_LEVEL, _SLOPE, _IS_GAIN, _IS_LOSS = range(4)  # These are the rows of the array that `_line` returns.


class Frame(NamedTuple):
    """Terms  sign * exp(level - slope . y)  of a standard normal y in three dimensions.

    Lines run along axis 0. An axis that no term depends on has a reach of 0.
    """

    sign: Floats  # (terms,)
    level: Floats  # (terms,)
    slope: Floats  # (terms, 3)
    reach: Floats  # (3,) every term's mass lies within this distance of the origin
    loading: Floats  # (terms, factors) the slopes in the model's own factors


@inner_kernel
def _line(frame: Frame, second: float, third: float) -> Floats:
    """Return the terms  exp(level - slope * y)  along one line, with a 1 for each in the row of its sign.

    The rows are padded with zeros to whole vectors, and then by one more vector, in which `_total` adds up.
    """
    terms = len(frame.level)
    line = np.zeros((4, (terms + 2 * WIDTH - 1) // WIDTH * WIDTH))
    for term in range(terms):
        level = frame.level[term] - (frame.slope[term, 1] + second / 2) * second
        line[_LEVEL, term] = level - (frame.slope[term, 2] + third / 2) * third
        line[_SLOPE, term] = frame.slope[term, 0]
        line[_IS_GAIN if frame.sign[term] > 0 else _IS_LOSS, term] = 1.0
    return line


@lean_kernel
def _log_ratio(line: Floats, at: float) -> tuple[float, float, float]:
    """Return h at a point of the line, and the derivatives of log(positive terms) and of log(negative terms)."""
    top_gain = top_loss = 0.0
    for _ in range(
        2
    ):  # The sums are scaled only if they come near the limits of a double, as scaling takes time.
        gained, lost, gains_slope, losses_slope = _scaled_sums(line, at, top_gain, top_loss)
        if 1 / _SAFE_SUM < gained < _SAFE_SUM and 1 / _SAFE_SUM < lost < _SAFE_SUM:
            break
        top_gain, top_loss = _largest_exponents(line, at)
    return top_gain - top_loss + math.log(gained / lost), gains_slope / gained, losses_slope / lost


@lean_kernel
def _scaled_sums(
    line: Floats, at: float, top_gain: float, top_loss: float
) -> tuple[float, float, float, float]:
    """Return (positive terms) / exp(top_gain) and (negative terms) / exp(top_loss), and then their slopes."""
    row = line.shape[1]
    end = row - WIDTH
    gains = losses = gains_slope = losses_slope = splat(0.0)
    for term in range(0, end, WIDTH):
        slope = load(line, _SLOPE * row + term)
        is_gain, is_loss = load(line, _IS_GAIN * row + term), load(line, _IS_LOSS * row + term)
        top = is_gain * splat(top_gain) + is_loss * splat(top_loss)
        size = exp(load(line, _LEVEL * row + term) - slope * splat(at) - top)
        gains, gains_slope = gains + is_gain * size, gains_slope - is_gain * size * slope
        losses, losses_slope = losses + is_loss * size, losses_slope - is_loss * size * slope
    return (
        _total(gains, line, end),
        _total(losses, line, end),
        _total(gains_slope, line, end),
        _total(losses_slope, line, end),
    )


@lean_kernel
def _largest_exponents(line: Floats, at: float) -> tuple[float, float]:
    """Return the logs of the largest positive term and of the largest negative term at a point of the line."""
    top_gain = top_loss = -math.inf
    for term in range(line.shape[1] - WIDTH):
        exponent = line[_LEVEL, term] - line[_SLOPE, term] * at
        top_gain = max(top_gain, exponent if line[_IS_GAIN, term] else -math.inf)
        top_loss = max(top_loss, exponent if line[_IS_LOSS, term] else -math.inf)
    return top_gain, top_loss


@lean_kernel
def _total(vector: Simd, scratch: Floats, index: int) -> float:
    """Return the sum of a vector's numbers, which it writes to `scratch` from a flat index on."""
    store(scratch, index, vector)
    total = 0.0
    for lane in range(WIDTH):
        total += peek(scratch, index + lane)
    return total


@lean_kernel
def _root(line: Floats, low: float, high: float, h_low: float, h_high: float) -> float:
    """Return the root of h between two points where its signs differ, by Newton's method inside the bracket."""
    at = low + (high - low) * h_low / (h_low - h_high)
    for _ in range(80):  # So many iterations are enough for bisection alone.
        h, gains_slope, losses_slope = _log_ratio(line, at)
        if (h > 0) == (h_low > 0):
            low = at
        else:
            high = at
        step = h / (losses_slope - gains_slope)
        if abs(step) < 1e-7:  # The next step would be about the square of this one.
            return at + step
        at = at + step if low < at + step < high else (low + high) / 2
    return at


@inner_kernel
def _add_boundary(frame: Frame, levels: Floats, root: float, weight: float, sums: Floats) -> None:
    """Add a root's part of E[delta(payoff) * term * g] to sums[:, 1:], where g = sum of term * loading."""
    sizes = np.empty(len(levels))
    steepness = 0.0
    for term in range(len(levels)):
        sizes[term] = frame.sign[term] * math.exp(levels[term] - (frame.slope[term, 0] + root / 2) * root)
        steepness += sizes[term] * frame.slope[term, 0]
    if abs(steepness) < 1e-200:
        return
    for factor in range(frame.loading.shape[1]):
        pull = 0.0
        for term in range(len(levels)):
            pull += sizes[term] * frame.loading[term, factor]
        pull *= weight / (abs(steepness) * _ROOT_TWO_PI)
        for term in range(len(levels)):
            sums[term, 1 + factor] += sizes[term] * pull


@inner_kernel
def _add_tail(frame: Frame, levels: Floats, edge: float, side: float, weight: float, sums: Floats) -> None:
    """Add to sums[:, 0] each term's integral over the half line  side * (y - edge) > 0."""
    for term in range(len(levels)):
        slope = frame.slope[term, 0]
        mass = frame.sign[term] * math.exp(levels[term] + slope * slope / 2)
        sums[term, 0] += weight * mass * normal_cdf(-side * (edge + slope))


@brief_kernel
def add_line(frame: Frame, second: float, third: float, weight: float, sums: Floats) -> tuple[float, float]:
    """Add weight * exp(-(second**2 + third**2) / 2) * (the line's integrals) to `sums`.

    sums[:, 0] gets E[term; payoff > 0], and sums[:, 1:] the integrals of `_add_boundary`. A failure leaves a NaN.
    Return two numbers: the gentlest slope that h was seen to have, or 0 if it both rises and falls; and the point at
    which h crosses zero, clipped to the reach.
    """
    line = _line(frame, second, third)
    levels = line[_LEVEL, : len(frame.level)]
    end = max(frame.reach[0], TAIL)
    left, step = -end, 2 * end
    h_left, gains_left, losses_left = _log_ratio(line, left)
    gentlest = gains_left - losses_left
    crossing = -end if (h_left > 0) == (gentlest > 0) else end
    pays_at_centre = h_left > 0
    for _ in range(_MAX_STEPS):
        right = min(left + step, end)
        h_right, gains_right, losses_right = _log_ratio(line, right)
        crosses = (h_left > 0) != (h_right > 0)
        monotonic = gains_left > losses_right or losses_left > gains_right
        # A convex function sags below its chord by at most a quarter of length times change of slope.
        gains_sag = (right - left) * (gains_right - gains_left) / 4
        losses_sag = (right - left) * (losses_right - losses_left) / 4
        clear = not crosses and min(abs(h_left), abs(h_right)) > (gains_sag if h_left > 0 else losses_sag)
        if not (monotonic or clear or gains_sag + losses_sag < 1e-16):
            step = (right - left) / 2
            continue
        if crosses:
            # Tails are counted outwards from the centre, which keeps a small price's relative accuracy.
            crossing = _root(line, left, right, h_left, h_right)
            side = 1.0 if crossing > 0 else -1.0
            if weight != 0:
                _add_tail(frame, levels, crossing, side, weight * side * (1.0 if h_right > 0 else -1.0), sums)
                _add_boundary(frame, levels, crossing, weight, sums)
            if side < 0:
                pays_at_centre = h_right > 0
        slope = gains_right - losses_right
        gentlest = max(min(gentlest, slope), 0.0) if gentlest > 0 else min(max(gentlest, slope), 0.0)
        if right == end:
            if pays_at_centre and weight != 0:
                _add_tail(frame, levels, -math.inf, 1.0, weight, sums)
            return gentlest, crossing
        left, h_left, gains_left, losses_left, step = right, h_right, gains_right, losses_right, 2 * step
    sums[0, 0] = math.nan
    return 0.0, crossing
