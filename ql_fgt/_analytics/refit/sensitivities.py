"""A fitted price's derivatives, with the fit differentiated and not repeated.

The scales s solve  errors(s, x) = 0,  where x is anything else: cash flows, vols, the model's parameters. So

    dP/dx = (P's own derivative) - multipliers . d errors/dx,    where  multipliers' (d errors/ds) = dP/ds.

One triangular solve gives the multipliers, and one pass back through the basket gives every x of the market.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ql_fgt._analytics.refit.basket import Basket
from ql_fgt._analytics.refit.europeans import Europeans
from ql_fgt._analytics.refit.method import Fitted, Refit, fitted_of
from ql_fgt._analytics.refit.swaps import CurveGradient
from ql_fgt._analytics.refit.targets import flow_rates, shifted_targets
from ql_fgt._analytics.risk.sensitivities import Sensitivities
from ql_fgt._base.arrays import Floats
from ql_fgt._induction.method import Induction
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.parameterisation import Parameterisation
from ql_fgt._model.shifts import market_values, parallel_rates, shifted_in_parallel

_GAMMA_SHIFT = 2e-5
_GAMMA_TIGHTENING = (
    0.01  # of the tolerance: the two deltas have grids of their own, so their errors do not cancel
)
_TIGHTEST = 1e-11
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


class _ScaledLayout(Parameterisation):
    """A layout whose vols are its parameters times `multipliers`, of shape (pieces, factors)."""

    multipliers: Floats

    def unchecked_model(self, params: Floats) -> FactorModel:
        model = super().unchecked_model(params)
        return model._replace(volatility=model.volatility * self.multipliers)


class RefitSensitivities:
    """The figures of `Sensitivities` with the refit in each, and `fit_gradient`."""

    def __init__(self, valuation: Any, fitted: Fitted, layout: Parameterisation, params: Floats) -> None:
        self._valuation, self._fitted, self._layout, self._params = valuation, fitted, layout, params
        contract, fit, basket = fitted.contract, fitted.fit, fitted.basket()
        breaks, own, self._piece = fit.pieces()
        self._scaled = _ScaledLayout(
            layout.names, layout.reversion[own], layout.volatility[own], layout.correlation, breaks
        )
        self._scaled.multipliers = np.sqrt(fit.scales[self._piece, None])
        self._unfitted = Sensitivities(valuation, self._scaled, params)

        europeans = Europeans(basket, fit.kept, fit.sides, fit.base, fitted.tolerance)
        trial, sums, spread = europeans(fit.scales, derivatives=True), fit.pools.sums, fit.pools.spread
        self._multipliers = (
            np.linalg.solve((sums @ europeans.jacobian(trial) @ spread).T, self._by_scale() @ spread) @ sums
        )
        curves, vols, levels = basket.pulled_back(*europeans.pulled_back(trial, -self._multipliers))
        self.market = self._unfitted.market + _as_market_gradient(curves, contract)
        self.fit_gradient = FitGradient(curves.legs, vols, levels, curves.oas)

        legs, self._forward_deltas = fitted.targets.legs.flows, basket.forward_deltas()
        self.delta = float(
            self.market @ (market_values(contract) * parallel_rates(contract))
            + curves.legs @ (legs.value * flow_rates(legs))
            + levels.sum(axis=1) @ self._forward_deltas
        )

    def _by_scale(self) -> Floats:
        """The price's gradient to the scales."""
        return self._by_scale_one_by_one()

    def _by_scale_one_by_one(self) -> Floats:
        """As derivatives to further parameters, the scales' roots, which stand in the vols' places."""
        scaled, roots, count = self._scaled, np.sqrt(self._fitted.fit.scales), len(self._params)
        places = np.repeat(count + self._piece[:, None], scaled.volatility.shape[1], axis=1)
        names = (*scaled.names, *(f"scale[{piece}]" for piece in range(len(roots))))
        layout = _ScaledLayout(names, scaled.reversion, places, scaled.correlation, scaled.breaks)
        layout.multipliers = self._params[scaled.volatility]
        by_roots = Sensitivities(self._valuation, layout, np.append(self._params, roots)).parameters[count:]
        return np.asarray(by_roots / (2 * roots))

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
        (contract, fit, tolerance), model = self._fitted, self._layout.unchecked_model(params)
        basket = Basket(contract, self._fitted.targets, model)
        return Europeans(basket, fit.kept, fit.sides, model, tolerance)(fit.scales).errors

    @cached_property
    def gamma(self) -> float:
        """The central difference of two deltas, each with its own fit."""
        return (self._delta_after(_GAMMA_SHIFT) - self._delta_after(-_GAMMA_SHIFT)) / (2 * _GAMMA_SHIFT)

    def _delta_after(self, shift: float) -> float:
        contract, fit, tolerance = self._fitted
        targets = shifted_targets(self._fitted.targets, shift, shift * self._forward_deltas)
        tolerance = max(_GAMMA_TIGHTENING * tolerance, _TIGHTEST)
        method = Refit(Induction(tolerance, self._valuation.threads), tolerance)
        valuation = method.value(shifted_in_parallel(contract, shift)._replace(targets=targets), fit.base)
        return sensitivities_of(valuation, self._layout, self._params).delta


def _as_market_gradient(gradient: CurveGradient, contract: Contract) -> Floats:
    """In the order of `market_values`, with zeros for what is held."""

    def laid_out(share: float) -> Floats:
        weight, forward, strike = share * gradient.caplets
        caplets = contract.caplets._replace(weight=weight, forward=forward, strike=strike)
        flows = contract.flows._replace(value=share * gradient.flows)
        return market_values(contract._replace(flows=flows, caplets=caplets))

    return laid_out(1.0) - laid_out(0.0)
