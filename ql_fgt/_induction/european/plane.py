"""The value of a European option from one line, where its exercise boundary is almost a plane.

This route exists for speed: it makes a helper inside QuantLib's calibration as quick as under G2SwaptionEngine.
"""

import math

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import inner_kernel
from ql_fgt._induction.european.lines import TAIL, Frame, add_line

# The boundary is where h = log(positive terms / negative terms) is zero. It counts as a plane if the terms' loadings
# across the lines differ by less than this, and by less than this times the slope of h along the lines.
_MAX_SPREAD = 0.1
_MAX_SHARE = 1e-6  # The plane may miss only this share of the value, so that small prices keep their digits.


@inner_kernel
def plane_sums(frame: Frame, allowed: float, sums: Floats) -> bool:
    """Add the option's value to sums[:, 0], and return whether its error is within `allowed`.

    Exercising beyond the plane where the payoff's mean across the lines is zero has a closed form. It misses a sliver
    of value between the plane and the true boundary. An estimate of the sliver is added, but the result is accepted
    only if the whole sliver is within `allowed`.
    """
    levels = np.empty(len(sums))
    for term in range(len(sums)):
        second, third = frame.slope[term, 1], frame.slope[term, 2]
        levels[term] = frame.level[term] + (second * second + third * third) / 2
    averaged = Frame(frame.sign, levels, frame.slope, frame.reach, frame.loading)
    gentlest, root = add_line(averaged, 0.0, 0.0, 1.0, sums)
    if not (frame.reach[1] > 0 or frame.reach[2] > 0):
        return True
    # Across the lines h has a slope of at most twice the spread, so this holds the boundary near the plane.
    spread = math.hypot(max(frame.reach[1] - TAIL, 0.0), max(frame.reach[2] - TAIL, 0.0))
    if not spread < _MAX_SPREAD * min(abs(gentlest), 1.0):
        return False
    sliver, bound = _sliver(averaged, root)
    allowed = min(allowed, _MAX_SHARE * sums[:, 0].sum())
    sums[0, 0] += sliver
    return bound <= allowed


@inner_kernel
def _sliver(frame: Frame, root: float) -> tuple[float, float]:
    """Return the value that exercising at the plane misses, and an upper bound on it.

        value = density * (the payoff's variance on the plane) / (2 * steepness)

    The variance comes from the payoff's Hermite series across the lines, to second order.
    """
    steepness = by_second = by_third = second_second = second_third = third_third = remainder = 0.0
    for term in range(len(frame.level)):
        size = frame.sign[term] * math.exp(frame.level[term] - (frame.slope[term, 0] + root / 2) * root)
        second, third = frame.slope[term, 1], frame.slope[term, 2]
        steepness += size * frame.slope[term, 0]
        by_second += size * second
        by_third += size * third
        second_second += size * second * second
        second_third += size * second * third
        third_third += size * third * third
        remainder += abs(size) * (second * second + third * third) * (abs(second) + abs(third))
    variance = by_second * by_second + by_third * by_third + second_third * second_third
    variance += (second_second * second_second + third_third * third_third) / 2
    scale = 1 / (2 * abs(steepness) * math.sqrt(2 * math.pi))
    return scale * variance, scale * (variance + remainder * remainder)
