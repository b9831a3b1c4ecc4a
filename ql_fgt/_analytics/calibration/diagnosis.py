"""What a fit leaves open: whether it stalled, and which parameters a bound sets or the quotes do not."""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._analytics.calibration.problem import Objective, Trial
from ql_fgt._base.arrays import Floats

ON_BOUND = 1e-6  # in the space's coordinates
_LEAST_RESPONSE = 1e-6  # the relative change in the vols that a unit change of a coordinate must force
_LARGEST_COSINE = 1e-3  # between the residuals and a Jacobian column; 0 at an optimum


class Diagnosis(NamedTuple):
    """Parameters are given by their places."""

    stalled: bool
    at_lower: list[int]
    at_upper: list[int]
    undetermined: list[int]


def diagnose(objective: Objective, trial: Trial, *, exhausted: bool) -> Diagnosis:
    """`exhausted` says that the search for this point used up its evaluations."""
    free = objective.space.free
    pressed = objective.pressed_bounds(trial, ON_BOUND)
    jacobian = trial.jacobian[:, pressed == 0]
    vague = responses(jacobian) < _LEAST_RESPONSE
    lengths = np.maximum(np.linalg.norm(jacobian, axis=0), _LEAST_RESPONSE) * math.sqrt(trial.cost)
    sloping = (np.abs(trial.residuals @ jacobian) > _LARGEST_COSINE * lengths).any()
    return Diagnosis(
        stalled=bool(exhausted or sloping) and not objective.is_exact(trial),
        at_lower=free[pressed < 0].tolist(),
        at_upper=free[pressed > 0].tolist(),
        undetermined=sorted([*free[pressed == 0][vague].tolist(), *objective.idle.tolist()]),
    )


def responses(jacobian: Floats) -> Floats:
    """For each coordinate, how far a unit change moves the residuals when the others do their best to undo it."""
    ridge = 1e-12 * np.eye(jacobian.shape[1])
    _, singular_values, directions = np.linalg.svd(np.vstack([jacobian, ridge]), full_matrices=False)
    return np.asarray(1 / np.linalg.norm(directions.T / singular_values, axis=1))
