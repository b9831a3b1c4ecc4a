"""How finely the grids must resolve the coupons.

Seen from a date, a coupon's kink or jump is a ridge across its rate's gradient, as wide as the noise that is left
before the fixing. A lattice that resolves a ridge along any one axis sums it well. Where an exercise boundary crosses
it, the boundary has a rounded corner, which the other axes must resolve too.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel, lean_kernel
from ql_fgt._base.matrices import (
    ZERO,
    Matrix,
    Vector,
    added,
    applied,
    as_matrix,
    as_vector,
    diagonal,
    dot,
    outer,
    quadratic,
    scaled,
)
from ql_fgt._induction.coupons.schedule import CouponSchedule
from ql_fgt._induction.grid.chain import Chain
from ql_fgt._induction.grid.payoff_geometry import PayoffGeometry
from ql_fgt._model.black import normal_cdf, normal_density
from ql_fgt._model.contract import DIGITAL, LINEAR, PUT

# Smoothing a kink to a width w costs about _CORNER * kink * w^3 where a boundary crosses it, and _PARALLEL * kink * w^2
# where a boundary lies on it. A jump has one power less. `benchmarks.sweep` checks both constants, and `_ACROSS`.
_CORNER, _PARALLEL = 3e-4, 0.05
# This multiple of a ridge's width resolves the corner that the ridge gives a boundary. At 10 the sweep misses its
# tolerance.
_ACROSS = 3.0
# A ridge wider than this share of the smoothing's width is not smoothed, as one pass that resolves it is cheaper than
# three.
_WORTH_SMOOTHING = 0.25
# A ridge that is worth less than this share of a date's allowed error need not be resolved.
_NEGLIGIBLE = 0.1
_WIDEST = 0.3  # No smoothing is wider than this, in standard deviations of the state.
_RATE_SHARE = 0.1  # Interpolating the rates may use this share of the accuracy.
# This floors a rate's deviation, in judging how far an error in the rate moves a digital.
_LEAST_DEVIATION = 1e-4
_TAIL_STRETCH = 0.9  # A rate is not quite normal, so a strike's distance from the mean is multiplied by this.


class Ridges(NamedTuple):
    """A row for each part of each entry of a `CouponSchedule`. Date k has the rows offsets[k]:offsets[k + 1]."""

    offsets: Ints
    right: Ints  # This is the right in whose payoff the row counts, or -1 for the continuation value.
    kind: Ints
    weight: Floats  # This is the weight in the gain from exercise.
    moneyness: Floats  # the rate less the strike, at the centre of the state
    variance: Floats  # This is the rate's variance from the noise before its fixing.
    normal: Floats  # (rows, factors) the rate's gradient in the date's state
    bond_loading: Floats  # (rows, factors)


class Resolving(NamedTuple):
    """What the coupons require of the grids at one accuracy."""

    sharpness: Floats  # as in `PayoffGeometry`
    smoothing: Floats  # (dates,) as in `GRID`
    precision: float  # as in `GRID`


def ridges_of(schedule: CouponSchedule, date_offsets: Ints) -> Ridges:
    """Return the ridges of all the entries of a schedule."""
    listed, offsets, places = date_offsets.tolist(), [0], []
    for date, in_hold in enumerate(schedule.in_hold):
        own = [(-1, entry) for entry in in_hold]
        own += [
            (right, entry) for right in range(*listed[date : date + 2]) for entry in schedule.in_payoff[right]
        ]
        offsets.append(offsets[-1] + sum(len(entry.coupon.parts.kind) for _, entry in own))
        places += own
    rights, entries = np.array([right for right, _ in places], np.int64), [entry for _, entry in places]
    weight, strike, kind = map(np.concatenate, zip(*(entry.coupon.parts for entry in entries), strict=True))
    decay, noise, bond = (
        np.array([getattr(entry.state_law, name) for entry in entries])
        for name in ("decay", "noise", "bond_loading")
    )
    sign, level = np.array([(entry.sign, entry.level) for entry in entries]).T
    gradient = np.array([entry.gradient for entry in entries])[:, : decay.shape[1]]
    variance = np.maximum(np.einsum("ei,eij,ej->e", gradient, noise, gradient), 0.0)
    rows = np.repeat(np.arange(len(entries)), [len(entry.coupon.parts.kind) for entry in entries])
    weight *= np.where(rights < 0, -sign, sign)[rows]
    return Ridges(
        np.array(offsets, np.int64),
        rights[rows],
        kind,
        weight,
        level[rows] - strike,
        variance[rows],
        (gradient * decay)[rows],
        bond[rows],
    )


@lean_kernel
def smoothed_slope(kind: int, moneyness: float, deviation: float) -> float:
    """Return the derivative of a part's expected payment to the mean of a normal rate with this standard deviation."""
    deviation = max(deviation, 1e-100)
    if kind == DIGITAL:
        return normal_density(moneyness / deviation) / deviation
    return 1.0 if kind == LINEAR else normal_cdf(moneyness / deviation) - (kind == PUT)


class _Ridge(NamedTuple):
    """One row as a date sees it. Lengths are in deviations of the state along the normal."""

    normal: Vector  # The normal is scaled so that the state's deviation along it is 1.
    width: float
    kink: float  # This is the change in the payoff's slope, times the state's relative density there.
    jump: float  # This is the change in the payoff, times that density.


@kernel
def resolve(
    ridges: Ridges, chain: Chain, geometry: PayoffGeometry, accuracy: float, narrower: Floats
) -> Resolving:
    """Return the sharpness, smoothing and precision that the coupons need for this accuracy.

    `narrower` multiplies each date's smoothing, for a pass that is refined.
    """
    dates, factors = chain.decay.shape
    sharpness, smoothing = np.zeros((dates, factors, factors)), np.zeros(dates)
    allowed, digits = accuracy / math.sqrt(dates), math.log(max(geometry.amplitude / accuracy, 1e3))
    for date in range(dates - 1, -1, -1):
        smoothing[date] = _smoothing(ridges, chain, date, allowed, narrower[date])
        state = as_matrix(chain.state[date], 0.0)
        left, narrowest = state, math.inf
        # The next date's ridges count too, since one step may hardly have blurred them.
        for row in range(ridges.offsets[date], ridges.offsets[min(date + 2, dates)]):
            own_date = date + (row >= ridges.offsets[date + 1])
            ridge = _seen_from(ridges, row, chain, own_date, date)
            width = max(ridge.width, smoothing[own_date])
            size = (ridge.kink * width + ridge.jump) * width / (_NEGLIGIBLE * allowed)
            if size > 1:  # A weak ridge needs fewer digits than the payoff as a whole.
                width *= math.sqrt(digits / min(math.log(size) + 1, digits))
                left, narrowest = _resolve(sharpness[date], left, ridge.normal, width), min(narrowest, width)
        for side in range(geometry.normals.shape[1]):
            normal = as_vector(geometry.normals[date, side])
            spread = math.sqrt(quadratic(state, normal))
            if spread > 0:
                left = _resolve(sharpness[date], left, scaled(1 / spread, normal), _ACROSS * narrowest)
    return Resolving(sharpness, smoothing, _RATE_SHARE * accuracy / _slope_in_rates(ridges, chain))


@lean_kernel
def _smoothing(ridges: Ridges, chain: Chain, date: int, allowed: float, narrower: float) -> float:
    """Return the width to which a date's ridges are smoothed, or 0 if resolving them costs little more."""
    noise, smoothing = as_matrix(chain.noise[date], 0.0), _WIDEST
    for row in range(ridges.offsets[date], ridges.offsets[date + 1]):
        ridge = _seen_from(ridges, row, chain, date, date)
        smoothing = min(smoothing, _widest_smoothing(ridge, noise, chain.decay.shape[1], allowed))
    smoothing *= narrower
    for row in range(ridges.offsets[date], ridges.offsets[date + 1]):
        ridge = _seen_from(ridges, row, chain, date, date)
        if (
            ridge.width < _WORTH_SMOOTHING * smoothing
            and (ridge.kink * smoothing + ridge.jump) * smoothing > _NEGLIGIBLE * allowed
        ):
            return smoothing
    return 0.0


@lean_kernel
def _slope_in_rates(ridges: Ridges, chain: Chain) -> float:
    """Return a rough bound on the price's derivative to an error in every rate."""
    slope = 1e-300
    for date in range(len(chain.decay)):
        for row in range(ridges.offsets[date], ridges.offsets[date + 1]):
            variance = ridges.variance[row] + quadratic(
                as_matrix(chain.state[date], 0.0), as_vector(ridges.normal[row])
            )
            deviation = max(math.sqrt(variance), _LEAST_DEVIATION)
            slope += abs(ridges.weight[row]) / (deviation if ridges.kind[row] == DIGITAL else 1.0)
    return slope


@lean_kernel
def _seen_from(ridges: Ridges, row: int, chain: Chain, own_date: int, date: int) -> _Ridge:
    """Return a row's ridge as seen from `date`, which is its own date or the one before.

    The kink and the jump are zero if the part is linear, or if the state does not move its rate.
    """
    normal, variance, kind = as_vector(ridges.normal[row]), ridges.variance[row], ridges.kind[row]
    if date < own_date:
        variance += quadratic(as_matrix(chain.noise[own_date], 0.0), normal)
        normal = applied(diagonal(as_vector(chain.decay[own_date])), normal)
    spread = math.sqrt(quadratic(as_matrix(chain.state[date], 0.0), normal))
    if kind == LINEAR or not spread > 0:
        return _Ridge(ZERO, 1.0, 0.0, 0.0)
    distance = _TAIL_STRETCH * ridges.moneyness[row] / math.sqrt(variance + spread**2)
    strength = abs(ridges.weight[row]) * math.exp(-(distance**2) / 2)
    kink, jump = (0.0, strength) if kind == DIGITAL else (strength * spread, 0.0)
    return _Ridge(scaled(1 / spread, normal), math.sqrt(variance) / spread, kink, jump)


@lean_kernel
def _widest_smoothing(ridge: _Ridge, noise: Matrix, factors: int, allowed: float) -> float:
    """Return the greatest width to which a ridge may be smoothed within the `allowed` error.

    `noise` is the covariance of the step into the ridge's date.
    """
    kink, jump = ridge.kink + 1e-200, ridge.jump + 1e-200
    if factors == 1:  # With one factor the boundary may lie exactly on the ridge.
        width = min(math.sqrt(allowed / (_PARALLEL * kink)), allowed / (_PARALLEL * jump))
    else:
        width = min((allowed / (_CORNER * kink)) ** (1 / 3), math.sqrt(allowed / (_CORNER * jump)))
    # The extrapolation needs a density that is smooth over the width, and it is the step's noise that smooths it.
    width = min(width, _WIDEST)
    step = max(math.sqrt(quadratic(noise, ridge.normal)), width)
    return float(min(width, step * (10 * allowed / (kink * step**2 + jump * step)) ** (1 / 8)))


@lean_kernel
def _resolve(sharpness: Floats, left: Matrix, normal: Vector, width: float) -> Matrix:
    """Add to `sharpness` what resolves this width along a normal, and return the covariance that is then unresolved.

    Each normal adds only what those before it have `left`, so that many ridges in one direction count as one.
    """
    moved = applied(left, normal)
    variance = dot(normal, moved)
    if not variance > width**2:
        return left
    for i in range(len(sharpness)):
        for j in range(len(sharpness)):
            sharpness[i, j] += (1 / width**2 - 1 / variance) * normal[i] * normal[j]
    return added(left, outer(scaled((width**2 / variance - 1) / variance, moved), moved))
