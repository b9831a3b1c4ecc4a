"""A calibration as a least-squares problem: residuals r, with Jacobian J, whose optimum solves J' r = 0."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.europeans import EuropeanPrices
from ql_fgt._fit.least_squares.helper_errors import Quotes
from ql_fgt._fit.least_squares.helpers import Helper, joined_helpers
from ql_fgt._fit.least_squares.pair_space import PairSpace
from ql_fgt._fit.least_squares.price_gradients import coefficient_gradients
from ql_fgt._fit.least_squares.space import (
    CORRELATION,
    REVERSION,
    VOLATILITY,
    Box,
    Space,
    in_units,
    incidence,
    kinds_of,
    units,
)
from ql_fgt._fit.quoted_options import QuotedOptions
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.parameterisation import Parameterisation

_EXACT = 1e-10  # A fit counts as exact if the relative error in the vols is under this.
# A model price may be wrong by this share of the market price. Its error is usually far smaller.
_ACCURACY = 1e-8
_ON_BOUND = 1e-6  # A coordinate within this distance of a bound may count as on it.


class FitProblem(NamedTuple):
    """Minimise over the free parameters, between their bounds,

        sum(weights * errors**2) / sum(weights * scales**2)  +  penalty**2 * sum(moves**2).

    The scales make the first term the mean square of the relative errors in the vols, to first order. The moves are
    from `params`, measured `in_units`.
    """

    layout: Parameterisation
    params: Floats  # These are the model's parameters before the fit.
    free: Ints
    default_bounds: Box
    own_bounds: Box  # These are the caller's bounds, which are infinite where none is given.
    basket: QuotedOptions
    quotes: Quotes
    weights: Floats
    penalty: float

    @property
    def bounds(self) -> Box:
        """The bounds in force: the caller's where given, and otherwise the defaults."""
        return self.default_bounds.overridden(self.own_bounds)

    @property
    def start(self) -> Floats:
        """The `params` with positive vols. QuantLib's optimisers can leave a lone factor's vol negative."""
        return np.where(kinds_of(self.layout) == VOLATILITY, np.abs(self.params), self.params)

    def quoting(self, helpers: Sequence[Helper]) -> "FitProblem":
        """Return the same fit to the same helpers in another market."""
        basket, quotes = joined_helpers(helpers)
        return self._replace(basket=basket, quotes=quotes)

    def accuracies(self) -> Floats:
        """Return the error that each option's model price may have, in currency."""
        return self.basket.option_accuracies(
            np.maximum(_ACCURACY * self.quotes.prices, self.basket.rounding())
        )

    def is_free_pair(self) -> bool:
        """Return whether the model has two constant factors and nothing is fixed, so that `PairSpace` applies."""
        return self.layout.reversion.shape == (1, 2) and len(self.free) == len(self.params)


class Trial(NamedTuple):
    """The problem at one point of its space. A model that cannot be priced has NaN residuals."""

    point: Floats
    params: Floats
    prices: Floats
    residuals: Floats  # The instruments' weighted residuals come first, and then the penalty's.
    jacobian: Floats  # (residuals, coordinates)
    price_jacobian: Floats  # (instruments, coordinates)

    @property
    def gradient(self) -> Floats:
        """The gradient of half the cost, J' r."""
        return self.residuals @ self.jacobian

    @property
    def cost(self) -> float:
        """The sum of the squared residuals, or infinity if the model cannot be priced."""
        cost = float(self.residuals @ self.residuals)
        return math.inf if math.isnan(cost) else cost


class Objective:
    """The weighted residuals, scaled so that a norm of 0.01 means vols wrong by about 1%.

    A free parameter that no price depends on, such as a vol after the last expiry, is `idle` and left alone.
    """

    def __init__(self, problem: FitProblem, bounds: Box, *, paired: bool) -> None:
        self.problem, self.bounds, self.paired, self.evaluations = problem, bounds, paired, 0
        self._incidence = incidence(problem.layout)
        matters = self._influence()[problem.free] > 0
        self.idle = problem.free[~matters]
        layout, free = problem.layout, problem.free[matters]
        self.space: Space | PairSpace
        if paired:
            self.space = PairSpace(layout, problem.params, bounds.lower[layout.reversion].min())
        else:
            self.space = Space(layout, problem.params, free, *bounds)

    def on(self, problem: FitProblem, held: Floats | None = None) -> "Objective":
        """Return this objective for another market, in the same coordinates. `held` sets the fixed parameters."""
        other = copy.copy(self)
        other.problem = problem
        if held is not None and isinstance(self.space, Space):
            other.space = copy.copy(self.space)
            other.space.held = held
        for cached in ("_row_scales", "_accuracies"):
            vars(other).pop(cached, None)
        return other

    @cached_property
    def _row_scales(self) -> Floats:
        """The factor on each instrument's residual,  sqrt(weight / sum(weights * scales**2))."""
        root_weights = np.sqrt(self.problem.weights)
        return np.asarray(root_weights / np.linalg.norm(root_weights * self.problem.quotes.scales()))

    @cached_property
    def _accuracies(self) -> Floats:
        """The error that each option's model price may have, in currency."""
        return self.problem.accuracies()

    def prices_and_gradients(self, model: FactorModel) -> tuple[Floats, Floats]:
        """Return the instruments' prices, and their derivatives to the parameters, shape (instruments, params)."""
        basket = self.problem.basket
        priced = EuropeanPrices.under(model, basket.europeans, self._accuracies, derivatives=True)
        gradients = np.add.reduceat(coefficient_gradients(priced, model), basket.formulas.offsets[:-1])
        return basket.totals(priced.prices), gradients @ self._incidence

    def __call__(self, point: Floats) -> Trial:
        self.evaluations += 1
        params, by_point = self.space.params(point)
        model = self.problem.layout.unchecked_model(params)
        prices, gradients = self.prices_and_gradients(model)
        if not math.isfinite(gradients.sum()) or (
            model.factors == 3 and np.linalg.det(model.correlation) < -1e-14
        ):
            prices = np.full(len(prices), math.nan)
        return self.trial(point, (params, by_point), prices, gradients @ by_point)

    def trial(
        self, point: Floats, mapped: tuple[Floats, Floats], prices: Floats, price_jacobian: Floats
    ) -> Trial:
        """Return the trial for these model prices, which no quoted vol affects. `mapped` is `space.params(point)`."""
        problem, (params, by_point) = self.problem, mapped
        residuals, slopes = problem.quotes.residuals(prices)
        residuals = self._row_scales * residuals
        jacobian = price_jacobian * (self._row_scales * slopes)[:, None]
        if problem.penalty:
            layout, free = problem.layout, self.space.free
            moves = in_units(layout, params) - in_units(layout, problem.start)
            residuals = np.concatenate([residuals, problem.penalty * moves[free]])
            jacobian = np.vstack(
                [jacobian, problem.penalty * (by_point / units(layout, params)[:, None])[free]]
            )
        return Trial(point, params, prices, residuals, jacobian, price_jacobian)

    def within_box(self, point: Floats) -> Floats:
        """Return the point clipped to the bounds of the space."""
        return np.clip(point, self.space.lower, self.space.upper)

    def is_exact(self, trial: Trial) -> bool:
        """Return whether the trial matches the quotes to within `_EXACT`."""
        return trial.cost < _EXACT**2

    def pressed_bounds(self, trial: Trial) -> Ints:
        """Return -1 or 1 for each coordinate that the fit pushes against its lower or upper bound, and otherwise 0."""
        below, above = trial.point - self.space.lower, self.space.upper - trial.point
        # A push too weak to close the gap is towards an optimum inside.
        stiffness = (trial.jacobian**2).sum(axis=0)
        at_lower = (below <= _ON_BOUND) & (trial.gradient >= stiffness * np.minimum(below, _ON_BOUND))
        at_upper = (above <= _ON_BOUND) & (-trial.gradient >= stiffness * np.minimum(above, _ON_BOUND))
        return np.where(at_lower, -1, np.where(at_upper, 1, 0))

    def moving(self, trial: Trial) -> Ints:
        """Return the coordinates that no bound holds."""
        return np.flatnonzero(self.pressed_bounds(trial) == 0)

    def _influence(self) -> Floats:
        """Return how much the weighted prices depend on each parameter, in a model with ordinary parameters."""
        kinds = kinds_of(self.problem.layout)
        params = np.where(kinds == CORRELATION, 0.2, np.where(kinds == REVERSION, 0.03, 0.02))
        gradients = self.prices_and_gradients(self.problem.layout.unchecked_model(params))[1]
        return np.asarray(self.problem.weights @ np.nan_to_num(np.abs(gradients), nan=1.0))
