"""A calibration as a least-squares problem: residuals r, with Jacobian J, whose optimum solves J' r = 0."""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._analytics.calibration.basket import Basket, prices_and_gradients
from ql_fgt._analytics.calibration.pair_space import PairSpace
from ql_fgt._analytics.calibration.quotes import Quotes
from ql_fgt._analytics.calibration.space import CORRELATION, REVERSION, Space, incidence, kinds_of, units
from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._model.parameterisation import Parameterisation

_EXACT = 1e-10  # the relative error in the vols under which a fit counts as exact
_LEAST_RESPONSE = 1e-6  # the relative change in the vols that a large change in a parameter must force
_LARGEST_COSINE = 1e-3  # between the residuals and a Jacobian column; 0 at an optimum
ON_BOUND = 1e-6  # in the space's coordinates


class FitProblem(NamedTuple):
    """Minimise  sum(weights * errors**2)  over the free parameters, between their bounds."""

    layout: Parameterisation
    params: Floats  # where the model stands
    free: Ints
    lower: Floats  # (params,)
    upper: Floats
    has_own_bounds: bool  # the caller has set some
    basket: Basket
    quotes: Quotes
    weights: Floats

    def is_free_pair(self) -> bool:
        """Whether the model has two constant factors and nothing holds them, so that `PairSpace` applies."""
        all_free = len(self.free) == len(self.params)
        return self.layout.reversion.shape == (1, 2) and all_free and not self.has_own_bounds


class Trial(NamedTuple):
    """The problem at one point of its space. A model that cannot be priced has NaN residuals."""

    point: Floats
    params: Floats
    prices: Floats
    residuals: Floats  # weighted
    jacobian: Floats  # (instruments, coordinates)
    price_jacobian: Floats

    @property
    def cost(self) -> float:
        cost = float(self.residuals @ self.residuals)
        return math.inf if math.isnan(cost) else cost


class Objective:
    """The weighted residuals, scaled so that a norm of 0.01 means vols wrong by about 1%.

    A free parameter that no price depends on, such as a vol after the last expiry, is `idle` and left alone.
    """

    def __init__(self, problem: FitProblem, *, paired: bool) -> None:
        self.problem, self.evaluations = problem, 0
        root_weights = np.sqrt(problem.weights)
        self.row_scales = root_weights / np.linalg.norm(root_weights * problem.quotes.scales())
        self._incidence = incidence(problem.layout)
        matters = self._influence()[problem.free] > 0
        self.idle = problem.free[~matters]
        layout, free = problem.layout, problem.free[matters]
        self.space: Space | PairSpace
        if paired:
            self.space = PairSpace(layout, problem.params, problem.lower[layout.reversion].min())
        else:
            self.space = Space(layout, problem.params, free, problem.lower, problem.upper)

    def __call__(self, point: Floats) -> Trial:
        self.evaluations += 1
        params, by_point = self.space.params(point)
        model = self.problem.layout.unchecked_model(params)
        prices, gradients = prices_and_gradients(self.problem.basket, model)
        if not math.isfinite(gradients.sum()) or (
            model.factors == 3 and np.linalg.det(model.correlation) < -1e-14
        ):
            prices = np.full(len(prices), math.nan)
        residuals, slopes = self.problem.quotes.residuals(prices)
        price_jacobian = gradients @ (self._incidence @ by_point)
        jacobian = price_jacobian * (self.row_scales * slopes)[:, None]
        return Trial(point, params, prices, self.row_scales * residuals, jacobian, price_jacobian)

    def is_exact(self, trial: Trial) -> bool:
        return trial.cost < _EXACT**2

    def pressed_bounds(self, trial: Trial, reach: float = ON_BOUND) -> Ints:
        """For each coordinate, -1 or 1 if the fit pushes it against a bound within `reach`, and otherwise 0."""
        gradient = trial.residuals @ trial.jacobian
        at_lower = (trial.point - self.space.lower <= reach) & (gradient >= 0)
        at_upper = (self.space.upper - trial.point <= reach) & (gradient <= 0)
        return np.where(at_lower, -1, np.where(at_upper, 1, 0))

    def is_sloping(self, trial: Trial) -> bool:
        """Whether the cost still falls along a coordinate that no bound holds."""
        jacobian = trial.jacobian[:, self.pressed_bounds(trial) == 0]
        lengths = np.maximum(np.linalg.norm(jacobian, axis=0), _LEAST_RESPONSE) * math.sqrt(trial.cost)
        return bool((np.abs(trial.residuals @ jacobian) > _LARGEST_COSINE * lengths).any())

    def undetermined(self, trial: Trial) -> list[int]:
        """The parameters that can change a lot, with others that no bound holds making up for it, to no effect."""
        moving = self.pressed_bounds(trial) == 0
        with_ridge = np.vstack([trial.jacobian[:, moving], 1e-12 * np.eye(moving.sum())])
        _, singular_values, directions = np.linalg.svd(with_ridge, full_matrices=False)
        by_residuals = self.space.params(trial.point)[1][:, moving] @ directions.T / singular_values
        freedom = np.linalg.norm(by_residuals, axis=1) / units(self.space.layout, trial.params)
        return np.flatnonzero(freedom * _LEAST_RESPONSE > 1).tolist()

    def _influence(self) -> Floats:
        """How much the weighted instruments depend on each parameter, in a model with nothing special to it."""
        kinds = kinds_of(self.problem.layout)
        params = np.where(kinds == CORRELATION, 0.2, np.where(kinds == REVERSION, 0.03, 0.02))
        gradients = prices_and_gradients(self.problem.basket, self.problem.layout.unchecked_model(params))[1]
        return np.asarray(self.problem.weights @ np.nan_to_num(np.abs(gradients @ self._incidence), nan=1.0))
