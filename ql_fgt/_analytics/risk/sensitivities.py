"""A contract's first derivatives to its cash flows and to the model, from the transposed induction."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._induction.adjoint.payoff_gradients import PayoffGradients
from ql_fgt._induction.adjoint.state_prices import state_prices
from ql_fgt._induction.adjoint.step_gradients import StepGradients
from ql_fgt._induction.backward import roll_back, values_in_order
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._induction.problem import Problem
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import NO_CAPLETS, NO_FLOWS, Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.held import held_caplet_gradient, held_value
from ql_fgt._model.parameterisation import Parameterisation
from ql_fgt._model.payoffs import deflated_payoffs, flow_totals
from ql_fgt._model.shifts import market_values, parallel_rates, shifted_in_parallel

_GAMMA_SHIFT = 2e-5
_PARAMETER_STEP = 1e-6  # relative; only closed forms are differenced with it
_REPRICING_STEP = 1e-3
_SINGULAR = 1e4  # a parameter that moves a step's whitened covariance faster than this is repriced instead
_LARGE_VOL = 0.02  # markets' rates move less, so a factor with a larger vol is offset by another


class Sensitivities:
    """Derivatives of a valuation. `market` is the gradient to `market_values(contract)`."""

    def __init__(self, valuation: Valuation, layout: Parameterisation, params: Floats) -> None:
        self._valuation, self._layout, self._params = valuation, layout, params
        contract = valuation.contract
        self.parameters = np.array([self._held_to_parameter(place) for place in range(len(params))])
        if not valuation.has_option:
            self.market = _held_gradient(contract, valuation.model)
            return
        self._problem = valuation.problem()
        if self._tolerance < valuation.tolerance:
            self._grids = self._problem.solve(
                self._tolerance * contract.nominal, threads=valuation.threads
            ).grids
        else:
            self._grids = valuation.solution.grids
        scheme, steps = self._problem.scheme(self._grids), StepGradients(self._problem.chain, self._grids)
        payoffs = PayoffGradients(self._problem.payoffs)
        # The values come first, as finding them finds the exercise regions that the state prices need.
        for values, prices in zip(values_in_order(scheme), state_prices(scheme), strict=True):
            steps.add(prices.date, values, prices.waiting)
            for region, exercised in prices.exercised:
                payoffs.add(self._grids[prices.date], prices.spans, region, exercised)
        self.market = _market_gradient(self._problem, payoffs, valuation.model)
        self.parameters += np.array(
            [self._to_parameter(place, payoffs, steps) for place in range(len(params))]
        )

    @cached_property
    def _tolerance(self) -> float:
        """Tighter than the price's for an option that is worth little, as its derivatives are small too."""
        valuation = self._valuation
        worth = (
            abs(valuation.npv - held_value(valuation.contract, valuation.model)) / valuation.contract.nominal
        )
        return float(max(valuation.tolerance * min(1.0, max(10 * worth, 1e-3)), 1e-11))

    @property
    def delta(self) -> float:
        return float(self.market @ _parallel_change(self._valuation.contract))

    @cached_property
    def gamma(self) -> float:
        """The central difference of two deltas on the same grids, so that their errors cancel."""
        contract = self._valuation.contract
        if not self._valuation.has_option and not len(contract.held_caplets.weight):
            return float(self.market @ (_parallel_change(contract) * parallel_rates(contract)))
        up, down = (
            self._delta_of(shifted_in_parallel(contract, shift)) for shift in (_GAMMA_SHIFT, -_GAMMA_SHIFT)
        )
        return (up - down) / (2 * _GAMMA_SHIFT)

    def _delta_of(self, contract: Contract) -> float:
        if not self._valuation.has_option:
            return float(_held_gradient(contract, self._valuation.model) @ _parallel_change(contract))
        problem = Problem(contract, self._valuation.model, self._valuation.rights)
        payoffs = PayoffGradients(problem.payoffs)
        scheme = problem.scheme(self._grids)
        roll_back(scheme, len(self._grids))
        for prices in state_prices(scheme):
            for region, exercised in prices.exercised:
                payoffs.add(self._grids[prices.date], prices.spans, region, exercised)
        return float(_market_gradient(problem, payoffs, self._valuation.model) @ _parallel_change(contract))

    def _held_to_parameter(self, place: int) -> float:
        """Held caplets have a closed form; held flows do not depend on the model."""
        options = self._valuation.contract._replace(held=NO_FLOWS)
        if not len(options.held_caplets.weight):
            return 0.0
        step = _PARAMETER_STEP * self._scale(place)
        up, down = (self._layout.unchecked_model(self._moved(place, move)) for move in (step, -step))
        return (held_value(options, up) - held_value(options, down)) / (2 * step)

    def _scale(self, place: int) -> float:
        return float(max(abs(self._params[place]), 0.01 if place in self._layout.volatility else 0.1))

    def _to_parameter(self, place: int, payoffs: PayoffGradients, steps: StepGradients) -> float:
        """Under large vols that offset each other, a fit's vegas are small sums of these large derivatives.

        Differences are central for that. The adjoint's errors cancel in such a sum and a repriced derivative's
        do not, so a parameter is not repriced for the speed that large vols alone give it.
        """
        problem, scale = self._problem, self._scale(place)
        step = _PARAMETER_STEP * scale
        models = [self._layout.unchecked_model(self._moved(place, move)) for move in (step, -step)]
        chains = [model_chain(model, problem.times) for model in models]
        offsetting = max(np.abs(models[0].volatility).max() / _LARGE_VOL, 1.0) ** 2
        if np.abs(steps.whitened_change(chains[0])).max() > _SINGULAR * offsetting * step:
            return _difference(lambda step: self._repriced(place, step), _REPRICING_STEP * scale)
        up, down = (
            steps.change(chain) + payoffs.change(deflated_payoffs(problem.contract, model, problem.horizon))
            for model, chain in zip(models, chains, strict=True)
        )
        return float((up - down) / (2 * step))

    def _moved(self, place: int, step: float) -> Floats:
        params = self._params.copy()
        params[place] += step
        return params

    def _repriced(self, place: int, step: float) -> float:
        """The price with one parameter moved; NaN if that is no model, as with rho below -1."""
        try:
            model: FactorModel = self._layout.model(self._moved(place, step))
        except FgtError:
            return math.nan
        tolerance = max(self._tolerance / 100, 1e-11)
        contract = self._valuation.contract._replace(held_caplets=NO_CAPLETS)  # those are counted apart
        return Valuation(contract, model, tolerance, threads=self._valuation.threads).npv


def _difference(price: Callable[[float], float], step: float) -> float:
    """A second-order derivative at 0, one-sided where `price` is NaN on the other side."""
    up, down = price(step), price(-step)
    if math.isnan(up) == math.isnan(down):
        derivative = (up - down) / (2 * step)
    else:
        near, step = (down, -step) if math.isnan(up) else (up, step)
        derivative = (4 * near - price(2 * step) - 3 * price(0.0)) / (2 * step)
    if math.isnan(derivative):
        raise FgtError("a correlation cannot move alone, as the matrix is singular; move it off the boundary")
    return derivative


def _market_gradient(problem: Problem, payoffs: PayoffGradients, model: FactorModel) -> Floats:
    contract = problem.contract
    rights, caplets = np.arange(len(contract.times))[:, None], contract.caplets
    _, caplet_of_row = np.nonzero((caplets.first <= rights) & (rights <= caplets.last))
    by_caplet = (
        np.bincount(caplet_of_row, by_row, len(caplets.weight))
        for by_row in (payoffs.weight, payoffs.forward.amount, payoffs.strike.amount)
    )
    by_flow = flow_totals(contract.flows, len(rights), payoffs.linear.amount)
    return np.concatenate(
        [np.ones(len(contract.held.value)), by_flow, *by_caplet, held_caplet_gradient(contract, model)]
    )


def _held_gradient(contract: Contract, model: FactorModel) -> Floats:
    """`_market_gradient` where no right is of any use."""
    delivered = np.zeros(len(contract.flows.value) + 3 * len(contract.caplets.weight))
    return np.concatenate(
        [np.ones(len(contract.held.value)), delivered, held_caplet_gradient(contract, model)]
    )


def _parallel_change(contract: Contract) -> Floats:
    return market_values(contract) * parallel_rates(contract)
