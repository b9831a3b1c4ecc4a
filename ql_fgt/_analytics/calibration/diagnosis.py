"""What a fit leaves open: whether it stalled, and which parameters a bound sets or the quotes do not."""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._analytics.calibration.problem import Objective, Trial
from ql_fgt._analytics.calibration.space import Limit, units
from ql_fgt._base.arrays import Ints

ON_BOUND = 1e-6  # in the space's coordinates
_LEAST_RESPONSE = 1e-6  # the relative change in the vols that a large change in a parameter must force
_LARGEST_COSINE = 1e-3  # between the residuals and a Jacobian column; 0 at an optimum


class Diagnosis(NamedTuple):
    stalled: bool
    limits: list[Limit]
    undetermined: list[int]  # the parameters' places


def diagnose(objective: Objective, trial: Trial, *, exhausted: bool) -> Diagnosis:
    """`exhausted` says that the search for this point used up its evaluations."""
    pressed = objective.pressed_bounds(trial, ON_BOUND)
    moving = np.flatnonzero(pressed == 0)
    jacobian = trial.jacobian[:, moving]
    lengths = np.maximum(np.linalg.norm(jacobian, axis=0), _LEAST_RESPONSE) * math.sqrt(trial.cost)
    sloping = (np.abs(trial.residuals @ jacobian) > _LARGEST_COSINE * lengths).any()
    return Diagnosis(
        stalled=bool(exhausted or sloping) and not objective.is_exact(trial),
        limits=[objective.space.limit(i, pressed[i], trial.params) for i in np.flatnonzero(pressed).tolist()],
        undetermined=sorted([*undetermined(objective, trial, moving), *objective.idle.tolist()]),
    )


def undetermined(objective: Objective, trial: Trial, moving: Ints) -> list[int]:
    """The parameters that can change a lot, with the `moving` coordinates making up for it, to no effect."""
    ridge = 1e-12 * np.eye(len(moving))
    _, singular_values, directions = np.linalg.svd(
        np.vstack([trial.jacobian[:, moving], ridge]), full_matrices=False
    )
    by_residuals = objective.space.params(trial.point)[1][:, moving] @ directions.T / singular_values
    freedom = np.linalg.norm(by_residuals, axis=1) / units(objective.space.layout, trial.params)
    return np.flatnonzero(freedom * _LEAST_RESPONSE > 1).tolist()
