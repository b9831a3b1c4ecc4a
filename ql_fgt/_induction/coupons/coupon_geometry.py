"""The coupons' effect on the shape of the exercise region, for laying out the grids before any value is known."""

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
    dot,
    plus,
    quadratic,
    scaled,
)
from ql_fgt._induction.coupons.ridges import Ridges, smoothed_slope
from ql_fgt._induction.grid.chain import Chain
from ql_fgt._induction.grid.payoff_geometry import PayoffGeometry, linear_geometry
from ql_fgt._model.contract import CALL, DIGITAL, LINEAR
from ql_fgt._model.coupons.line_integrals import intrinsic
from ql_fgt._model.payoffs import Exponentials

# The gradient of a payoff increment is probed out to this many standard deviations, at this many points.
_REACH, _PROBES = (
    3.5,
    29,
)
# A gradient below this share of the steepest is the small difference of two legs, so its direction means nothing.
_FAINT = 0.1


class _Sums(NamedTuple):
    """The coupons in each right's payoff, to first order, and their size."""

    means: Floats  # (rights,)
    gradients: Floats  # (rights, factors)
    size: float


def coupon_geometry(
    ridges: Ridges, terms: Exponentials, owners: Ints, date_offsets: Ints, chain: Chain
) -> PayoffGeometry:
    """Return the `PayoffGeometry` of the flows and the coupons together.

    Its `sharpness` is left at zero, because that depends on the accuracy.
    """
    means, gradients, size = _sums(ridges, date_offsets, chain)
    # Two more terms for each right have that mean and gradient. Their loadings are small, and so add no growth.
    rights, places = len(means), np.repeat(terms.offsets[1:], 2)
    scale = np.abs(gradients).max() + 1e-100
    loadings = np.stack([-gradients / scale, np.zeros_like(gradients)], axis=1).reshape(2 * rights, -1)
    merged = Exponentials(
        terms.offsets + 2 * np.arange(rights + 1),
        np.insert(terms.amount, places, np.column_stack([np.full(rights, scale), means - scale]).ravel()),
        np.insert(terms.shift, places, 0.0),
        np.insert(terms.loading, places, loadings, axis=0),
    )
    geometry = linear_geometry(merged, owners, date_offsets, chain)
    sides, growth = _increment_sides(ridges, terms, date_offsets, chain)
    return geometry._replace(
        normals=np.concatenate([geometry.normals, sides], axis=1),
        growth=np.maximum(geometry.growth, growth),
        amplitude=max(geometry.amplitude, size),
    )


@kernel
def _sums(ridges: Ridges, date_offsets: Ints, chain: Chain) -> _Sums:
    """Return the mean and the gradient of the coupons in each right's payoff, and the size of all the coupons.

    An option's slope is taken as the average of its slopes on the two sides of its strike.
    """
    (dates, factors), rights = chain.decay.shape, date_offsets[-1]
    means, gradients, size = np.zeros(rights), np.zeros((rights, factors)), 0.0
    later_mean, later_gradient = 0.0, ZERO  # These belong to the Q of `schedule`, on the current date.
    for date in range(dates - 1, -1, -1):
        state = as_matrix(chain.state[date], 0.0)
        for row in range(ridges.offsets[date], ridges.offsets[date + 1]):
            kind, weight, normal, right = (
                ridges.kind[row],
                ridges.weight[row],
                as_vector(ridges.normal[row]),
                ridges.right[row],
            )
            mean = weight * intrinsic(kind, ridges.moneyness[row])[0]
            slope = 1.0 if kind == LINEAR else 0.0 if kind == DIGITAL else 0.5 if kind == CALL else -0.5
            gradient = plus(
                scaled(weight * slope, normal), scaled(-mean, as_vector(ridges.bond_loading[row]))
            )
            deviation = math.sqrt(ridges.variance[row] + quadratic(state, normal))
            size += abs(weight) if kind == DIGITAL else abs(weight) * deviation + abs(mean)
            # The row counts in the continuation value, but its weight has the sign that it has in the gain from
            # exercise.
            if right < 0:
                later_mean, later_gradient = later_mean + mean, plus(later_gradient, gradient)
            else:
                means[right] += mean
                for i in range(factors):
                    gradients[right, i] += gradient[i]
        for right in range(date_offsets[date], date_offsets[date + 1]):
            means[right] += later_mean
            for i in range(factors):
                gradients[right, i] += later_gradient[i]
        later_gradient = applied(diagonal(as_vector(chain.decay[date])), later_gradient)
    return _Sums(means, gradients, size)


@kernel
def _increment_sides(
    ridges: Ridges, terms: Exponentials, date_offsets: Ints, chain: Chain
) -> tuple[Floats, Floats]:
    """Return two extreme gradients of each date's payoff increment, and the `growth` of the coupons' bonds.

    The increment is the first right's payoff less the next date's. Across a coupon's kinks and jumps its gradient
    swings between these two, so lines along their bisector cross every part of the boundary.
    """
    dates, factors = chain.decay.shape
    sides, growth, later, steepest = np.zeros((dates, 2, factors)), np.zeros(dates), ZERO, 0.0
    for date in range(dates - 1, -1, -1):
        state, own, right = as_matrix(chain.state[date], 0.0), ZERO, date_offsets[date]
        for row in range(terms.offsets[right], terms.offsets[right + 1]):
            own = plus(own, scaled(-terms.amount[row], as_vector(terms.loading[row])))
        for row in range(ridges.offsets[date], ridges.offsets[date + 1]):
            steepest = max(steepest, quadratic(state, as_vector(ridges.bond_loading[row])))
        growth[date] = math.sqrt(steepest)
        one, other = _extremes(ridges, date, right, plus(own, scaled(-1.0, later)), state)
        least = _FAINT**2 * max(quadratic(state, one), quadratic(state, other))
        for i in range(factors):
            sides[date, 0, i] = one[i] if quadratic(state, one) > least else 0.0
            sides[date, 1, i] = other[i] if quadratic(state, other) > least else 0.0
        later = applied(diagonal(as_vector(chain.decay[date])), own)
    return sides, growth


@lean_kernel
def _extremes(
    ridges: Ridges, date: int, right: int, of_flows: Vector, state: Matrix
) -> tuple[Vector, Vector]:
    """Return the increment's two gradients whose slopes along the strongest ridge's normal are least and greatest.

    They are found by probing states along that normal. `of_flows` is the gradient of the increment's flows.
    """
    strongest, across = 0.0, ZERO
    for row in range(ridges.offsets[date], ridges.offsets[date + 1]):
        normal = as_vector(ridges.normal[row])
        variance = quadratic(state, normal)
        strength = abs(ridges.weight[row]) * (1.0 if ridges.kind[row] == DIGITAL else math.sqrt(variance))
        if ridges.kind[row] != LINEAR and variance > 0 and strength > strongest:
            strongest, across = strength, scaled(1 / math.sqrt(variance), applied(state, normal))
    lowest, highest, one, other, step = math.inf, -math.inf, ZERO, ZERO, 2 * _REACH / (_PROBES - 1)
    for probe in range(_PROBES if strongest else 0):
        gradient = of_flows
        for row in range(ridges.offsets[date], ridges.offsets[date + 1]):
            if ridges.right[row] < 0 or ridges.right[row] == right:
                normal = as_vector(ridges.normal[row])
                moved = dot(normal, across)
                # The ridge is widened by half a step, so that it cannot slip between two probes.
                deviation = math.sqrt(ridges.variance[row] + (moved * step / 2) ** 2)
                slope = smoothed_slope(
                    ridges.kind[row], ridges.moneyness[row] + moved * (probe * step - _REACH), deviation
                )
                gradient = plus(gradient, scaled(ridges.weight[row] * slope, normal))
                bond = -ridges.weight[row] * intrinsic(ridges.kind[row], ridges.moneyness[row])[0]
                gradient = plus(gradient, scaled(bond, as_vector(ridges.bond_loading[row])))
        rise = dot(gradient, across)
        lowest, one = (rise, gradient) if rise < lowest else (lowest, one)
        highest, other = (rise, gradient) if rise > highest else (highest, other)
    return one, other
