"""How a trade's model follows the market, and what that adds to the price's derivatives.

A fitted model's parameters p solve some condition G(p, x) = 0 in the market x. So a price V(x, p) has

    dV/dx = V_x + V_p dp/dx,    dp/dx = -G_p^-1 G_x.

A model that is fitted to one trade solves for V_p G_p^-1, once for all of x. A model that a book shares solves for
dp/dx, once for all the trades. Nothing is fitted again but for gamma.
"""

from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.bootstrap.market_prices import MarketGradient
from ql_fgt._fit.bootstrap.scaling import by_log_scale
from ql_fgt._fit.bootstrap.targets import has_caplets
from ql_fgt._fit.bootstrap.trade_fit import FitInputs, Multipliers, TradeFit
from ql_fgt._fit.least_squares.fitted_helpers import FittedHelpers
from ql_fgt._fit.quoted_options import shift_exponents
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.contract import Contract
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.shifts import market_values, parallel_rates, shifted_in_parallel
from ql_fgt._risk.model_family import ModelFamily, checked
from ql_fgt._risk.sensitivities import Sensitivities

_PARAMETER_STEP = 1e-4  # relative, in central differences of the Europeans' errors


class RefitTerms(NamedTuple):
    """What the fit adds to a price's derivatives."""

    delta: float
    gradient: MarketGradient | None = None  # of a fit to the trade itself
    multipliers: Multipliers | None = None  # likewise


class Refit(ABC):
    """A contract and its fitted `model`. `family` gives that model from the user's parameters, without fitting."""

    contract: Contract
    model: FactorModel
    family: ModelFamily
    gamma_shift: float  # of all rates, either way

    @abstractmethod
    def after_shift(self, shift: float, tolerance: float) -> "Refit":
        """Return the contract and the fit after a parallel shift of all curves."""

    @abstractmethod
    def terms(self, valuation: Valuation, held: Sensitivities) -> RefitTerms:
        """Return what the fit adds to the derivatives that are found with the model held still."""

    def by_parameters(self, terms: RefitTerms) -> Floats | float:
        """Return what it adds to the derivatives to the user's parameters."""
        return 0.0


class SharedRefit(Refit):
    """The model is fitted to a basket of helpers. It stands `shift` away from today's market."""

    gamma_shift = 1e-4  # wide, as two refits and their grids differ in their last digits

    def __init__(self, contract: Contract, helpers: FittedHelpers, shift: float = 0.0) -> None:
        self.contract, self._helpers = contract, helpers
        params, self._slopes = helpers.after_shift(shift)
        self.family = ModelFamily.of(helpers.optimum.problem.layout, params)
        self.model = checked(self.family.build(params))

    def after_shift(self, shift: float, tolerance: float) -> Refit:
        return SharedRefit(shifted_in_parallel(self.contract, shift), self._helpers, shift)

    def terms(self, valuation: Valuation, held: Sensitivities) -> RefitTerms:
        return RefitTerms(float(held.parameters @ self._slopes))


class TradeRefit(Refit):
    """The model is fitted to the trade's own Europeans. `user` is the family of the model that was given."""

    gamma_shift = 2e-5  # narrow beside the move of rates in a day

    def __init__(self, fit: TradeFit, user: ModelFamily) -> None:
        self.fit, self._user = fit, user
        self.contract, self.model = fit.inputs.contract, fit.model
        self.family = user._replace(build=lambda params: fit.scaled(user.build(params)))

    def after_shift(self, shift: float, tolerance: float) -> Refit:
        contract, quoted, model, _ = self.fit.inputs
        shifted = FitInputs(shifted_in_parallel(contract, shift), quoted.shifted(shift), model, tolerance)
        return TradeRefit(TradeFit(shifted), self._user)

    def terms(self, valuation: Valuation, held: Sensitivities) -> RefitTerms:
        multipliers = self.fit.multipliers(self._by_log_scale(valuation, held))
        gradient, (targets, vols) = self.fit.market_gradient(multipliers), self.fit.inputs.quoted
        delta = gradient.curves.contract @ (market_values(self.contract) * parallel_rates(self.contract))
        delta += gradient.curves.legs @ (targets.legs.flows.value * shift_exponents(targets.legs.flows))
        if vols.motion is not None:
            delta += np.vdot(gradient.vols, vols.motion.vol_rates(vols.smiles, self.fit.swaptions.strikes()))
        return RefitTerms(float(delta), gradient, multipliers)

    def by_parameters(self, terms: RefitTerms) -> Floats:
        """Scaling all of the user's vols changes no price, as the fit scales them back."""
        assert terms.multipliers is not None
        change, steps = partial(self.fit.price_change, terms.multipliers), _PARAMETER_STEP * self._user.sizes
        changes = [
            change(self._user.moved(place, step)) - change(self._user.moved(place, -step))
            for place, step in enumerate(steps.tolist())
        ]
        return np.asarray(changes / (2 * steps))

    def _by_log_scale(self, valuation: Valuation, held: Sensitivities) -> Floats:
        fit = self.fit
        if has_caplets(self.contract):  # their deviations follow the scales too
            ones = np.ones(len(fit.scales))
            return Sensitivities(
                valuation, ModelFamily(ones, ones, partial(fit.scaled, fit.inputs.model))
            ).parameters
        return by_log_scale(fit.model, fit.targets.piece_ends, *held.covariance_gradients)
