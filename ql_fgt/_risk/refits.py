"""How a trade's model follows the market, and what that adds to the price's derivatives.

A fitted model's parameters p solve some condition G(p, x) = 0 in the market x. So a price V(x, p) has

    dV/dx = V_x + V_p dp/dx,    dp/dx = -G_p^-1 G_x.

A model that is fitted to one trade solves for V_p G_p^-1, once for all of x. A model that a book shares solves for
dp/dx, once for all the trades. Nothing is fitted again but for gamma.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.bootstrap.market_prices import MarketGradient
from ql_fgt._fit.bootstrap.scaled_models import by_log_scale
from ql_fgt._fit.bootstrap.trade_fit import FitGradient, Multipliers, TradeFit
from ql_fgt._fit.least_squares.fitted_helpers import FittedHelpers
from ql_fgt._induction.valuation import Valuation
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.shifts import shift_exponents
from ql_fgt._risk.model_family import ModelFamily, checked
from ql_fgt._risk.sensitivities import Sensitivities


class RefitTerms(NamedTuple):
    """What the fit adds to a price's derivatives."""

    delta: float  # through all but the contract's own `market_values`
    gradient: MarketGradient | None = None  # of a fit to the trade itself
    multipliers: Multipliers | None = None  # likewise


class Refit(ABC):
    """A fitted `model`. `family` gives that model from the user's parameters, without fitting."""

    model: FactorModel
    family: ModelFamily

    @abstractmethod
    def terms(self, valuation: Valuation, partials: Sensitivities) -> RefitTerms:
        """Return what the fit adds to the derivatives `partials`, which hold the model still."""

    def by_parameters(self, terms: RefitTerms) -> Floats | float:
        """Return what it adds to the derivatives to the user's parameters."""
        return 0.0


class SharedRefit(Refit):
    """The model is fitted to a basket of helpers. It stands `shift` away from today's market."""

    def __init__(self, helpers: FittedHelpers, shift: float = 0.0) -> None:
        params, self._slopes = helpers.after_shift(shift)
        self.family = ModelFamily.of(helpers.optimum.problem.layout, params)
        self.model = checked(self.family.build(params))

    def terms(self, valuation: Valuation, partials: Sensitivities) -> RefitTerms:
        return RefitTerms(float(partials.parameters @ self._slopes))


class TradeRefit(Refit):
    """The model is fitted to the trade's own Europeans. `user` is the family of the model that was given."""

    def __init__(self, fit: TradeFit, user: ModelFamily) -> None:
        self.fit, self._user = fit, user
        self._gradient: FitGradient | None = None
        self.model = fit.model
        self.family = user._replace(build=lambda params: fit.scaled(user.build(params)))

    @staticmethod
    def differentiate_together(trades: Sequence[tuple["TradeRefit", Valuation, Sensitivities]]) -> None:
        """Go back through one `JointFit` once for all of these trades, so that `terms` need not do so for each."""
        by_log_scale = {
            refit.fit.place: refit._by_log_scale(valuation, partials) for refit, valuation, partials in trades
        }
        gradients = trades[0][0].fit.joint.gradients(by_log_scale)
        for refit, _, _ in trades:
            refit._gradient = gradients[refit.fit.place]

    def terms(self, valuation: Valuation, partials: Sensitivities) -> RefitTerms:
        fit, (targets, vols) = self.fit, self.fit.inputs.quoted
        multipliers, gradient = (
            self._gradient
            or fit.joint.gradients({fit.place: self._by_log_scale(valuation, partials)})[fit.place]
        )
        delta = gradient.curves.legs @ (targets.legs.flows.value * shift_exponents(targets.legs.flows))
        if vols.motion is not None:
            delta += np.vdot(gradient.vols, vols.motion.vol_rates(vols.smiles, gradient.strikes))
        return RefitTerms(float(delta), gradient, multipliers)

    def by_parameters(self, terms: RefitTerms) -> Floats:
        """Scaling all of the user's vols changes no price, as the fit scales them back."""
        assert terms.multipliers is not None
        change = partial(self.fit.price_change, terms.multipliers)
        return self._user.gradient(lambda params: change(self._user.build(params)))

    def _by_log_scale(self, valuation: Valuation, partials: Sensitivities) -> Floats:
        fit = self.fit
        if not valuation.contract.has_coupons:
            return by_log_scale(fit.model, fit.targets.piece_ends, *partials.covariance_gradients)
        if (
            partials.adjusted and not valuation.has_option
        ):  # every coupon has its market value, whatever the scales
            return np.zeros(len(fit.scales))
        ones = np.ones(len(fit.scales))  # the coupons' deviations follow the scales too
        return partials.to_parameters(ModelFamily(ones, ones, partial(fit.scaled, fit.inputs.model)))
