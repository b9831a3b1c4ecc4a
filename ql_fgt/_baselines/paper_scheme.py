"""The paper's own scheme: the midpoint rule on a square grid, rotated or not, summed fast or directly.

With n the nodes and m the mean from a node of the date before, both scaled so that the step's noise is standard,

    hold(m) = sum over n of  weight * value(n) * exp(-|n - m|^2 / 2).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.checks import integer_between
from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtRuntimeWarning, warn
from ql_fgt._baselines.hermite_transform import hermite_sums
from ql_fgt._induction.backward import roll_back
from ql_fgt._induction.method import Induction, Method
from ql_fgt._induction.stopping_problem import useful_rights
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import HOLDER, Contract
from ql_fgt._model.delivered import Payoffs
from ql_fgt._model.factors import FactorModel, covariance, decay
from ql_fgt._model.held import held_value
from ql_fgt._transform.scattered.direct import direct_sums

_HALF_WIDTH = 8.0  # This is the paper's M, in standard deviations of the state.
_MAX_FAST, _MAX_DIRECT = 6400, 600  # These are the finest grids that the paper times.
_MAX_ALIASING = 1e-3  # A larger relative error in the transition densities' mass draws a warning.


@dataclass(frozen=True, kw_only=True)
class PaperScheme:
    """The scheme of Yamakami and Takeuchi, for the `scheme` of `FgtSwaptionEngine`; one or two factors.

    The scheme has no tolerance: it is there to be compared with the default, which is far more accurate.

    Args:
        intervals: Each date has (intervals + 1)^2 nodes over 8 standard deviations either way. From 2 to 6,400,
            or to 600 without `fast`.
        rotate: Turn the grid to the state's principal axes.
        fast: Sum by the blocked Hermite transform, and not term by term.

    Raises:
        FgtError: If a setting is of the wrong type or out of range.
    """

    intervals: int = 200
    rotate: bool = True
    fast: bool = True

    def __post_init__(self) -> None:
        for name in ("rotate", "fast"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise FgtError(f"{name} must be True or False, not {getattr(self, name)!r}")
        name, most = ("intervals", _MAX_FAST) if self.fast else ("with fast=False, intervals", _MAX_DIRECT)
        integer_between(name, self.intervals, 2, most)


class SquareGrid(NamedTuple):
    """Nodes at basis @ (i, j), with i and j from `indices`."""

    basis: Floats  # (factors, factors)
    # The indices are centred on zero. Today's single node has only the index 0.
    indices: Floats  # (intervals + 1,)

    def states(self) -> Floats:
        """Return the state at each node, shape (nodes, factors), with the last index running fastest."""
        states = np.zeros((1, len(self.basis)))
        for step in self.basis.T:
            states = (states[:, None] + np.outer(self.indices, step)).reshape(-1, len(step))
        return states

    def weight(self) -> float:
        """Return the midpoint weight, which is a cell's area times the constant of the standard normal density."""
        return float(abs(np.linalg.det(self.basis)) / (2 * math.pi) ** (len(self.basis) / 2))


class MidpointScheme:
    """A `Scheme` for `roll_back`. Values are flat, in the order of `SquareGrid.states`."""

    def __init__(self, contract: Contract, model: FactorModel, settings: PaperScheme) -> None:
        if model.factors > 2:
            raise FgtError("the paper's scheme takes one or two factors; leave `scheme` out for three")
        self.contract, self.model, self.settings = contract, model, settings
        self.times: list[float] = np.unique(contract.times).tolist()
        self._has_coupons = bool(contract.coupons)
        self.payoffs = Payoffs(contract, model, max(self.times, default=0.0))
        self.aliasing = 0.0  # This is summed over the steps taken.

    def grid(self, time: float) -> SquareGrid:
        """Return the square grid at this time, which is a single node at time 0."""
        state, intervals = covariance(self.model, 0.0, time), self.settings.intervals if time > 0 else 0
        # The paper's angle is the one that makes the covariance diagonal, with the smaller variance first.
        variances, axes = np.linalg.eigh(state if self.settings.rotate else np.diag(np.diag(state)))
        steps = 2 * _HALF_WIDTH / self.settings.intervals * np.sqrt(np.maximum(variances, 0.0))
        return SquareGrid(axes * steps, np.arange(intervals + 1, dtype=np.float64) - intervals / 2)

    def exercise(self, date: int, hold: Floats | None) -> Floats:
        grid = self.grid(self.times[date])
        values = np.zeros(len(grid.indices) ** len(grid.basis)) if hold is None else hold
        for right in np.flatnonzero(self.contract.times == self.times[date]).tolist():
            choose = np.maximum if self.contract.owners[right] == HOLDER else np.minimum
            values = choose(values, self._payoff(right, grid))
        return values

    def step_back(self, date: int, values: Floats) -> Floats:
        if self.times[date] == 0:
            return values
        sources, targets = self.whitened_grids(self.times[date - 1] if date else 0.0, self.times[date])
        self.aliasing += _aliasing(sources.basis)
        transform = hermite_sums if self.settings.fast else direct_sums
        return transform(sources.states(), sources.weight() * values, targets.states(), 2.0)

    def whitened_grids(self, start: float, end: float) -> tuple[SquareGrid, SquareGrid]:
        """Return the paper's n and m, in coordinates where the step's noise is standard normal.

        They are the nodes at `end`, and the conditional means from the nodes at `start`.
        """
        later, earlier = self.grid(end), self.grid(start)
        whiten = _whitening(covariance(self.model, start, end))
        left = np.array([decay(self.model, i, start, end) for i in range(self.model.factors)])
        means = SquareGrid(whiten * left @ earlier.basis, earlier.indices)
        return SquareGrid(whiten @ later.basis, later.indices), means

    def _payoff(self, right: int, grid: SquareGrid) -> Floats:
        """Return a right's deflated payoff at each node of the grid, shape (nodes,)."""
        terms = self.payoffs.linear
        if self._has_coupons or self.model.factors == 1:
            return self.payoffs.values(right, grid.states())
        # Each exponential is a product of one factor for each axis, so their sum is a matrix product.
        rows = slice(terms.offsets[right], terms.offsets[right + 1])
        first, second = (
            np.exp(-np.outer(grid.indices, rate)) for rate in (terms.loading[rows] @ grid.basis).T
        )
        return np.ravel(first * (terms.amount[rows] * np.exp(terms.shift[rows])) @ second.T)


def _whitening(noise: Floats) -> Floats:
    """Return the inverse Cholesky factor of a step's covariance, which makes its noise standard normal."""
    if not np.linalg.det(noise) > 1e-12 * np.prod(np.diag(noise)):
        raise FgtError(
            "the paper's scheme needs a transition density, which a zero volatility or perfectly "
            "correlated factors do not have; leave `scheme` out"
        )
    return np.linalg.inv(np.linalg.cholesky(noise))


def _aliasing(basis: Floats) -> float:
    """Return how far from 1 a standard normal density can sum over this lattice, by Poisson's summation formula."""
    waves = SquareGrid(2 * math.pi * np.linalg.inv(basis).T, np.arange(-8.0, 9.0)).states()
    return float(np.exp(-(waves**2).sum(axis=1) / 2).sum() - 1)


@dataclass(frozen=True)
class PaperMethod(Method):
    """The pricing method that runs the paper's scheme with these settings."""

    settings: PaperScheme
    default: Induction  # This method supplies the results that the paper's scheme does not.

    def value(self, contract: Contract, model: FactorModel) -> "PaperValuation":
        return PaperValuation(contract, model, self.settings, self.default)


class PaperValuation:
    """A valuation whose `npv` and `grid_sizes` come from the paper's scheme.

    The other results come from the default scheme, which runs when one of them is first read.
    """

    def __init__(
        self, contract: Contract, model: FactorModel, settings: PaperScheme, default: Induction
    ) -> None:
        useful_rights(contract)  # This call checks the size limits.
        self.contract, self._model, self._method = contract, model, default
        scheme = MidpointScheme(contract, model, settings)
        with np.errstate(over="ignore", invalid="ignore"):
            self.npv = roll_back(scheme, len(scheme.times)) + held_value(contract, model)
        square = (settings.intervals + 1,) * model.factors
        self.grid_sizes = tuple(square if time > 0 else () for time in contract.times)
        advice = "raise `intervals`" + ("" if settings.rotate else " or set rotate=True")
        if not math.isfinite(self.npv):
            raise FgtError(f"the paper's scheme overflowed on this grid; {advice}")
        if scheme.aliasing > _MAX_ALIASING:
            message = f"{settings} is too coarse for the steps, so the price may be far off; {advice}"
            warn(
                FgtRuntimeWarning, f"{message}. `errorEstimate()` gives its gap to the default scheme's price"
            )

    @cached_property
    def default(self) -> Valuation:
        """Return the same contract's valuation by the default scheme."""
        return self._method.value(self.contract, self._model)

    @property
    def error_estimate(self) -> float:
        """Return the distance to the default scheme's price, plus that price's own error estimate.

        The midpoint rule converges too erratically for a second grid to show its error.
        """
        return abs(self.npv - self.default.npv) + self.default.error_estimate

    exercise_probabilities = property(attrgetter("default.exercise_probabilities"))
    european_values = property(attrgetter("default.european_values"))
    exercise_boundaries = property(attrgetter("default.exercise_boundaries"))
