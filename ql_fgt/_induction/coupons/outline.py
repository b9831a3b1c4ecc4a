"""What coupons ask of the grids: the sides that they give the exercise region, and the features to resolve.

Seen from a date, a coupon's kink or jump is a ridge across its rate's gradient, as wide as the noise that is left
before the fixing. Lines that cross a ridge sum it well on their own. Where an exercise boundary crosses it too, the
boundary has a rounded corner, which the spacing between the lines must resolve.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._induction.coupons.schedule import CouponSchedule, Entry
from ql_fgt._induction.grid.chain import Chain
from ql_fgt._induction.grid.outline import Outline, linear_outline
from ql_fgt._model.contract import CALL, DIGITAL, LINEAR, PUT
from ql_fgt._model.coupons.line_integrals import intrinsic
from ql_fgt._model.payoffs import Exponentials

# Smoothing a kink to a width w costs about _CORNER * kink * w^3 where a boundary crosses it, and _PARALLEL * kink * w^2
# where a boundary lies on it. A jump has one power less. The sweep checks both, and the next constant.
_CORNER, _PARALLEL = 3e-4, 0.05
_ACROSS = 2.0  # the width of a boundary's corner, over that of the ridge that makes it
_SLOPES = {LINEAR: 1.0, CALL: 0.5, PUT: -0.5, DIGITAL: 0.0}
_RATE_SHARE = 0.1  # of the accuracy, for interpolating the rates
_LEAST_DEVIATION = 1e-4  # of a rate, in judging how much an error in it moves a digital


class Ridge(NamedTuple):
    normal: Floats  # (factors,) the rate's gradient in the date's state
    variance: float  # of the rate, from the noise before its fixing
    kink: float  # the change in the payoff's slope in the rate, weighted by the density at each strike
    jump: float  # likewise, the change in the payoff


class Resolving(NamedTuple):
    """What the coupons ask for at one accuracy."""

    sharpness: Floats  # as in `Outline`
    smoothing: Floats  # (dates,) as in `GRID`
    precision: float  # likewise
    is_smoothed: bool  # whether that width is more than some coupon's own


class CouponOutline:
    """`outline` is that of the flows and the coupons together, but for its `sharpness`, which `resolving` gives."""

    def __init__(
        self, schedule: CouponSchedule, terms: Exponentials, owners: Ints, date_offsets: Ints, chain: Chain
    ) -> None:
        self._chain, dates = chain, len(chain.decay)
        self._ridges: list[list[Ridge]] = []
        self._slopes = sizes = (
            0.0  # how far the payoffs move with an error in the rates, and with the rates themselves
        )
        growth = np.zeros(dates)
        for date, state in enumerate(chain.state):
            self._ridges.append([])
            for entry in schedule.on_date(date):
                ridge, slope, size = _ridge_of(entry, state)
                self._ridges[-1] += [ridge] if ridge.kink or ridge.jump else []
                self._slopes, sizes = self._slopes + slope, sizes + size
                growth[date] = max(growth[date], _deviation(entry.outlook.bond_loading, state))
        outline = linear_outline(
            _with_coupons(terms, schedule, date_offsets, chain), owners, date_offsets, chain
        )
        self._sides, self._resolved = outline.normals, dict[float, Resolving]()
        self.outline: Outline = outline._replace(
            normals=np.concatenate([outline.normals, self._ridge_sides(outline.normals)], axis=1),
            growth=np.maximum(outline.growth, np.maximum.accumulate(growth[::-1])[::-1]),
            amplitude=max(outline.amplitude, sizes),
        )

    def _ridge_sides(self, normals: Floats) -> Floats:
        """For each date the normal of its strongest ridge, facing as the other sides do, so that lines cross it too."""
        sides = np.zeros((len(normals), 1, normals.shape[2]))
        for date, (ridges, state) in enumerate(zip(self._ridges, self._chain.state, strict=True)):
            if ridges:
                slopes = [
                    ridge.kink + ridge.jump / math.sqrt(ridge.variance + _LEAST_DEVIATION**2)
                    for ridge in ridges
                ]
                normal = ridges[int(np.argmax(slopes))].normal
                sides[date] = math.copysign(sum(slopes), normals[date].sum(axis=0) @ state @ normal) * normal
        return sides

    def resolving(self, accuracy: float) -> Resolving:
        if accuracy not in self._resolved:
            self._resolved[accuracy] = self._resolving(accuracy)
        return self._resolved[accuracy]

    def _resolving(self, accuracy: float) -> Resolving:
        chain, dates = self._chain, len(self._ridges)
        sharpness, smoothing, is_smoothed = np.zeros(chain.state.shape), np.zeros(dates), False
        allowed, digits = accuracy / math.sqrt(dates), math.log(max(self.outline.amplitude / accuracy, 1e3))
        lingering: list[Ridge] = []  # the next date's, which one step may hardly have blurred
        for date in reversed(range(dates)):
            state, own = (
                chain.state[date],
                [ridge for ridge in self._ridges[date] if _deviation(ridge.normal, chain.state[date])],
            )
            smoothing[date] = min((_widest(ridge, chain, date, allowed) for ridge in own), default=0.0)
            wanted, finest = [], math.inf
            for ridge in (*own, *lingering):
                if spread := _deviation(ridge.normal, state):
                    width = math.sqrt(ridge.variance) / spread
                    is_smoothed |= width < smoothing[date]
                    width = max(width, smoothing[date], 1e-6)
                    size = (ridge.kink * spread * width + ridge.jump) * width
                    if size > allowed / 10:  # a weak ridge needs fewer digits than the payoff as a whole
                        width *= math.sqrt(digits / min(math.log(10 * size / allowed) + 1, digits))
                        wanted.append((width, ridge.normal / spread, ridge))
                        finest = min(finest, max(width, _widest(ridge, chain, date, allowed)))
            sharpness[date], binding = _sharpness(state, wanted, self._sides[date], _ACROSS * finest)
            lingering = [_one_step_earlier(ridge, smoothing[date], chain, date) for ridge in binding]
        return Resolving(
            sharpness, smoothing, _RATE_SHARE * accuracy / max(self._slopes, 1e-300), is_smoothed
        )


def _deviation(normal: Floats, covariance: Floats) -> float:
    return math.sqrt(max(float(normal @ covariance @ normal), 0.0))


def _ridge_of(entry: Entry, state: Floats) -> tuple[Ridge, float, float]:
    """The entry's ridge, the most that its value moves with its rate, and the size of that value's changes."""
    normal = entry.gradient * entry.outlook.decay
    variance = _deviation(entry.gradient, entry.outlook.noise) ** 2
    deviation = math.sqrt(variance + _deviation(normal, state) ** 2)
    kink = jump = slope = size = 0.0
    for weight, strike, kind in zip(*(array.tolist() for array in entry.coupon.parts), strict=True):
        # The rate is not quite normal, so a far strike counts as a little nearer.
        distance = 0.9 * abs(entry.level - strike) / (deviation + 1e-100)
        weight, density = abs(weight), math.exp(-(min(distance, 30.0) ** 2) / 2)
        if kind == DIGITAL:
            jump += weight * density
            slope += weight / max(deviation, _LEAST_DEVIATION)
            size += weight
        else:
            kink += weight * density * (kind != LINEAR)
            slope += weight
            size += weight * (deviation + abs(intrinsic(kind, entry.level - strike)[0]))
    return Ridge(normal, variance, kink, jump), slope, size


def _widest(ridge: Ridge, chain: Chain, date: int, allowed: float) -> float:
    """The width, in deviations of the state, to which a ridge may be smoothed for this error."""
    spread = _deviation(ridge.normal, chain.state[date])
    kink, jump = ridge.kink * spread + 1e-300, ridge.jump + 1e-300
    if chain.decay.shape[1] == 1:  # the boundary may lie right on the ridge
        width = min(math.sqrt(allowed / (_PARALLEL * kink)), allowed / (_PARALLEL * jump))
    else:
        width = min((allowed / (_CORNER * kink)) ** (1 / 3), math.sqrt(allowed / (_CORNER * jump)))
    # The extrapolation needs a density that is smooth over the width, and the last step's noise is what smooths it.
    step = max(_deviation(ridge.normal, chain.noise[date]) / spread, width)
    return min(width, step * (10 * allowed / (kink * step**2 + jump * step)) ** (1 / 8), 0.3)


def _one_step_earlier(ridge: Ridge, smoothing: float, chain: Chain, date: int) -> Ridge:
    variance = max(ridge.variance, (smoothing * _deviation(ridge.normal, chain.state[date])) ** 2)
    variance += _deviation(ridge.normal, chain.noise[date]) ** 2
    return ridge._replace(normal=ridge.normal * chain.decay[date], variance=variance)


def _sharpness(
    state: Floats, wanted: list[tuple[float, Floats, Ridge]], sides: Floats, corner: float
) -> tuple[Floats, list[Ridge]]:
    """A precision that resolves each (width, unit normal, ridge) and the sides' corners; and the ridges that set it.

    Each normal adds only what those before it leave wanting, so many ridges in one direction count as one.
    """
    sharpness, left, binding = np.zeros(state.shape), state.copy(), []
    spreads = [_deviation(side, state) for side in sides]
    corners = [(corner, side / spread, None) for side, spread in zip(sides, spreads, strict=True) if spread]
    for width, normal, ridge in (*sorted(wanted, key=lambda want: want[0]), *corners):
        moved = left @ normal
        if (variance := normal @ moved) > width**2:
            sharpness += (1 / width**2 - 1 / variance) * np.outer(normal, normal)
            left -= (1 - width**2 / variance) / variance * np.outer(moved, moved)
            binding += [ridge] if ridge else []
    return sharpness, binding


def _with_coupons(
    terms: Exponentials, schedule: CouponSchedule, date_offsets: Ints, chain: Chain
) -> Exponentials:
    """The flows' terms, and for each right two more that have its coupons' rough mean and gradient."""
    rights, factors = date_offsets[-1], chain.decay.shape[1]
    totals, later = np.zeros((rights, 1 + factors)), np.zeros(1 + factors)
    for date in reversed(range(len(chain.decay))):
        later = later - sum(map(_mean_and_gradient, schedule.in_hold[date]))
        for right in range(date_offsets[date], date_offsets[date + 1]):
            totals[right] = later + sum(map(_mean_and_gradient, schedule.in_payoff[right]))
        later[1:] *= chain.decay[date]
    scale = np.abs(totals).max() + 1e-100  # so that the loadings are small, and add no growth
    amounts = np.column_stack([np.full(rights, scale), totals[:, 0] - scale]).ravel()
    loadings = np.stack([-totals[:, 1:] / scale, np.zeros((rights, factors))], axis=1).reshape(-1, factors)
    places = np.repeat(terms.offsets[1:], 2)
    return Exponentials(
        terms.offsets + 2 * np.arange(rights + 1),
        np.insert(terms.amount, places, amounts),
        np.insert(terms.shift, places, 0.0),
        np.insert(terms.loading, places, loadings, axis=0),
    )


def _mean_and_gradient(entry: Entry) -> Floats:
    """Of its value in the date's state, with each option's slope taken halfway between those on its two sides."""
    mean = slope = 0.0
    for weight, strike, kind in zip(*(array.tolist() for array in entry.coupon.parts), strict=True):
        mean += weight * intrinsic(kind, entry.level - strike)[0]
        slope += weight * _SLOPES[kind]
    gradient = slope * entry.gradient * entry.outlook.decay - mean * entry.outlook.bond_loading
    return np.asarray(entry.sign * np.append(mean, gradient))
