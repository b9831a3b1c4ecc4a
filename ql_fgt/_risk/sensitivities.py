"""A contract's first derivatives to its cash flows and to the model, from the transposed induction."""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property, partial

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._induction.adjoint.coupon_gradients import CouponGradients, held_gradients
from ql_fgt._induction.adjoint.gradients import Gradients
from ql_fgt._induction.grid.chain import Chain, model_chain
from ql_fgt._induction.limits import TIGHTEST
from ql_fgt._induction.stopping_problem import Problem
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import flow_totals
from ql_fgt._model.shifts import market_values, parallel_change, parallel_rates, shifted_in_parallel
from ql_fgt._risk.model_family import ModelFamily, checked
from ql_fgt._risk.twin_factors import harmless_variance, moved_apart

_GAMMA_SHIFT = 2e-5  # the deltas' own noise and the third derivative then both stay near 1e-5 of gamma
_PARAMETER_STEP = 1e-5  # relative; only closed forms are differenced with it, centrally
_REPRICING_STEP = 3e-3  # relative, in the parameter and in the payoffs' variance; the error is then near 1e-4
# A parameter that moves the state's covariance this much faster than itself is repriced: the state is then nearly
# singular, as with close reversions and rho = -1, and the grid too thin to show how the value bends across it.
# The adjoint's error is about 3e-9 times the magnification.
_MOST_MAGNIFICATION = 2e4
_REPRICING_SLACK = 10.0  # on `_tolerance`: nearby models get nearly the same grids, and so the same errors
_LARGE_VOL = 0.02  # markets' rates move less, so a factor with a larger vol is offset by another


class Sensitivities:
    """Derivatives of a valuation. `market` is the gradient to `market_values(contract)`.

    If the contract's coupons were adjusted to the model, `adjusted` gives the contract under any other model.
    """

    def __init__(
        self,
        valuation: Valuation,
        family: ModelFamily,
        adjusted: Callable[[FactorModel], Contract] | None = None,
    ) -> None:
        self._valuation, self._family, self.adjusted = valuation, family, adjusted
        self._gradients: Gradients | None = None
        if valuation.has_option:
            self._apart = harmless_variance(valuation.model, _last_maturity(valuation.contract))
            self._model = moved_apart(valuation.model, self._apart)
            problem = Problem(valuation.contract, self._model, valuation.rights)
            levels = valuation.solution.grids["level"]
            self._grids = problem.grids(valuation.accuracy, levels, self._tolerance / valuation.tolerance)
            self._gradients = Gradients(problem, self._grids)
        self._held = held_gradients(valuation.contract.held_coupons, valuation.model)
        self.market = _market_gradient(valuation.contract, self._gradients, self._held)

    @cached_property
    def parameters(self) -> Floats:
        family, adjusted = self._family, self.adjusted
        found = np.array(
            [
                self._to_parameter(place) + self._held_to_parameter(place)
                for place in range(len(family.params))
            ]
        )
        if adjusted is not None:
            found += family.gradient(
                lambda params: float(self.market @ market_values(adjusted(family.build(params))))
            )
        return found

    def to_parameters(self, family: ModelFamily) -> Floats:
        """Return the derivatives to the parameters of another family that this model is in."""
        other = copy(self)
        other._family = family
        vars(other).pop("parameters", None)
        return other.parameters

    @cached_property
    def covariance_gradients(self) -> tuple[Floats, Floats]:
        """The distinct times of the useful rights, and the gradient to the noise of the step up to each.

        They leave out the noise in coupons' own state_laws. For a contract with coupons, use `parameters`.
        """
        if self._gradients is None:
            return np.empty(0), np.empty((0, *self._valuation.model.correlation.shape))
        return self._gradients.problem.times, self._gradients.by_covariance()

    @cached_property
    def _tolerance(self) -> float:
        """The adjoint's tolerance. It is tighter for an option that is worth little, as its derivatives are small too.

        The spacings' errors shrink with the option by themselves, so the adjoint's grids only become wider for it.
        """
        valuation = self._valuation
        worth = abs(valuation.option_value) / valuation.contract.nominal
        return float(max(valuation.tolerance * min(1.0, max(10 * worth, 1e-3)), TIGHTEST))

    @property
    def delta(self) -> float:
        return float(self.market @ parallel_change(self._valuation.contract))

    @cached_property
    def gamma(self) -> float:
        """The central difference of two deltas on the same grids, so that their errors cancel."""
        contract = self._valuation.contract
        if not self._valuation.has_option and not contract.held_coupons:
            return float(self.market @ (parallel_change(contract) * parallel_rates(contract)))
        up, down = (
            self._delta_of(shifted_in_parallel(contract, shift)) for shift in (_GAMMA_SHIFT, -_GAMMA_SHIFT)
        )
        return (up - down) / (2 * _GAMMA_SHIFT)

    def _delta_of(self, contract: Contract) -> float:
        gradients, held = None, held_gradients(contract.held_coupons, self._valuation.model)
        if self._valuation.has_option:
            problem = Problem(contract, self._model, self._valuation.rights)
            gradients = Gradients(problem, self._grids, payoffs_only=True)
        return float(_market_gradient(contract, gradients, held) @ parallel_change(contract))

    def _held_to_parameter(self, place: int) -> float:
        """Return the derivative of the held coupons' value to one parameter. Held flows do not depend on the model."""
        if not self._valuation.contract.held_coupons:
            return 0.0
        step = _PARAMETER_STEP * float(self._family.sizes[place])
        up, down = (self._family.moved(place, move) for move in (step, -step))
        return (self._held.linear_value(up) - self._held.linear_value(down)) / (2 * step)

    def _to_parameter(self, place: int) -> float:
        """Return the derivative of the option's value to one parameter, by the adjoint or else by repricing.

        A parameter is repriced if the state is so nearly singular that the adjoint's grids cannot show its effect.
        Large vols that offset each other are no reason for that. A fit's vegas are then small sums of large
        derivatives, and the adjoint's errors cancel in such a sum while those of repricing do not.
        """
        if (gradients := self._gradients) is None:
            return 0.0
        step = _PARAMETER_STEP * float(self._family.sizes[place])
        models = [self._family.moved(place, move) for move in (step, -step)]
        offsetting = max(np.abs(models[0].volatility).max() / _LARGE_VOL, 1.0) ** 2
        models = [moved_apart(model, self._apart) for model in models]
        chains = [model_chain(model, gradients.problem.times) for model in models]
        if gradients.steps.magnification(chains[0]) > _MOST_MAGNIFICATION * offsetting * _PARAMETER_STEP:
            speed = max(_variance_change(gradients.problem, chains[0]) / _PARAMETER_STEP, 1.0)
            return _difference(
                partial(self._repriced, place), _REPRICING_STEP * self._family.sizes[place] / speed
            )
        up, down = map(gradients.linear_value, models, chains)
        return (up - down) / (2 * step)

    def _repriced(self, place: int, step: float) -> float:
        """Return the price with one parameter moved, or NaN if that is no valid model, as with rho below -1."""
        try:
            model = checked(self._family.moved(place, step))
        except FgtError:
            return math.nan
        contract = self._valuation.contract._replace(held_coupons=())  # those are counted apart
        tolerance = _REPRICING_SLACK * self._tolerance
        if tolerance > self._valuation.tolerance / 2:  # so little tighter is not worth one more price
            tolerance = self._valuation.tolerance
            if step == 0 and not self._valuation.contract.held_coupons:
                return self._valuation.npv
        return Valuation(contract, model, tolerance).npv


def _variance_change(problem: Problem, moved: Chain) -> float:
    """Return the relative change in the variance of what the last right delivers, capped at 1,000 steps."""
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
