"""Newton's method for a fit's last stretch, and the curvature at an optimum.

Half the cost has the gradient J' r and the Hessian  H = J' J + sum(r * r'').  Least squares drops the second term.
Where the quotes cannot be matched and barely tell two parameters apart, that term is all the curvature there is, so
least squares crawls, and never says where the optimum lies.
"""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.least_squares.fit_problem import Objective, Trial
from ql_fgt._fit.least_squares.space import units

# Lengths are in the space's coordinates.
_STEP = 2e-5  # r'' comes from differences of exact Jacobians, with this step.
_STEP_NOISE = 1e-8  # Rounding leaves an error of this size in those differences.
# These are radii of the trust region. A step of 1 is a large change in a parameter.
_FIRST_RADIUS, _LARGEST_RADIUS = 0.1, 1.0
_ARRIVED = 1e-9  # A step this short ends the search.
_UNSEEN_GAIN = 1e-11  # A smaller relative fall in the cost may be lost in the prices' rounding.
# A parameter is determined only if a large change in it moves the vols by this share of themselves.
_LEAST_RESPONSE = 1e-6
# At a stationary point, the cosine between the residuals and each column of J must be under this.
_LARGEST_COSINE = 1e-3
# A flat direction counts as moving a parameter if a unit step moves it by this share of its `units`.
_LEAST_SHARE = 1e-3


class Descent(NamedTuple):
    """The end of a local search: its last trial, and whether that is an optimum."""

    objective: Objective  # The trial's point is in this objective's space.
    trial: Trial
    converged: bool


def _hessian(objective: Objective, trial: Trial) -> Floats:
    """Return the Hessian H, with its term sum(r * r'') only between coordinates that no bound holds.

    The differences that give r'' are one-sided next to a bound.
    """
    space, gauss_newton = objective.space, trial.jacobian.T @ trial.jacobian
    moving, curvature = objective.moving(trial), np.zeros_like(gauss_newton)
    for coordinate in () if objective.is_exact(trial) else moving:
        low, high = trial.point.copy(), trial.point.copy()
        low[coordinate] = max(low[coordinate] - _STEP, space.lower[coordinate])
        high[coordinate] = min(high[coordinate] + _STEP, space.upper[coordinate])
        change = trial.residuals @ (objective(high).jacobian - objective(low).jacobian)
        curvature[coordinate, moving] = np.nan_to_num(change[moving]) / (high - low)[coordinate]
    return np.asarray(gauss_newton + (curvature + curvature.T) / 2)


class Curvature:
    """The Hessian at a point, over the `moving` coordinates, split into flat and curved eigenvectors."""

    def __init__(self, objective: Objective, trial: Trial) -> None:
        self._objective, self._trial, self.moving = objective, trial, objective.moving(trial)
        values, vectors = np.linalg.eigh(_hessian(objective, trial)[np.ix_(self.moving, self.moving)])
        flat = np.abs(values) < _flatness(trial)
        self._values, self._curved, self._flat = values[~flat], vectors[:, ~flat], vectors[:, flat]

    def is_near_minimum(self, distance: float) -> bool:
        """Return whether the point is a minimum to within `distance`: Newton's step is shorter, and H is positive."""
        gradient, tolerance = self._trial.gradient, 100 * _flatness(self._trial)
        is_level = (np.abs(gradient[self.moving] @ self._flat) < tolerance).all()
        return bool(
            is_level and (self._values > -tolerance).all() and (np.abs(self.step(gradient)) < distance).all()
        )

    def step(self, gradient: Floats) -> Floats:
        """Return Newton's step -H^-1 gradient, with no part in flat directions. A matrix is taken by columns."""
        step = np.zeros(gradient.shape)
        step[self.moving] = -(self._curved / np.abs(self._values)) @ (self._curved.T @ gradient[self.moving])
        return step

    def undetermined(self) -> list[int]:
        """Return the parameters that can change a lot, with the others making up for it, and leave the fit as it is."""
        space, trial = self._objective.space, self._trial
        moves = np.linalg.norm(space.params(trial.point)[1][:, self.moving] @ self._flat, axis=1)
        return np.flatnonzero(moves > _LEAST_SHARE * units(space.layout, trial.params)).tolist()


def newton_descent(objective: Objective, trial: Trial, iterations: int) -> Descent:
    """Return the result of Newton's method in a trust region. It lands exactly on any bound that is active."""
    radius = _FIRST_RADIUS
    for _ in range(iterations):
        if not np.isfinite(trial.cost) or objective.is_exact(trial):
            return Descent(objective, trial, True)
        matrix = _hessian(objective, trial)
        while True:
            step = _bounded_step(objective, trial, matrix, radius)
            length, gain = float(np.linalg.norm(step)), float(-step @ (2 * trial.gradient + matrix @ step))
            if length < radius / 2 and (length < _ARRIVED or abs(gain) < _UNSEEN_GAIN * trial.cost):
                return Descent(objective, _last_steps(objective, trial, matrix, radius), True)
            # No step lowers the cost, because of the prices' rounding or because nearby models have no prices.
            if radius < _ARRIVED:
                return Descent(objective, trial, _is_stationary(objective, trial))
            tried = _along_valley(objective, trial, step, matrix, gain)
            if tried.cost < trial.cost:
                break
            radius = min(radius, length) / 4
        if trial.cost - tried.cost > gain / 2:
            radius = min(max(radius, 2.5 * length), _LARGEST_RADIUS)
        trial = tried
    return Descent(objective, trial, objective.is_exact(trial))


def _is_stationary(objective: Objective, trial: Trial) -> bool:
    """Return whether the residuals are nearly orthogonal to each column of J that no bound holds."""
    jacobian = trial.jacobian[:, objective.moving(trial)]
    lengths = np.maximum(np.linalg.norm(jacobian, axis=0), _LEAST_RESPONSE) * np.sqrt(trial.cost)
    return bool((np.abs(trial.residuals @ jacobian) <= _LARGEST_COSINE * lengths).all())


def _flatness(trial: Trial) -> float:
    """Return the eigenvalue of H under which a direction counts as flat."""
    return float(max(_LEAST_RESPONSE**2, _STEP_NOISE * np.sqrt(trial.cost)))


def _moved(objective: Objective, trial: Trial, step: Floats) -> Trial:
    """Return the trial one step away from this one, clipped to the bounds."""
    return objective(objective.within_box(trial.point + step))


def _last_steps(objective: Objective, trial: Trial, matrix: Floats, radius: float) -> Trial:
    """Return the trial after more of Newton's steps, for as long as they shrink.

    So near the optimum rounding hides any fall in the cost, but the gradient is still accurate.
    """
    highest = trial.cost * (1 + 100 * _UNSEEN_GAIN)
    while radius > _ARRIVED:
        step = _bounded_step(objective, trial, matrix, radius)
        if (length := float(np.linalg.norm(step))) > radius / 2:
            break
        if (tried := _moved(objective, trial, step)).cost > highest:
            break
        trial, radius = tried, length
    return trial


def _along_valley(objective: Objective, start: Trial, step: Floats, matrix: Floats, gain: float) -> Trial:
    """Return the trial after this step, brought back to the floor of a curved valley by damped least squares."""
    trial = _moved(objective, start, step)
    damping = np.linalg.norm(matrix - start.jacobian.T @ start.jacobian) + _flatness(start)
    for _ in range(3):  # Each correction squares the distance from the valley's floor.
        if start.cost - trial.cost > 0.75 * gain or not np.isfinite(trial.cost):
            break
        walls = trial.jacobian.T @ trial.jacobian + damping * np.eye(len(step))
        lower = _moved(objective, trial, _bounded_step(objective, trial, walls, _LARGEST_RADIUS))
        trial = lower if lower.cost < trial.cost else trial
    return trial


def _bounded_step(objective: Objective, trial: Trial, matrix: Floats, radius: float) -> Floats:
    """Return the step that minimises the quadratic model. A coordinate that would leave the box stops at its edge."""
    down, up = objective.space.lower - trial.point, objective.space.upper - trial.point
    step = np.choose(objective.pressed_bounds(trial) + 1, [down, np.zeros(len(down)), up])
    moving: Ints = objective.moving(trial)
    while len(moving):
        step[moving] = 0.0
        gradient = (trial.gradient + matrix @ step)[moving]
        step[moving] = _ball_step(matrix[np.ix_(moving, moving)], gradient, radius, _flatness(trial))
        inside = np.clip(step, down, up)
        if not len(outside := np.flatnonzero(inside != step)):
            break
        first = outside[np.argmin(inside[outside] / step[outside])]
        step[first], moving = inside[first], moving[moving != first]
    return np.asarray(step)


def _ball_step(matrix: Floats, gradient: Floats, radius: float, flatness: float) -> Floats:
    """Return -(H + damping)^-1 gradient, with the least damping that keeps it downhill and within `radius`.

    A direction in which the cost neither curves nor slopes is left alone.
    """
    values, vectors = np.linalg.eigh(matrix)
    slopes = vectors.T @ gradient
    slopes[(np.abs(values) < flatness) & (np.abs(slopes) < flatness / 100)] = 0.0
    values = np.maximum(values - min(values[0], 0.0), flatness / 100)
    damping = 0.0
    while (length := np.linalg.norm(step := -slopes / (values + damping))) > 1.05 * radius:
        # Newton's method on 1 / length, which is nearly straight in the damping.
        damping += (length / radius - 1) * length**2 / (step**2 / (values + damping)).sum()
    return np.asarray(vectors @ step)
