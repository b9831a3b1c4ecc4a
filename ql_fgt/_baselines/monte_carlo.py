"""Least-squares Monte Carlo, the paper's baseline.

The continuation value is a quadratic in the paper's two variables, the payoff's positive part and the short
rate. That rule is fitted on paths of its own, so no path that is priced can see its future.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._induction.method import Method
from ql_fgt._model.contract import Contract
from ql_fgt._model.delivered import Payoffs
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.held import held_value

_BATCH = 10_000  # This many paths are priced at a time, so that they stay in cache.
_MAX_FITTING_PATHS = 100_000  # So many paths are ample for six coefficients.
# This limits paths times rights, because two numbers are kept for each pair.
_MAX_FITTING_VALUES = 10_000_000


class _Rule(NamedTuple):
    """One right's continuation value, as fitted by regression."""

    scales: tuple[float, float]  # The two variables are divided by these.
    coefficients: Floats  # (6,)


@dataclass(frozen=True)
class MonteCarloMethod(Method):
    """The pricing method that runs least-squares Monte Carlo on this many paths, from this seed."""

    paths: int
    seed: int

    def value(self, contract: Contract, model: FactorModel) -> "MonteCarloValuation":
        return MonteCarloValuation(contract, model, self.paths, self.seed)


class MonteCarloValuation:
    """A valuation whose results are means over seeded paths.

    `error_estimate` is the standard error of the price. It leaves out the bias from an imperfect exercise rule.
    """

    def __init__(self, contract: Contract, model: FactorModel, paths: int, seed: int) -> None:
        rights = len(contract.times)
        self.contract, self.grid_sizes = contract, ((),) * rights
        self.exercise_probabilities, self.european_values = np.zeros(rights), np.zeros(rights)
        mean, variance = self._simulate(model, paths, seed) if rights else (0.0, 0.0)
        self.npv = held_value(contract, model) + mean
        self.error_estimate = math.sqrt(variance / (paths - 1))

    @property
    def exercise_boundaries(self) -> NoReturn:
        """Raise FgtError, because the simulation does not locate an exercise boundary."""
        raise FgtError("Monte Carlo finds no exercise boundary: use FgtSwaptionEngine")

    def _simulate(self, model: FactorModel, paths: int, seed: int) -> tuple[float, float]:
        """Return the mean and the variance of the paths' deflated cash flows."""
        fitting, pricing = np.random.default_rng(seed).spawn(2)
        simulation = _Simulation(self.contract, model)
        fitting_paths = min(paths, _MAX_FITTING_PATHS, _MAX_FITTING_VALUES // len(self.contract.times))
        rules = _fit_rules(simulation, fitting_paths, fitting)
        batches = []
        for done in range(0, paths, _BATCH):
            cash, alive = np.zeros(min(_BATCH, paths - done)), np.ones(min(_BATCH, paths - done), dtype=bool)
            for right, (payoff, rate) in enumerate(simulation.walk(len(cash), pricing)):
                owner, rule = self.contract.owners[right], rules[right]
                chosen = np.flatnonzero(alive & simulation.candidates(right, payoff))
                hold = rule.coefficients @ _quadratics(payoff[chosen], rate[chosen], rule.scales)
                used = chosen[owner * (payoff[chosen] - hold) > 0]
                cash[used], alive[used] = payoff[used], False
                self.exercise_probabilities[right] += len(used) / paths
                self.european_values[right] += owner * np.maximum(owner * payoff, 0.0).sum() / paths
            batches.append((len(cash) / paths, cash.mean(), cash.var()))
        shares, means, variances = np.array(batches).T
        mean = float(shares @ means)
        return mean, float(shares @ (variances + (means - mean) ** 2))


class _Simulation:
    """Simulates the state exactly from each right to the next, in the forward measure of the last right's time."""

    def __init__(self, contract: Contract, model: FactorModel) -> None:
        self.owners = contract.owners
        self.payoffs = Payoffs(contract, model, float(contract.times[-1]))
        chain = model_chain(model, contract.times)
        variances, axes = np.linalg.eigh(chain.noise)  # Unlike Cholesky, this accepts a singular covariance.
        self.decay, self.roots = chain.decay, axes * np.sqrt(np.maximum(variances, 0.0))[:, None]
        # If the other party has no later right, waiting is worth at least 0, so only a gain is worth exercising for.
        self.unopposed = [bool((self.owners[k:] == owner).all()) for k, owner in enumerate(self.owners)]

    def walk(self, paths: int, random: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
        """Yield for each right in turn its deflated payoff, and the random part of the short rate, on each path."""
        states = np.zeros((paths, self.decay.shape[1]))
        for right, (left, root) in enumerate(zip(self.decay, self.roots, strict=True)):
            states = states * left + random.standard_normal(states.shape) @ root.T
            payoff = self.payoffs.values(right, states)
            if not np.isfinite(payoff).all():
                raise FgtError("a simulated payoff overflowed; check the model's volatilities and reversions")
            yield payoff, states @ np.ones(len(left))

    def candidates(self, right: int, payoff: Floats) -> NDArray[np.bool_]:
        """Return a mask of the paths on which this right might be worth exercising."""
        return np.asarray(self.owners[right] * payoff > (0.0 if self.unopposed[right] else -np.inf))


def _quadratics(payoff: Floats, rate: Floats, scales: tuple[float, float]) -> Floats:
    """Return the regression basis (1, u, v, u^2, u v, v^2), where u and v are the scaled payoff and rate."""
    u, v = payoff / scales[0], rate / scales[1]
    return np.array([np.ones(len(u)), u, v, u * u, u * v, v * v])


def _fit_rules(simulation: _Simulation, paths: int, random: np.random.Generator) -> list[_Rule]:
    """Return each right's exercise rule, by regressing later cash flows on the two variables, last right first."""
    history, cash, rules = list(simulation.walk(paths, random)), np.zeros(paths), []
    for right, (payoff, rate) in reversed(list(enumerate(history))):
        scales = (float(np.abs(payoff).max()) or 1.0, float(np.abs(rate).max()) or 1.0)
        chosen = np.flatnonzero(simulation.candidates(right, payoff))
        basis = _quadratics(payoff[chosen], rate[chosen], scales)
        coefficients = np.linalg.lstsq(basis.T, cash[chosen], rcond=1e-10)[0].astype(float)
        used = chosen[simulation.owners[right] * (payoff[chosen] - coefficients @ basis) > 0]
        cash[used] = payoff[used]
        rules.append(_Rule(scales, coefficients))
    return rules[::-1]
