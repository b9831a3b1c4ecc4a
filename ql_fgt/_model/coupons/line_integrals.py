"""A coupon's parts, integrated exactly along one line through the noise before its fixing.

On the line the rate is a polynomial  p(z) = sum of c[k] He_k(z)  in a standard normal z. With n the normal density,

    integral from r to infinity of He_k(z) n(z) dz = He_{k-1}(r) n(r)  for k > 0,    and  N(-r)  for k = 0.

So a kink or a jump costs only the roots of p(z) = strike. Roots beyond `cutoff` standard deviations are ignored.
"""

import math
from typing import NamedTuple

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import lean_kernel
from ql_fgt._base.simd import peek, poke
from ql_fgt._model.black import tabulated_normal
from ql_fgt._model.contract import CALL, DIGITAL, PUT

# The line is scanned for turning points in this many steps. If two fall within one step, the rate is almost flat there.
_SCAN_STEPS = 24
MOST_ROOTS = _SCAN_STEPS + 1
_MOST_ITERATIONS = 60  # So many iterations let bisection alone reach rounding.


class Line(NamedTuple):
    """The polynomial p on one line. Its Hermite coefficients c are numbers[first:first + size]."""

    numbers: Floats
    first: int
    size: int
    cutoff: float
    last_step: float  # Newton's method stops after a step that is this short.


@lean_kernel
def intrinsic(kind: int, moneyness: float) -> tuple[float, float]:
    """Return a part's payoff and its derivative to the rate, where `moneyness` is the rate less the strike."""
    if kind == DIGITAL:
        return 1.0 * (moneyness > 0), 0.0
    slope = 1.0 * (moneyness > 0) if kind == CALL else -1.0 * (moneyness < 0) if kind == PUT else 1.0
    return slope * moneyness, slope


@lean_kernel
def part_value(line: Line, kind: int, strike: float, roots: Floats) -> float:
    """Return the expected payment of a CALL, PUT or DIGITAL. `roots` is scratch space for `MOST_ROOTS` numbers."""
    count, starts_above = _crossings(line, strike, roots)
    probability, moments, sign = 1.0 * starts_above, 0.0, -1.0 if starts_above else 1.0
    for number in range(count):
        root = peek(roots, number)
        tail, density = tabulated_normal(-root)
        probability += sign * tail
        before, hermite = 0.0, sign * density
        for k in range(1, line.size if kind != DIGITAL else 0):
            moments += peek(line.numbers, line.first + k) * hermite
            before, hermite = hermite, root * hermite - (k - 1) * before
        sign = -sign
    if kind == DIGITAL:
        return probability
    return float((peek(line.numbers, line.first) - strike) * (probability - (kind == PUT)) + moments)


@lean_kernel
def add_part_slopes(
    slopes: Floats, scale: float, line: Line, kind: int, strike: float, roots: Floats
) -> float:
    """Add to `slopes` the derivatives of `scale * part_value` with respect to the line's coefficients.

    `slopes` has the layout of `line.numbers`.

    Returns what was added for c[0], which is minus the derivative to the strike.
    """
    count, starts_above = _crossings(line, strike, roots)
    level, sign = (
        0.0 if kind == DIGITAL else 1.0 * starts_above - (kind == PUT),
        -1.0 if starts_above else 1.0,
    )
    for number in range(count):
        root = peek(roots, number)
        tail, density = tabulated_normal(-root)
        if kind == DIGITAL:  # The jump moves by the change in p divided by the slope of p.
            density /= max(abs(_derivatives(line, root)[1]), 1e-300)
            level, before, hermite = level + density, density, root * density
        else:
            level, before, hermite = level + sign * tail, 0.0, sign * density
        for k in range(1, line.size):
            poke(slopes, line.first + k, peek(slopes, line.first + k) + scale * hermite)
            before, hermite = hermite, root * hermite - (k - (kind != DIGITAL)) * before
        sign = -sign
    poke(slopes, line.first, peek(slopes, line.first) + scale * level)
    return scale * level


@lean_kernel
def _derivatives(line: Line, z: float) -> tuple[float, float, float]:
    """Return p(z), p'(z) and p''(z), using  He_{k+1} = z He_k - k He_{k-1}  and  He_k' = k He_{k-1}."""
    value, slope, bend = peek(line.numbers, line.first), 0.0, 0.0
    before, hermite = 0.0, 1.0
    for k in range(1, line.size):
        coefficient = peek(line.numbers, line.first + k)
        slope, bend = slope + k * coefficient * hermite, bend + k * (k - 1) * coefficient * before
        before, hermite = hermite, z * hermite - (k - 1) * before
        value += coefficient * hermite
    return value, slope, bend


@lean_kernel
def _crossings(line: Line, strike: float, roots: Floats) -> tuple[int, bool]:
    """Put the roots of p(z) = strike in `roots`, in increasing order.

    Return their number, and whether p is above the strike at z = -cutoff.
    """
    slope, slope_variation = peek(line.numbers, line.first + 1), 0.0
    before, bound = 1.0, line.cutoff  # `bound` is an upper bound on |He_k| within the cutoff.
    for k in range(2, line.size):
        slope_variation += k * abs(peek(line.numbers, line.first + k)) * bound
        before, bound = bound, line.cutoff * bound + (k - 1) * before
    if not slope_variation < abs(slope):
        return _scanned_crossings(line, strike, roots)
    # As nearly always, p is monotonic. Its first three terms give the root to second order.
    bend, inverse = peek(line.numbers, line.first + 2) if line.size > 2 else 0.0, 1 / slope
    guess = (strike - peek(line.numbers, line.first) + bend) * inverse
    if abs(guess) < line.cutoff:
        guess -= bend * inverse * guess * guess
    root = _solve(line, False, strike, slope > 0, -line.cutoff, line.cutoff, guess)
    if abs(root) < line.cutoff:
        poke(roots, 0, root)
        return 1, slope < 0
    return 0, (root < 0) == (slope > 0)


@lean_kernel
def _scanned_crossings(line: Line, strike: float, roots: Floats) -> tuple[int, bool]:
    """Return the result of `_crossings` for a p that may not be monotonic, by searching between its turning points."""
    count, start, step = 0, -line.cutoff, 2 * line.cutoff / _SCAN_STEPS
    value, slope, _ = _derivatives(line, start)
    starts_above = is_above = value > strike
    for number in range(1, _SCAN_STEPS + 2):
        end = line.cutoff
        if number <= _SCAN_STEPS:
            z = number * step - line.cutoff
            earlier, slope = slope, _derivatives(line, z)[1]
            if (earlier > 0) == (slope > 0):
                continue
            end = _solve(line, True, 0.0, slope > 0, z - step, z, z - step / 2)
        if (_derivatives(line, end)[0] > strike) != is_above:
            is_above = not is_above
            poke(roots, count, _solve(line, False, strike, is_above, start, end, (start + end) / 2))
            count += 1
        start = end
    return count, starts_above


@lean_kernel
def _solve(
    line: Line, of_slope: bool, level: float, rising: bool, low: float, high: float, z: float
) -> float:
    """Return the z in [low, high] at which p, or p' if `of_slope`, equals `level`.

    The search is Newton's method from `z`, safeguarded by bisection. If there is no root, the nearer end is returned.
    """
    z, lowest, highest = min(max(z, low), high), low, high
    for _ in range(_MOST_ITERATIONS):
        value, slope, bend = _derivatives(line, z)
        gap, slope = (slope - level, bend) if of_slope else (value - level, slope)
        low, high = (low, z) if (gap > 0) == rising else (z, high)
        if low == high:
            break
        step = gap / slope
        if low <= z - step <= high:
            z -= step
            if abs(step) * math.sqrt(1 + abs(bend / slope)) < line.last_step:
                break
        else:
            # Newton's step leaves the bracket, so the search tries an end that it has not tried, or else bisects.
            z = (
                low
                if step > 0 and low == lowest
                else high
                if step < 0 and high == highest
                else (low + high) / 2
            )
            lowest, highest = math.nan if z == low else lowest, math.nan if z == high else highest
    return z
