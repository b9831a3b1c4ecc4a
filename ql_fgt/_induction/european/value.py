"""European options on a sum of exponentials, without a grid.

Along the direction in which the payoff changes most, the integral is a sum of normal tails between the
payoff's roots. Across it the boundary is often so flat that one line suffices, and nearly always so smooth
that a few Gauss-Hermite lines do.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._induction.european.adaptive import adaptive_sums
from ql_fgt._induction.european.frame import aligned_frame
from ql_fgt._induction.european.lines import ROUNDING, TAIL, Frame, add_line
from ql_fgt._induction.european.plane import plane_sums
from ql_fgt._model.payoffs import Exponentials

_SAFETY = 0.02  # Two rules must agree to this share of the accuracy, so that they rarely agree by chance.
# A boundary that tilts more than this against the plane across the lines may fold between them.
_MAX_TILT = 0.6
_MAX_SPREAD = 2.0  # Small rules see a term's mass only within this many standard deviations across the lines.
# Each Gauss-Hermite rule is about half as large again as the one before.
_SIZES = (2, 3, 5, 8, 12, 18, 27, 40)
# The rules are laid end to end.
_NODES, _WEIGHTS = map(np.concatenate, zip(*map(hermegauss, _SIZES), strict=True))
_WEIGHTS *= np.exp(_NODES**2 / 2) / math.sqrt(2 * math.pi)  # `add_line` applies the density itself.


def european_value(terms: Exponentials, right: int, state_covariance: Floats, accuracy: float) -> float:
    """Return E[max(payoff, 0)] for a centred Gaussian state to within `accuracy`, or NaN if that is out of reach."""
    rows = slice(terms.offsets[right], terms.offsets[right + 1])
    loading = terms.loading[rows]
    variance = ((loading @ state_covariance) * loading).sum(1)
    mean = terms.amount[rows] * np.exp(terms.shift[rows] + variance / 2)
    offsets = np.array([0, len(mean)], dtype=np.int64)
    sums = european_sums(offsets, mean, loading, state_covariance[None], np.array([accuracy]))
    value = float(sums[:, 0].sum())
    return max(value, 0.0) if math.isfinite(value) else math.nan


def european_sums(
    offsets: Ints,
    mean: Floats,
    loading: Floats,
    covariances: Floats,
    accuracies: Floats,
    *,
    derivatives: bool = False,
) -> Floats:
    """Return the values V of many options, term by term, and the sums from which their derivatives follow.

    Option k pays the positive part of the rows offsets[k]:offsets[k + 1], each a lognormal term with this
    mean that moves as exp(-loading . x), for a state x of covariance S = covariances[k]. The result has
    shape (rows, 1 + factors), and NaN in the rows of an option whose accuracy is out of reach.
    Column 0 adds up to V. With `derivatives` it is dV / dlog(mean), and the rest is a matrix W such that

        dV / dloading = W S,    dV / dS = loading' W / 2,

    at fixed means. Both are integrals over the exercise boundary, and hold for a singular S too.
    """
    sums = np.zeros((len(mean), 1 + loading.shape[1]))
    unfinished = _smooth_options(offsets, mean, loading, covariances, accuracies, derivatives, sums)
    for option in unfinished.nonzero()[0]:
        rows = slice(offsets[option], offsets[option + 1])
        frame = aligned_frame(mean[rows], loading[rows], covariances[option])
        sums[rows] = adaptive_sums(frame, accuracies[option], derivatives=derivatives)
    return sums


@kernel
def _smooth_options(
    offsets: Ints,
    mean: Floats,
    loading: Floats,
    covariances: Floats,
    accuracies: Floats,
    derivatives: bool,
    sums: Floats,
) -> Floats:
    """Fill in `sums` for the options that a few lines can value. Return 1 for each option that needs more, else 0."""
    unfinished = np.zeros(len(accuracies))
    for option in range(len(accuracies)):
        low, high = offsets[option], offsets[option + 1]
        gains = losses = 0.0
        for row in range(low, high):
            gains += (abs(mean[row]) + mean[row]) / 2
            losses += (abs(mean[row]) - mean[row]) / 2
        rounding = ROUNDING * (gains + losses)
        if low < high and not rounding <= accuracies[option]:
            sums[low, 0] = math.nan
        elif gains > 0 and losses > 0:
            frame = aligned_frame(mean[low:high], loading[low:high], covariances[option])
            agreement = max(_SAFETY * accuracies[option], rounding)
            # The flatness of a boundary bounds the error in a value, but not that in its derivatives.
            if derivatives or not plane_sums(frame, agreement, sums[low:high]):
                unfinished[option] = 0.0 if _hermite_sums(frame, agreement, sums[low:high]) else 1.0
        elif gains > 0:
            for row in range(low, high):
                sums[row, 0] = mean[row]
    return unfinished


@inner_kernel
def _add_and_check_line(
    frame: Frame, centre: tuple[float, float], second: float, third: float, weight: float, sums: Floats
) -> bool:
    """Add a line to `sums`, and return whether it meets the boundary much as the line through the centre does.

    That means that h has the same direction on both lines, and that their roots are within `_MAX_TILT` times the
    distance between them. `centre` is the result of `add_line` for the central line.
    """
    gentlest, crossing = add_line(frame, second, third, weight, sums)
    central_slope, central_crossing = centre
    allowed = _MAX_TILT * math.hypot(second, third) + 1e-6  # The 1e-6 allows for the roots' own error.
    return gentlest * central_slope > 0 and abs(crossing - central_crossing) <= allowed


@inner_kernel
def _hermite_sums(frame: Frame, agreement: float, sums: Floats) -> bool:
    """Fill in `sums` by ever larger Gauss-Hermite rules, and return whether two of them agreed.

    The result is also False if the boundary is not the graph of a gently sloping function across the lines.
    """
    has_second, has_third = frame.reach[1] > 0, frame.reach[2] > 0
    centre = add_line(frame, 0.0, 0.0, 0.0 if has_second or has_third else 1.0, sums)
    if not (has_second or has_third):
        return True
    if not max(frame.reach[1], frame.reach[2]) <= TAIL + _MAX_SPREAD:
        return False
    # Small rules see only the middle, so look at the rim for a boundary that bends in from there.
    for point in range(0, 8, 1 if has_third else 4):
        angle = point * math.pi / 4
        second, third = frame.reach[1] * math.cos(angle), frame.reach[2] * math.sin(angle)
        if not _add_and_check_line(frame, centre, second, third, 0.0, sums):
            return False
    previous, first = math.nan, 0
    for size in _SIZES:
        sums.fill(0.0)
        for i in range(first, first + (size if has_second else 1)):
            second, weight = (_NODES[i], _WEIGHTS[i]) if has_second else (0.0, 1.0)
            for j in range(first, first + (size if has_third else 1)):
                third, share = (_NODES[j], _WEIGHTS[j]) if has_third else (0.0, 1.0)
                if not _add_and_check_line(frame, centre, second, third, weight * share, sums):
                    return False
        value = sums[:, 0].sum()
        if abs(value - previous) <= agreement:
            return True
        previous = value
        first += size
    return False
