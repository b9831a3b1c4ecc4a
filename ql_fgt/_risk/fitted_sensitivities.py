"""A fitted price's derivatives, with the fit differentiated and not repeated.

The scales s solve  errors(s, x) = 0,  where x is anything else: cash flows, vols, the model's parameters. So

    dP/dx = (P's own derivative) - multipliers . d errors/dx,    where  multipliers' (d errors/ds) = dP/ds.

One triangular solve gives the multipliers, and one pass back through the basket gives every x of the market.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.bootstrap.basket import TargetBasket
from ql_fgt._fit.bootstrap.europeans import Europeans
from ql_fgt._fit.bootstrap.fit import Fit, Workings
from ql_fgt._fit.bootstrap.method import Fitted, Refit, fitted_of, take_workings
from ql_fgt._fit.bootstrap.swaps import CurveGradient
from ql_fgt._fit.bootstrap.targets import NO_RIGHT, flow_rates, has_caplets, shifted_targets, sums_by
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._induction.limits import TIGHTEST
from ql_fgt._induction.method import Induction
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel, factor_model
from ql_fgt._model.parameterisation import Parameterisation
from ql_fgt._model.shifts import market_values, parallel_rates, shifted_in_parallel
from ql_fgt._risk.sensitivities import Sensitivities
from ql_fgt._risk.smile_doubt import response_gaps, smile_warnings

_GAMMA_SHIFT = 2e-5  # of all rates, either way: narrow beside the move of rates in a day
# Of the tolerance: the two deltas have grids of their own, so their errors do not cancel.
_GAMMA_TIGHTENING = 0.01
_NEAR_ENOUGH = 1e3  # times the tolerance: derivatives at a trial are off by a part of its step, as a share
_PARAMETER_STEP = 1e-4  # relative, in central differences of the Europeans' errors


class FitGradient(NamedTuple):
    """The price's gradient to what the fit reads beside the contract."""

    legs: Floats  # to the values of `Targets.legs`
    vols: Floats  # to `Smiles.vols`, each at its distance from the money
    levels: Floats  # to the at-the-money rates that those smiles follow
    oas: float  # to the engine's spread, with the contract's values held still


def sensitivities_of(
    valuation: Any, layout: Parameterisation, params: Floats
) -> "Sensitivities | RefitSensitivities":
    """`layout` and `params` are those of the user's model."""
    fitted = fitted_of(valuation)
    if fitted is None or not len(fitted.fit.kept):
        return Sensitivities(valuation, layout, params)
    return RefitSensitivities(valuation, fitted, layout, params)


class _Family(Parameterisation):
    """Stands in for a layout, with any function from the parameters to the model."""

    build: Callable[[Floats], FactorModel]

    def unchecked_model(self, params: Floats) -> FactorModel:
        return self.build(params)

    def model(self, params: ArrayLike) -> FactorModel:
        model = self.build(np.asarray(params, float))
        return factor_model(model.reversion, model.volatility, model.correlation, model.breaks)


def _family(layout: Parameterisation, build: Callable[[Floats], FactorModel]) -> _Family:
    family = _Family(*layout)
    family.build = build
    return family


def _with_parameters(fit: Fit, layout: Parameterisation, params: Floats) -> FactorModel:
    return fit._replace(base=layout.unchecked_model(params)).model()


def _with_scales(fit: Fit, multiples: Floats) -> FactorModel:
    return fit._replace(scales=fit.scales * multiples).model()


class RefitSensitivities:
    """The figures of `Sensitivities` with the refit in each, and `fit_gradient`."""

    def __init__(self, valuation: Any, fitted: Fitted, layout: Parameterisation, params: Floats) -> None:
        self._valuation, self._fitted, self._layout, self._params = valuation, fitted, layout, params
        contract, fit = fitted.contract, fitted.fit
        self._unfitted = Sensitivities(
            valuation, _family(layout, partial(_with_parameters, fit, layout)), params
        )

        europeans, trial, jacobian, _ = _workings(valuation, fitted)
        basket, sums, spread = europeans.basket, fit.pools.sums, fit.pools.spread
        by_free = self._by_log_scale() / fit.scales @ spread
        self._multipliers = np.linalg.solve((sums @ jacobian @ spread).T, by_free) @ sums
        curves, vols, levels = basket.pulled_back(*europeans.pulled_back(trial, -self._multipliers))
        self.market = self._unfitted.market + _as_market_gradient(curves, contract)
        self.fit_gradient = FitGradient(curves.legs, vols, levels, curves.oas)

        legs, self._forward_deltas = fitted.targets.legs.flows, basket.forward_deltas()
        through_smiles = levels.sum(axis=1) * self._forward_deltas
        self.delta = float(
            self.market @ (market_values(contract) * parallel_rates(contract))
            + curves.legs @ (legs.value * flow_rates(legs))
            + through_smiles.sum()
        )
        gaps = response_gaps((basket.month_weights * basket.smiles.levels).sum(axis=1), basket.forward)
        self.warnings = smile_warnings(self.delta, through_smiles, gaps)

    def _by_log_scale(self) -> Floats:
        """The price's gradient to the scales' logs."""
        contract, fit, _ = self._fitted
        # Caplets' deviations follow the scales too, and a step may span several pieces if they have no rights.
        if has_caplets(contract) or self._fitted.targets.rights[0] == NO_RIGHT:
            family = _family(self._layout, partial(_with_scales, fit))
            return Sensitivities(self._valuation, family, np.ones(len(fit.scales))).parameters
        times, by_noise = self._unfitted.covariance_gradients
        by_step = (by_noise * model_chain(self._valuation.model, times).noise).sum(axis=(1, 2))
        return sums_by(np.searchsorted(fit.times[:-1], times), by_step, len(fit.scales))

    @cached_property
    def parameters(self) -> Floats:
        """To the user's model. Scaling all its vols changes nothing, as the fit scales them back."""
        floors = np.where(np.isin(np.arange(len(self._params)), self._layout.volatility), 0.01, 0.1)
        steps = _PARAMETER_STEP * np.maximum(np.abs(self._params), floors)
        changes = [
            self._errors(self._params + step) - self._errors(self._params - step) for step in np.diag(steps)
        ]
        return np.asarray(self._unfitted.parameters - changes @ self._multipliers / (2 * steps))

    def _errors(self, params: Floats) -> Floats:
        """Each times the change in its vega, by which it counts in a pool."""
        contract, fit, tolerance = self._fitted
        basket = TargetBasket(contract, self._fitted.targets, self._layout.unchecked_model(params))
        europeans = Europeans(basket, fit.kept, fit.sides, tolerance)
        return np.asarray(europeans(fit.scales).errors * europeans.vegas / fit.pools.vegas)

    @cached_property
    def gamma(self) -> float:
        """The central difference of two deltas, each with its own fit."""
        return (self._delta_after(_GAMMA_SHIFT) - self._delta_after(-_GAMMA_SHIFT)) / (2 * _GAMMA_SHIFT)

    def _delta_after(self, shift: float) -> float:
        contract, fit, tolerance = self._fitted
        targets = shifted_targets(self._fitted.targets, shift, shift * self._forward_deltas)
        tolerance = max(_GAMMA_TIGHTENING * tolerance, TIGHTEST)
        method = Refit(Induction(tolerance, self._valuation.threads), tolerance)
        valuation = method.value(shifted_in_parallel(contract, shift)._replace(targets=targets), fit.base)
        return sensitivities_of(valuation, self._layout, self._params).delta


def _workings(valuation: Any, fitted: Fitted) -> Workings:
    """The fit's own, if it kept them and its last trial was close enough."""
    kept, fit = take_workings(valuation), fitted.fit
    if kept is not None and kept.step <= _NEAR_ENOUGH * fitted.tolerance:
        return kept
    europeans = (
        Europeans(fitted.basket(), fit.kept, fit.sides, fitted.tolerance) if kept is None else kept.europeans
    )
    trial = europeans(fit.scales)
    return Workings(europeans, trial, europeans.jacobian(trial))


def _as_market_gradient(gradient: CurveGradient, contract: Contract) -> Floats:
    """In the order of `market_values`, with zeros for what is held."""
    held = np.zeros(len(contract.held.value)), np.zeros(sum(c.market_size for c in contract.held_coupons))
    return np.concatenate([held[0], gradient.flows, gradient.coupons, held[1]])
