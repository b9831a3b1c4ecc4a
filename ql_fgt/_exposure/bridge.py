"""The exact law of a step of X = (the factors, the integral of their sum), and of its two parts given the whole.

A step is  X(end) = F X(start) + R z,  with z standard normal. Cut in two, it has the normals z1 and z2, and

    R z = F2 R1 z1 + R2 z2 = A (z1, z2).

With A = R Q, where Q has orthonormal rows and those of N complete them,  (z1, z2) = Q' z + N' w  for fresh
normals w. That is the Brownian bridge as a rotation: it inverts nothing, so a covariance may be singular.
"""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.factors import FactorModel, bond_loading, decay, joint_covariance

# A smaller eigenvalue of a scaled covariance is rounding, which the square root would raise to 1e-7.
_ROUNDING = 1e-14
# Where R is singular, many Q fit. A nudge halfway (in digits) to rounding picks one that moves with the model.
_NUDGE = 1e-8
_TINY = 1e-150  # This is the scale of an entry that does not move. Its square is still a float.


class Step(NamedTuple):
    """The matrices F and R of a step. Both have shape (factors + 1, factors + 1)."""

    transition: Floats  # F
    root: Floats  # R

    def take(self, state: Floats, normals: Floats) -> Floats:
        """Return the state at the end,  F @ state + R @ normals.  All three have shape (factors + 1, paths)."""
        return self.transition @ state + self.root @ normals


class Cut(NamedTuple):
    """A step in two parts."""

    first: Step
    rotation: Floats  # This matrix maps (z, w) to (z1, z2).


def step_between(model: FactorModel, start: float, end: float) -> Step:
    """Return the exact step of X from `start` to `end`."""
    transition = np.eye(model.factors + 1)
    for i in range(model.factors):
        transition[i, i], transition[-1, i] = decay(model, i, start, end), bond_loading(model, i, start, end)
    return Step(transition, _root(joint_covariance(model, start, end), end - start))


def cut_at(model: FactorModel, start: float, middle: float, end: float) -> Cut:
    """Return the step from `start` to `middle`, and the rotation that splits the whole step's normals there."""
    first, second = step_between(model, start, middle), step_between(model, middle, end)
    parts = np.hstack([second.transition @ first.root, second.root])
    size = len(parts)
    parts /= _scales(np.linalg.norm(parts, axis=1), end - start)[:, None]
    left, _, right = np.linalg.svd(parts + _NUDGE * np.tile(np.eye(size), 2))
    # N is chosen nearest to "first part less second", because the factorisation's own choice jumps with the model.
    near_left, _, near_right = np.linalg.svd((right[size:, :size] - right[size:, size:]).T)
    return Cut(first, np.vstack([left @ right[:size], near_left @ near_right @ right[size:]]).T)


def _root(covariance: Floats, length: float) -> Floats:
    """Return a matrix R with R R' = covariance, which may be singular and badly scaled.

    It comes from the symmetric root of the scaled matrix, so that paths move continuously with the parameters.
    """
    scales = _scales(np.sqrt(np.maximum(covariance.diagonal(), 0.0)), length)
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    variances[variances < _ROUNDING] = 0.0
    return np.asarray(scales[:, None] * (axes * np.sqrt(variances)) @ axes.T)


def _scales(deviations: Floats, length: float) -> Floats:
    """Return a positive scale for each entry of X.

    The integral's scale includes the factors' deviations, because where the factors cancel its own is only rounding.
    """
    integral = np.hypot(deviations[-1], length * deviations[:-1].sum())
    return np.maximum(np.append(deviations[:-1], integral), _TINY)
