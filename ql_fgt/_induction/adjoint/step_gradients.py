"""The price's derivatives to each step's decay and covariance.

A Gaussian expectation H obeys dH / d covariance = Hessian(H) / 2 in its mean, so both come from the transform
with its targets shifted a little, summed with the state prices of waiting.
"""

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._induction.grid.chain import Chain
from ql_fgt._induction.grid.grids import Grids, step_map
from ql_fgt._transform.lattice.transform import LatticeMap, lattice_transform

_SHIFT = 3e-3  # in standard deviations of the step: rounding and truncation are then both near 1e-7
_EXTRA_CUTOFF = 1.0  # a source that enters or leaves the cut-off must not show in a second difference


class StepGradients:
    """The derivatives to a chain's `decay` and `noise`."""

    def __init__(self, chain: Chain, grids: Grids) -> None:
        self._chain, self._grids = chain, grids
        factors = chain.decay.shape[1]
        # The inverse of `basis` takes a state to an index, and `source` takes that to the transform's frame.
        self._frames = grids["source"][:, :factors, :factors] @ np.linalg.inv(
            grids["basis"][:, :factors, :factors]
        )
        self._hessians, self._slopes = np.zeros((2, len(grids), 3, 3))

    def add(self, date: int, values: Floats, waiting: Floats) -> None:
        """Count the step into `date`, from the values on that date and the state prices of waiting before it."""
        self._hessians[date], self._slopes[date] = _shift_derivatives(
            values, step_map(self._grids, date), waiting
        )

    def change(self, moved: Chain) -> float:
        """The first-order change in the price from a nearby chain."""
        factors = moved.decay.shape[1]
        frames, basis = self._frames[1:], self._grids["basis"][:-1, :factors]
        decay = ((frames.transpose(0, 2, 1) @ self._slopes[1:, :factors]) * basis).sum(axis=2)
        noise = self._hessians[:, :factors, :factors] * self.whitened_change(moved) / 2
        return float(noise.sum() + (decay * (moved.decay - self._chain.decay)[1:]).sum())

    def whitened_change(self, moved: Chain) -> Floats:
        """The change in each step's covariance relative to that covariance, shape (dates, factors, factors)."""
        return np.asarray(self._frames @ (moved.noise - self._chain.noise) @ self._frames.transpose(0, 2, 1))


@kernel
def _shift_derivatives(values: Floats, where: LatticeMap, waiting: Floats) -> tuple[Floats, Floats]:
    """With H the transform, the sums of waiting * d2H / dshift_a dshift_b and of waiting * index_b * dH / dshift_a.

    Both of shape (3, 3), by central differences. Mixed derivatives come from the diagonal direction a + b.
    """
    hessian, slopes, steps = np.zeros((3, 3)), np.zeros((3, 3)), np.empty(3)
    for a in range(3):
        steps[a] = _SHIFT * max(1.0, where.source[a][a])
    shift = np.zeros(3)
    centre = _shifted_moments(values, where, waiting, shift, 1.0)[0]
    for a in range(where.dimensions):
        for b in range(a, -1, -1):
            for axis in range(3):
                shift[axis] = steps[axis] if axis in (a, b) else 0.0
            up = _shifted_moments(values, where, waiting, shift, 1.0)
            down = _shifted_moments(values, where, waiting, shift, -1.0)
            second = up[0] + down[0] - 2 * centre
            if a == b:
                hessian[a, a] = second / steps[a] ** 2
                for axis in range(3):
                    slopes[a, axis] = (up[1 + axis] - down[1 + axis]) / (2 * steps[a])
            else:
                second -= hessian[a, a] * steps[a] ** 2 + hessian[b, b] * steps[b] ** 2
                hessian[a, b] = hessian[b, a] = second / (2 * steps[a] * steps[b])
    return hessian, slopes


@inner_kernel
def _shifted_moments(
    values: Floats, where: LatticeMap, waiting: Floats, shift: Floats, sign: float
) -> Floats:
    """The sum of waiting * H with the targets moved by sign * shift, times 1 and times each index; shape (4,)."""
    moved = sign * shift[0], sign * shift[1], sign * shift[2]
    cutoff = where.cutoff + _EXTRA_CUTOFF
    slabs, rows, length = waiting.shape
    hold = lattice_transform(
        values,
        LatticeMap(where.dimensions, where.source, where.target, moved, cutoff, where.coarsest),
        waiting.shape,
    )
    moments = np.zeros(4)
    for slab in range(slabs):
        for row in range(rows):
            total = along = 0.0
            for node in range(length):
                value = waiting[slab, row, node] * hold[slab, row, node]
                total, along = total + value, along + value * (node - (length - 1) / 2)
            moments[0] += total
            moments[1] += along
            moments[2] += total * (row - (rows - 1) / 2)
            moments[3] += total * (slab - (slabs - 1) / 2)
    return moments
