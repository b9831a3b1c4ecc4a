"""The payoffs' geometry to first order, which is enough to lay out the grids before any value is known."""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel, lean_kernel
from ql_fgt._base.matrices import (
    ZERO,
    Matrix,
    Vector,
    applied,
    as_matrix,
    as_vector,
    diagonal,
    plus,
    quadratic,
    scaled,
)
from ql_fgt._induction.grid.chain import Chain
from ql_fgt._model.payoffs import Exponentials

# A side of the exercise region that lies more than this many standard deviations out does not affect the grid.
_SIDE_REACH = 5.0


class PayoffGeometry(NamedTuple):
    """Guidance for each date's grid. It affects only the cost: poor guidance is noticed, and grids refined."""

    # These are the normals of the exercise region's sides. Rows of zeros are unused.
    normals: Floats  # (dates, sides, factors)
    # This is the inverse covariance of the payoff's own finest smooth detail.
    sharpness: Floats  # (dates, factors, factors)
    growth: Floats  # (dates,) the most that a payoff's log gains over one standard deviation of the state
    amplitude: float  # the size of the payoffs, in currency


@kernel
def linear_geometry(terms: Exponentials, owners: Ints, date_offsets: Ints, chain: Chain) -> PayoffGeometry:
    """Return the `PayoffGeometry` of payoffs that are sums of exponentials.

    Date k has the rights date_offsets[k]:date_offsets[k + 1].

    Exercising now must beat exercising at each later date and never, so the region is close to an
    intersection of half-planes, one for the payoff less the expected value of each later one of the same owner.
    """
    dates, factors = chain.decay.shape
    rights = date_offsets[-1]
    sides = 2 + int(math.log2(rights))
    normals, growth = np.zeros((dates, 2 * sides, factors)), np.zeros(dates)
    # These hold each right's mean payoff, its mean gradient, and the log of the decay to the last date.
    means, gradients, log_decays = np.zeros(rights), np.zeros((rights, 3)), np.zeros((rights, 3))
    amplitude = steepest = 0.0
    # `reached` has a bit for each side that the state reaches now or later, because that side's kink persists.
    log_decay, reached = ZERO, 0
    # The value of waiting moves a side by as much as the state will spread, however narrow it is now.
    last_state = as_matrix(chain.state[-1], 0.0)
    for date in range(dates - 1, -1, -1):
        state = as_matrix(chain.state[date], 0.0)
        for right in range(date_offsets[date + 1] - 1, date_offsets[date] - 1, -1):
            gradient = ZERO
            for row in range(terms.offsets[right], terms.offsets[right + 1]):
                loading = as_vector(terms.loading[row])
                means[right] += terms.amount[row]
                gradient = plus(gradient, scaled(-terms.amount[row], loading))
                steepest = max(steepest, quadratic(state, loading))
            amplitude = max(amplitude, abs(means[right]) + math.sqrt(quadratic(state, gradient)))
            for i in range(3):
                gradients[right, i], log_decays[right, i] = gradient[i], log_decay[i]
            for side in range(sides):
                later = right + (1 << side)
                while later < rights and owners[later] != owners[right]:
                    later += 1
                normal, is_near = _side_normal(right, later, means, gradients, log_decays, last_state)
                reached |= is_near << side
                for i in range(factors if reached >> side & 1 else 0):
                    normals[date, (right - date_offsets[date]) * sides + side, i] = normal[i]
                if later >= rights:
                    break
        growth[date] = math.sqrt(steepest)
        left = plus(as_vector(chain.decay[date]), (1e-300, 1e-300, 1e-300))
        log_decay = plus(log_decay, (math.log(left[0]), math.log(left[1]), math.log(left[2])))
    return PayoffGeometry(normals, np.zeros(chain.state.shape), growth, amplitude)


@lean_kernel
def _side_normal(
    right: int, later: int, means: Floats, gradients: Floats, log_decays: Floats, state: Matrix
) -> tuple[Vector, bool]:
    """Return the gradient of a right's payoff less a later one's, if any, and whether the state reaches that side."""
    mean = means[right]
    normal = gradient = as_vector(gradients[right])
    if later < len(means):
        logs = plus(as_vector(log_decays[right]), scaled(-1.0, as_vector(log_decays[later])))
        left = diagonal((-math.exp(logs[0]), -math.exp(logs[1]), -math.exp(logs[2])))
        mean, normal = mean - means[later], plus(gradient, applied(left, as_vector(gradients[later])))
    variance = quadratic(state, normal)
    # The two payoffs differ only by rounding.
    if later < len(means) and not variance > 1e-20 * quadratic(state, gradient):
        return ZERO, False
    return normal, later >= len(means) or variance > (mean / _SIDE_REACH) ** 2
