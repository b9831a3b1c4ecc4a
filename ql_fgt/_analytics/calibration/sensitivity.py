"""How fitted parameters follow the quoted vols, by the implicit function theorem at the optimum."""

import numpy as np

from ql_fgt._analytics.calibration.problem import FitProblem, Objective, Trial
from ql_fgt._analytics.calibration.space import VOLATILITY, kinds_of
from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError

_STEP = 2e-5  # of the differences of exact Jacobians that give second derivatives
_FARTHEST = 1e-3  # from the optimum; like the step, in the space's coordinates


def params_by_vols(problem: FitProblem) -> Floats:
    """d params / d quoted vols, shape (params, instruments).

    The optimum solves J' r = 0, so it moves by  -H^-1 d(J' r) / d vol,  where H = J' J + sum(r * r'').
    Rows are zero for a parameter that is fixed, pressed against a bound, or of no effect on any price.
    """
    names, signs = problem.layout.names, np.ones(len(problem.params))
    if len(problem.layout.correlation) == 1:  # QuantLib's optimisers can leave a vol negative, to no effect
        signs[(kinds_of(problem.layout) == VOLATILITY) & (problem.params < 0)] = -1.0
    objective, trial = _where_it_stands(problem, signs * problem.params)
    space = objective.space
    moving = np.flatnonzero(objective.pressed_bounds(trial) == 0)
    if not len(moving):
        return np.zeros((len(names), len(problem.weights)))
    jacobian = trial.jacobian[:, moving]
    hessian = jacobian.T @ jacobian + _residual_curvature(objective, trial, moving)
    _check_optimum(objective, trial, moving, hessian)
    by_residual, by_slope = (
        objective.row_scales * part for part in problem.quotes.vol_derivatives(trial.prices)
    )
    mixed = jacobian.T * by_residual + trial.price_jacobian[:, moving].T * (trial.residuals * by_slope)
    by_point = signs[:, None] * space.params(trial.point)[1][:, moving]
    return np.asarray(by_point @ np.linalg.solve(hessian, -mixed))


def _where_it_stands(problem: FitProblem, params: Floats) -> tuple[Objective, Trial]:
    """The model as a point of the space that a fit would have ended in."""
    for paired in (True, False) if problem.is_free_pair() else (False,):
        objective = Objective(problem, paired=paired)
        trial = objective(objective.space.coordinates(params))
        if np.abs(trial.params - params).max() < 1e-6 and np.isfinite(trial.cost):
            return objective, trial
    raise _not_at_optimum("its parameters are outside the bounds, or give no prices")


def _residual_curvature(objective: Objective, trial: Trial, moving: Ints) -> Floats:
    """sum(r * r''), which an exact fit lacks. Beside a bound the differences are one-sided."""
    curvature = np.zeros((len(moving), len(moving)))
    if objective.is_exact(trial):
        return curvature
    for row, coordinate in zip(curvature, moving, strict=True):
        ends = trial.point.copy(), trial.point.copy()
        ends[0][coordinate] = max(trial.point[coordinate] - _STEP, objective.space.lower[coordinate])
        ends[1][coordinate] = min(trial.point[coordinate] + _STEP, objective.space.upper[coordinate])
        change = objective(ends[1]).jacobian - objective(ends[0]).jacobian
        row[:] = trial.residuals @ change[:, moving] / (ends[1] - ends[0])[coordinate]
    return (curvature + curvature.T) / 2


def _check_optimum(objective: Objective, trial: Trial, moving: Ints, hessian: Floats) -> None:
    gradient, names = trial.residuals @ trial.jacobian[:, moving], objective.space.layout.names
    if not np.isfinite(hessian).all():
        raise _not_at_optimum("the helpers cannot be priced close to its parameters")
    if (np.abs(gradient) > _FARTHEST * np.abs(hessian).sum(1) + 1e-14).any():
        raise _not_at_optimum("the errors still fall as its parameters change")
    if vague := [names[place] for place in objective.undetermined(trial)]:
        raise FgtError(
            f"the helpers leave {', '.join(vague)} undetermined, so there is no vega through the "
            "calibration: hold some parameters with `fixed`, or add helpers"
        )
    if np.linalg.eigvalsh(hessian)[0] <= 0:
        raise _not_at_optimum("it stands on a saddle point")
    if np.abs(np.linalg.solve(hessian, gradient)).max() > _FARTHEST:
        raise _not_at_optimum("its parameters have further to go")


def _not_at_optimum(reason: str) -> FgtError:
    return FgtError(
        f"the model is not at the best fit to these helpers ({reason}): call `calibrate` first, "
        "with the same weights, fixed parameters and bounds"
    )
