"""How fitted parameters follow the market, by the implicit function theorem.

The optimum solves  g = J' r = 0.  When the market changes g by dg, it moves by  -H^-1 dg,  in the coordinates that no
bound holds. A parameter that is fixed, on a bound, or of no effect on any price stays where it is.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.least_squares.fit_problem import FitProblem, Trial
from ql_fgt._fit.least_squares.newton import Curvature, Descent, newton_descent
from ql_fgt._fit.least_squares.search import keeps_bounds, objectives
from ql_fgt._fit.least_squares.space import CORRELATION, VOLATILITY, kinds_of, units
from ql_fgt._fit.quoted_options import QuotedOptions

# A model counts as fitted within this distance of the optimum, in the space's coordinates. QuantLib's optimisers come
# this close.
_FARTHEST = 1e-3
# Two markets are the same if the residuals differ by less than this, as they do when a curve is bootstrapped again.
_SAME_MARKET = 1e-8
_STEP = 1e-6  # This is the relative step in finite differences of closed forms.
# A refit to a nearby market takes two or three steps, unless the fit is nearly undetermined.
_NEWTON_STEPS = 50


class _Priced(NamedTuple):
    """The latest trial at the optimum's point, with the basket and the fixed parameters that it was priced for."""

    basket: QuotedOptions
    held: Floats
    trial: Trial


class Optimum:
    """A model that stands at its best fit, or as near as `calibrate` came.

    Attributes:
        params: The model's parameters.
        stalled: Whether the search ended short of an optimum.
        undetermined: The indices of the parameters that can change without making a difference to the fit. Of
            all the moves that refit the model, the shortest is taken.
    """

    def __init__(self, problem: FitProblem, params: Floats, fitted: Descent | None) -> None:
        """Locate the optimum at `params`, or raise FgtError if they are not at one.

        `fitted` is the result of `calibrate`, if it set these parameters. `problem` then has the same start as that
        fit.
        """
        self.problem, self.params = problem, params
        lone_vols = (kinds_of(problem.layout) == VOLATILITY) & (len(problem.layout.correlation) == 1)
        # QuantLib's optimisers may leave the vols of a one-factor model negative.
        self._signs = np.where(lone_vols & (params < 0), -1.0, 1.0)
        found = (fitted and _repeated(fitted, problem)) or _located(problem, self._signs * params)
        self._objective, self._trial, self.stalled = found.objective, found.trial, not found.converged
        self._curvature = Curvature(self._objective, self._trial)
        self._mapped = self._objective.space.params(self._trial.point)
        self._priced = _Priced(problem.basket, params, self._trial)
        self.undetermined = self._curvature.undetermined()

    @cached_property
    def by_vols(self) -> Floats:
        """The derivatives of the fitted parameters to the quoted vols, shape (params, instruments).

        With N**2 = sum(weights * scales**2), the instruments' part of g is sum(pulls * d prices / d point) / N**2,
        where a pull is weight * residual * d residual / d price. Each pull and each scale depends on one vol alone, so
        moving all the vols at once gives every derivative.
        """
        quotes, weights, trial = self.problem.quotes, self.problem.weights, self._trial

        def pulls_and_sizes(factor: float) -> Floats:
            """Return the pulls and the terms of N**2, shape (2, instruments), with all the vols times `factor`."""
            moved = quotes.at(factor * quotes.volatilities)
            return np.asarray(weights * [np.multiply(*moved.residuals(trial.prices)), moved.scales() ** 2])

        pulls, sizes = pulls_and_sizes(1.0)
        steps = 2 * _STEP * np.where(weights > 0, quotes.volatilities, 1.0)
        by_pull, by_size = (pulls_and_sizes(1 + _STEP) - pulls_and_sizes(1 - _STEP)) / steps
        changes = trial.price_jacobian.T * by_pull - np.outer(
            pulls @ trial.price_jacobian, by_size / sizes.sum()
        )
        return np.asarray(self._by_point @ self._curvature.step(changes / sizes.sum()))

    @cached_property
    def by_params(self) -> Floats:
        """The derivatives of all parameters to each fixed one, with the rest refitted; shape (params, params)."""
        layout, result = self.problem.layout, np.eye(len(self.params))
        inwards = np.where(kinds_of(layout) == CORRELATION, -np.copysign(1.0, self.params), 1.0)
        steps = _STEP / 10 * inwards * units(layout, self.params)
        for place in np.setdiff1d(np.arange(len(steps)), self.problem.free):
            moved = self.following(self.problem, self.params + steps[place] * result[:, place])
            result[:, place] = (moved - self.params) / steps[place]
        return result

    def following(self, problem: FitProblem, params: Floats | None = None) -> Floats:
        """Return the parameters in a nearby market, to first order. The fixed ones are taken from `params`."""
        held, free = (self.params if params is None else params).copy(), self._objective.space.free
        held[free] = self.params[free]
        objective, priced = self._objective.on(problem, held), self._priced
        # Only the quoted vols have moved, so the model's prices still hold.
        if priced.basket is problem.basket and np.array_equal(priced.held, held):
            trial = objective.trial(
                self._trial.point, self._mapped, priced.trial.prices, priced.trial.price_jacobian
            )
        else:
            trial = objective(self._trial.point)
            self._priced = _Priced(problem.basket, held, trial)
        return np.asarray(held + self._by_point @ self._step(trial))

    def refitted(self, problem: FitProblem) -> Floats:
        """Return the parameters fitted again to a nearby market. A stalled fit has no optimum, so it takes one step."""
        objective = self._objective.on(problem)
        trial = objective(self._trial.point)
        if self.stalled:
            trial = objective(objective.within_box(trial.point + self._step(trial)))
        else:
            trial = newton_descent(objective, trial, _NEWTON_STEPS).trial
        if not np.isfinite(trial.cost):
            raise FgtError(
                "the helpers cannot be priced in a nearby market: bound the parameters, or give a `penalty`"
            )
        free, params = objective.space.free, self.params.copy()
        params[free] = (self._signs * trial.params)[free]
        return params

    @property
    def _by_point(self) -> Floats:
        """The Jacobian d params / d point at the optimum, for the parameters with the model's own signs."""
        return np.asarray(self._signs[:, None] * self._mapped[1])

    def _step(self, trial: Trial) -> Floats:
        """Return the optimum's first-order move  -H^-1 dg,  where dg is this trial's gradient less the optimum's."""
        return self._curvature.step(trial.gradient - self._trial.gradient)


def _repeated(fitted: Descent, problem: FitProblem) -> Descent | None:
    """Return the earlier fit if it solved this very problem, and otherwise None."""
    solved = fitted.objective.problem
    if all(
        np.array_equal(getattr(solved, name), getattr(problem, name))
        for name in ("free", "own_bounds", "weights", "penalty")
    ):
        objective = fitted.objective.on(problem)
        trial = objective(fitted.trial.point)
        if np.abs(trial.residuals - fitted.trial.residuals).max() < _SAME_MARKET:
            return Descent(objective, trial, fitted.converged)
    return None


def _located(problem: FitProblem, params: Floats) -> Descent:
    """Return a descent that ends at another optimiser's parameters, in the first space where they are an optimum.

    Raise FgtError if there is no such space.
    """
    reason = "its parameters are outside the bounds, or give no prices"
    for objective in objectives(problem):
        trial = objective(objective.space.coordinates(params))
        if np.abs(trial.params - params).max() < 1e-6 and keeps_bounds(objective, trial):
            if Curvature(objective, trial).is_near_minimum(_FARTHEST):
                return Descent(objective, trial, True)
            reason = "the errors still fall as its parameters change"
    raise FgtError(
        f"the model is not at the best fit to these helpers ({reason}): call `calibrate` first, "
        "with the same weights, fixed parameters, bounds and penalty"
    )
