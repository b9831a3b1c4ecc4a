"""A contract's first derivatives to its cash flows and to the model, from the adjoint of the induction."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._induction.adjoint.compiled_gradients import LinearGradients, linear_gradients
from ql_fgt._induction.adjoint.coupon_gradients import CouponGradients, held_gradients
from ql_fgt._induction.adjoint.gradients import Gradients
from ql_fgt._induction.grid.chain import Chain, model_chain
from ql_fgt._induction.grid.grids import Grids
from ql_fgt._induction.limits import TIGHTEST
from ql_fgt._induction.linear_options import LinearOption
from ql_fgt._induction.stopping_problem import Problem
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import flow_totals
from ql_fgt._model.shifts import market_values, parallel_change, parallel_rates, shifted_in_parallel
from ql_fgt._risk.model_family import ModelFamily, checked
from ql_fgt._risk.twin_factors import harmless_variance, moved_apart

# All rates move this far either way for gamma. The deltas' own noise and the third derivative then both stay near 1e-5
# of gamma.
GAMMA_SHIFT = 2e-5
_PARAMETER_STEP = 1e-5  # This relative step is used only in central differences of closed forms.
# Repricing moves the parameter and the payoffs' variance by at most this relative step. Its error is then near 1e-4.
_REPRICING_STEP = 3e-3
# A parameter that moves the state's covariance this much faster than itself is repriced: the state is then nearly
# singular, as with close reversions and rho = -1, and the grid too thin to show how the value bends across it.
# The adjoint's error is about 3e-9 times the magnification.
_MOST_MAGNIFICATION = 2e4
# Repricing may be this much looser than the adjoint, as nearby models get nearly the same grids and so the same errors.
_REPRICING_SLACK = 10.0
_LARGE_VOL = 0.02  # Markets' rates move less than this, so a factor with a larger vol is offset by another.


class AdjointPlan(NamedTuple):
    """What a valuation has found out about the grids that its contract needs.

    The plan also serves a nearby market, which then needs no valuation of its own. Two such markets get nearly the same
    grids, so their errors cancel in a difference.
    """

    rights: Ints  # These are the contract's `useful_rights`.
    levels: Floats  # Each date's grid met the tolerance at this level of refinement.
    tolerance: float
    # An option that is worth under a tenth of its nominal has small derivatives too, so its tolerance is multiplied by
    # this factor below 1. The spacings' errors shrink with the option by themselves, so only radius and cutoff grow.
    tighter: float

    @classmethod
    def of(cls, valuation: Valuation) -> "AdjointPlan | None":
        """Return the plan of a valuation, or None if the contract has no right that can add value."""
        if not valuation.has_option:
            return None
        worth = abs(valuation.option_value) / valuation.contract.nominal
        tighter = max(min(1.0, 10 * worth), 1e-3, TIGHTEST / valuation.tolerance)
        return cls(valuation.rights, valuation.solution.grids["level"].copy(), valuation.tolerance, tighter)


class Sensitivities:
    """The derivatives of a contract's price under a model that is held fixed. Each is computed when first read.

    Args:
        contract: The contract as the model values it.
        model: The model, which is the one that `family` builds from its own parameters.
        plan: The plan of the contract's valuation, in this market or a nearby one.
        family: The models whose parameters `parameters` refers to.
        adjusted: If the contract's coupons were adjusted to the model, this gives the contract under any other model.
    """

    def __init__(
        self,
        contract: Contract,
        model: FactorModel,
        plan: AdjointPlan | None,
        family: ModelFamily,
        adjusted: Callable[[FactorModel], Contract] | None = None,
    ) -> None:
        self.contract, self.model, self.plan = contract, model, plan
        self._family, self.adjusted = family, adjusted
        self._twin_variance = harmless_variance(model, _last_maturity(contract)) if plan else 0.0
        self._linear: LinearGradients | None = None

    @staticmethod
    def prepare(batch: Sequence["Sensitivities"]) -> None:
        """Find `market` and `by_covariance` for many trades in one call, which is far quicker on threads.

        This is wasted if `parameters` will be read too. All the models have the same number of factors.
        """
        plain = [(each, each.plan) for each in batch if each.plan and each._is_plain(each.plan)]
        options = [
            LinearOption.of(
                each.contract,
                plan.rights,
                each._grid_model,
                plan.tolerance * each.contract.nominal,
                plan.tighter,
            )
            for each, plan in plain
        ]
        found = linear_gradients(options, [plan.levels for _, plan in plain]) if plain else []
        for (each, _), gradients in zip(plain, found, strict=True):
            each._linear = gradients

    def _is_plain(self, plan: AdjointPlan) -> bool:
        """Return whether the contract has no coupons on a rate, and only one right on each date."""
        return not self.contract.has_coupons and len(plan.levels) == len(plan.rights)

    @cached_property
    def _grid_model(self) -> FactorModel:
        """The model that the adjoint runs under, which has the same prices but no twin factors."""
        return moved_apart(self.model, self._twin_variance)

    @cached_property
    def _planned(self) -> tuple[Problem, Grids]:
        """The stopping problem and the adjoint's grids. The contract must have a plan."""
        plan = self.plan
        assert plan is not None
        problem = Problem(self.contract, self._grid_model, plan.rights)
        return problem, problem.grids(plan.tolerance * self.contract.nominal, plan.levels, plan.tighter)

    @cached_property
    def _gradients(self) -> Gradients | None:
        """The adjoint of the induction, or None if the contract has no option."""
        return Gradients(*self._planned) if self.plan else None

    @cached_property
    def _held(self) -> CouponGradients:
        """The gradients of today's values of the held coupons."""
        return held_gradients(self.contract.held_coupons, self.model)

    @cached_property
    def market(self) -> Floats:
        """The gradient to the contract's `market_values`."""
        if self._linear:
            return np.concatenate([np.ones(len(self.contract.held.value)), self._linear.by_flow])
        return _market_gradient(self.contract, self._gradients, self._held)

    @cached_property
    def parameters(self) -> Floats:
        """The gradient to the parameters of the family that was given."""
        return self.to_parameters(self._family)

    def to_parameters(self, family: ModelFamily) -> Floats:
        """Return the gradient to the parameters of any family that the model is in."""
        places, adjusted = range(len(family.params)), self.adjusted
        found = np.array(
            [
                self._option_derivative(family, place) + self._held_derivative(family, place)
                for place in places
            ]
        )
        if adjusted is not None:
            found += family.gradient(
                lambda params: float(self.market @ market_values(adjusted(family.build(params))))
            )
        return found

    def by_covariance(self) -> tuple[Floats, Floats]:
        """Return the distinct times of the useful rights, and the gradient to the covariance of the step up to each.

        The gradient leaves out the coupons' own conditional laws. For a contract with coupons, use `to_parameters`.
        """
        if self._linear:
            return self._linear.times, self._linear.by_covariance
        if self._gradients is None:
            return np.empty(0), np.empty((0, *self.model.correlation.shape))
        return self._gradients.problem.times, self._gradients.by_covariance()

    def gamma(self) -> float:
        """Return the second derivative to a parallel shift, from two deltas on the same grids."""
        contract = self.contract
        if self.plan is None and not contract.held_coupons:
            return float(self.market @ (parallel_change(contract) * parallel_rates(contract)))
        up, down = (self._delta_of(shifted_in_parallel(contract, side * GAMMA_SHIFT)) for side in (1, -1))
        return (up - down) / (2 * GAMMA_SHIFT)

    def _delta_of(self, contract: Contract) -> float:
        """Return the parallel delta of the contract in a nearby market, on this market's grids."""
        gradients, held = None, held_gradients(contract.held_coupons, self.model)
        if self.plan is not None:
            problem = Problem(contract, self._grid_model, self.plan.rights)
            gradients = Gradients(problem, self._planned[1], payoffs_only=True)
        return float(_market_gradient(contract, gradients, held) @ parallel_change(contract))

    def _held_derivative(self, family: ModelFamily, place: int) -> float:
        """Return the derivative of the held coupons' value to one parameter. Held flows do not depend on the model."""
        if not self.contract.held_coupons:
            return 0.0
        step = _PARAMETER_STEP * float(family.sizes[place])
        up, down = (family.moved(place, move) for move in (step, -step))
        return (self._held.linear_value(up) - self._held.linear_value(down)) / (2 * step)

    def _option_derivative(self, family: ModelFamily, place: int) -> float:
        """Return the derivative of the option's value to one parameter, by the adjoint or else by repricing.

        A parameter is repriced if the state is so nearly singular that the adjoint's grids cannot show its effect.
        Large vols that offset each other are no reason for that. A fit's vegas are then small sums of large
        derivatives, and the adjoint's errors cancel in such a sum while those of repricing do not.
        """
        if (gradients := self._gradients) is None:
            return 0.0
        step = _PARAMETER_STEP * float(family.sizes[place])
        models = [family.moved(place, move) for move in (step, -step)]
        offsetting = max(np.abs(models[0].volatility).max() / _LARGE_VOL, 1.0) ** 2
        models = [moved_apart(model, self._twin_variance) for model in models]
        chains = [model_chain(model, gradients.problem.times) for model in models]
        if gradients.steps.magnification(chains[0]) > _MOST_MAGNIFICATION * offsetting * _PARAMETER_STEP:
            speed = max(_variance_change(gradients.problem, chains[0]) / _PARAMETER_STEP, 1.0)
            return _difference(
                partial(self._repriced, family, place), _REPRICING_STEP * family.sizes[place] / speed
            )
        up, down = map(gradients.linear_value, models, chains)
        return (up - down) / (2 * step)

    def _repriced(self, family: ModelFamily, place: int, step: float) -> float:
        """Return the price with one parameter moved, or NaN if that is no valid model, as with rho below -1."""
        try:
            model = checked(family.moved(place, step))
        except FgtError:
            return math.nan
        assert self.plan is not None
        tolerance = self.plan.tolerance * min(_REPRICING_SLACK * self.plan.tighter, 1.0)
        # The held coupons are differentiated separately, in `_held_derivative`.
        return Valuation(self.contract._replace(held_coupons=()), model, tolerance).npv


def _variance_change(problem: Problem, moved: Chain) -> float:
    """Return the relative change in the variance of what the last right delivers, capped at 1,000 parameter steps."""
    normals = problem.geometry.normals[-1]
    before, after = (
        np.einsum("si,ij,sj->", normals, chain.state[-1], normals) for chain in (problem.chain, moved)
    )
    return float(min(abs(after - before) / max(before, 1e-300), 1e3 * _PARAMETER_STEP))


def _difference(price: Callable[[float], float], step: float) -> float:
    """Return the derivative at 0 to second order. It is one-sided where `price` is NaN on the other side."""
    up, down = price(step), price(-step)
    if math.isnan(up) == math.isnan(down):
        derivative = (up - down) / (2 * step)
    else:
        near, step = (down, -step) if math.isnan(up) else (up, step)
        derivative = (4 * near - price(2 * step) - 3 * price(0.0)) / (2 * step)
    if math.isnan(derivative):
        raise FgtError("a correlation cannot move alone, as the matrix is singular; move it off the boundary")
    return derivative


def _last_maturity(contract: Contract) -> float:
    """Return the latest maturity of any bond that the delivered flows and coupons depend on."""
    of_coupons = (
        max(coupon.payment, coupon.rate.bond.max(), coupon.rate.end.max()) for coupon in contract.coupons
    )
    return float(max([contract.flows.payment.max(initial=0.0), *of_coupons]))


def _market_gradient(contract: Contract, gradients: Gradients | None, held: CouponGradients) -> Floats:
    """Return the price's gradient to `market_values`. `gradients` is None if no right is of any use."""
    by_flow, by_coupon = np.zeros(len(contract.flows.value)), CouponGradients(contract.coupons)
    if gradients is not None:
        useful = gradients.problem.contract
        by_flow, by_coupon = (
            flow_totals(useful.flows, len(useful.times), gradients.terms.amount),
            gradients.coupons,
        )
    return np.concatenate([np.ones(len(contract.held.value)), by_flow, *by_coupon.market, *held.market])
