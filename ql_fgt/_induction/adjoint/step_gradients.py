"""The price's derivatives to each step's decay and covariance.

A Gaussian expectation H obeys dH / d covariance = Hessian(H) / 2 in its mean. So that derivative comes from the
transform with its targets shifted a little, summed with the state prices of waiting.

Scaling a factor from some date on, with its noise and against its loadings, changes no price. So the derivative to
the log of that step's decay is the sum, over the dates from there on, of  loading . dP/dloading - 2 (dP/dC) C.
"""

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel, lean_kernel
from ql_fgt._base.simd import peek, poke
from ql_fgt._induction.exercise.intervals import trim
from ql_fgt._induction.grid.chain import Chain
from ql_fgt._induction.grid.grids import Grids, step_map
from ql_fgt._transform.lattice.lattice_transform import (
    LatticeMap,
    last_layout,
    sharpened,
    spread_axis,
    sum_axis,
)

# The finite-difference shift is in deviations of the step, or in nodes if those are wider. Truncation is then 8e-8 of a
# Hessian, and rounding 1e-10 of the values. A nearly singular state magnifies both.
_SHIFT = 1e-3
# The cutoff is widened, so that a source that enters or leaves it cannot show in a second difference.
_EXTRA_CUTOFF = 2.0
_UNSHIFTED = 13  # This is the flat index of the middle of a cube of 3 x 3 x 3.


class StepGradients:
    """The derivatives to a chain's `noise` and `decay`, with the payoffs held as functions of the state."""

    def __init__(self, chain: Chain, grids: Grids) -> None:
        self._chain, self._grids = chain, grids
        # `arriving_with_hessian` fills these in, each in its grid's frame.
        self.hessians = np.zeros((len(grids), 3, 3))

    def by_noise(self) -> Floats:
        """Return the derivative to each step's covariance, once `hessians` is filled in."""
        return by_noise(self._grids, self.hessians, self._chain.decay.shape[1])

    def by_log_decay(self, by_log_loading: Floats) -> Floats:
        """Return the derivative to the log of each step's decay, from that to the log of each date's loadings.

        Both have shape (dates, factors).
        """
        by_date = by_log_loading - 2 * (self.by_noise() * self._chain.noise).sum(axis=2)
        by_decay = np.cumsum(by_date[::-1], axis=0)[::-1]
        by_decay[0] = 0.0  # The state starts at zero, so the first step's decay has no effect.
        return by_decay

    def magnification(self, moved: Chain) -> float:
        """Return the size of the change in noise to `moved`, relative to the state's covariance and summed over dates.

        The gradient's errors are multiplied by this much.
        """
        factors = moved.decay.shape[1]
        standard, basis = (self._grids[name][:, :factors, :factors] for name in ("standard", "basis"))
        to_standard = standard @ np.linalg.inv(basis)
        change = to_standard @ (moved.noise - self._chain.noise) @ to_standard.transpose(0, 2, 1)
        return float(np.abs(change).max(axis=(1, 2)).sum())


def by_noise(grids: Grids, hessians: Floats, factors: int) -> Floats:
    """Return  F' H F / 2  for each date, where F maps the state to the frame, in shape (dates, factors, factors)."""
    frames = grids["to_frame"][:, :factors, :factors]
    return np.asarray(frames.transpose(0, 2, 1) @ hessians[:, :factors, :factors] @ frames / 2)


@kernel
def arriving_with_hessian(
    hessian: Floats, values: Floats, waiting: Floats, grids: Grids, date: int, spans: Ints
) -> Floats:
    """Return `arriving_prices`, and set `hessian` to the sum of  waiting * d2H / dshift_a dshift_b.

    H is the transform. Each of its passes sees the shift along its own axis alone. So the shifts of the earlier passes
    meet the three of the last one, transposed, in dot products: sums[i, j, k] is for the shifts (i - 1, j - 1, k - 1).
    The date's `values` are overwritten.
    """
    where, last = step_map(grids, date), grids[date]["factors"] - 1
    steps, sums = np.empty(3), np.zeros((3, 3, 3))
    for axis in range(3):
        steps[axis] = _SHIFT * max(1.0, where.source[axis][axis])
    layout, sources = last_layout(waiting.shape, last + 1), values.shape[2 - last]
    down = spread_axis(waiting.reshape(layout), _shifted(where, steps, -1.0), last, sources)
    arriving = level = spread_axis(waiting.reshape(layout), _shifted(where, steps, 0.0), last, sources)
    up = spread_axis(waiting.reshape(layout), _shifted(where, steps, 1.0), last, sources)
    for axis in range(last - 1, -1, -1):
        arriving = spread_axis(arriving, _shifted(where, steps, 0.0), axis, values.shape[2 - axis])
    # Values that no path reaches are set to zero, because the transform skips zeros.
    for node in range(values.size if last > 0 else 0):
        poke(values, node, peek(values, node) if peek(arriving, node) != 0 else 0.0)
    rows = sharpened(values, where, 0, 1) if last > 0 else values
    for i in range(0, 3 if last > 0 else 1, 2):
        once = sum_axis(rows, _shifted(where, steps, i - 1.0), 0, waiting.shape[2]) if last > 0 else rows
        once = sharpened(once, where, 1, 1) if last > 1 else once
        for j in range(3 if last > 1 else 1):
            twice = sum_axis(once, _shifted(where, steps, j - 1.0), 1, waiting.shape[1]) if last > 1 else once
            for k in range(3):
                place = (i, j, k) if last == 2 else (i, k, 1) if last == 1 else (k, 1, 1)
                sums[place] = _dot(twice, down if k == 0 else level if k == 1 else up)
    _set_hessian(hessian, sums, _dot(values, arriving), steps, last)
    trim(arriving, spans)
    return arriving


@lean_kernel
def _set_hessian(hessian: Floats, sums: Floats, unshifted: float, steps: Floats, last: int) -> None:
    """Set `hessian` by central differences of `sums`.

    The mean of sums[0] and sums[2] stands in for sums[1], except in the second difference along the first axis.
    """
    for place in range(9):
        poke(sums, 9 + place, (peek(sums, place) + peek(sums, 18 + place)) / 2)
    for a in range(last + 1):
        one = 3 ** (2 - a)  # This is the stride of axis a in the flat `sums`.
        middle = peek(sums, _UNSHIFTED) if a else unshifted
        bend = peek(sums, _UNSHIFTED + one) + peek(sums, _UNSHIFTED - one) - 2 * middle
        hessian[a, a] = bend / steps[a] ** 2
        for b in range(a):
            other = 3 ** (2 - b)
            twist = peek(sums, _UNSHIFTED + one + other) + peek(sums, _UNSHIFTED - one - other)
            twist -= peek(sums, _UNSHIFTED + one - other) + peek(sums, _UNSHIFTED - one + other)
            hessian[a, b] = hessian[b, a] = twist / (4 * steps[a] * steps[b])


@lean_kernel
def _shifted(where: LatticeMap, steps: Floats, side: float) -> LatticeMap:
    """Return the map with a shift of  side * steps  along its axes, and with a wider cutoff."""
    shift = side * steps[0], side * steps[1], side * steps[2]
    return LatticeMap(
        where.dimensions, where.source, where.target, shift, where.cutoff + _EXTRA_CUTOFF, where.coarsest
    )


@lean_kernel
def _dot(one: Floats, other: Floats) -> float:
    """Return the dot product of two contiguous arrays of the same size, whatever their shapes."""
    total = 0.0
    for node in range(one.size):
        total += peek(one, node) * peek(other, node)
    return total
