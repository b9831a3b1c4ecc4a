"""Exact risk-neutral paths of the factors and the discount factor, one time in memory at a time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._model.factors import FactorModel, bond_loading, bond_loadings, decay, joint_covariance


class Snapshot(NamedTuple):
    """All paths at one time. Today's curve is left out: bonds and discounts are relative to its own."""

    model: FactorModel
    time: float
    factors: Floats  # (paths, factors) the model's own
    centred: Floats  # the same, less their mean under the `time`-forward measure
    covariance: Floats  # of the factors
    log_discount: Floats  # (paths,) the log of exp(-integral of r) / P(0, time)

    def loading(self, maturity: float) -> Floats:
        return bond_loadings(self.model, self.time, maturity)

    def log_bond(self, maturity: float) -> Floats:
        """The log of P(time, maturity) over its forward price, shape (paths,)."""
        loading = self.loading(maturity)
        return np.asarray(self.centred @ -loading - loading @ self.covariance @ loading / 2)

    def states(self, paths: Ints, horizon: float) -> Floats:
        """Some paths' factors less their mean under the `horizon`-forward measure, contiguous for kernels."""
        shifts = self.covariance @ self.loading(horizon)
        return np.column_stack([self.centred[:, i][paths] + shift for i, shift in enumerate(shifts)])


def simulate(
    model: FactorModel, times: Iterable[float], paths: int, random: np.random.Generator
) -> Iterator[Snapshot]:
    """A snapshot at each of these increasing times. Steps of any length have the exact law."""
    count = model.factors
    joint, previous = np.zeros((count + 1, paths)), 0.0  # the factors, then the integral of their sum
    for time in times:
        if time > previous:
            joint = _transition(model, previous, time) @ joint
            joint += _root(joint_covariance(model, previous, time)) @ random.standard_normal(joint.shape)
        previous, law = time, joint_covariance(model, 0.0, time)
        factors, log_discount = joint[:count], -law[count, count] / 2 - joint[count]
        centred = factors + law[:count, count:]
        yield Snapshot(model, time, factors.T, centred.T, law[:count, :count], log_discount)


def _transition(model: FactorModel, start: float, end: float) -> Floats:
    """The matrix from (factors, integral) at `start` to their mean at `end`."""
    matrix = np.eye(model.factors + 1)
    for i in range(model.factors):
        matrix[i, i], matrix[-1, i] = decay(model, i, start, end), bond_loading(model, i, start, end)
    return matrix


def _root(covariance: Floats) -> Floats:
    """R with R R' = covariance, which may be singular and badly scaled.

    It comes from the correlation's symmetric root, so that paths move continuously with the parameters.
    """
    deviations = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    scales = np.where(deviations > 0, deviations, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    variances[variances < 1e-14] = 0.0  # rounding, which the root would raise to 1e-7
    return np.asarray(deviations[:, None] * (axes * np.sqrt(variances)) @ axes.T)
