"""How a trade's model follows the market, and what that adds to the price's derivatives.

A fitted model's parameters p solve some condition G(p, x) = 0 in the market x. So a price V(x, p) has

    dV/dx = V_x + V_p dp/dx,    dp/dx = -G_p^-1 G_x.

A model that is fitted to one trade solves for V_p G_p^-1, once for all of x. A model that a book shares solves for
dp/dx, once for all the trades. So first derivatives need no fit in a bumped market.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._fit.bootstrap.market_prices import MarketGradient
from ql_fgt._fit.bootstrap.scaled_models import by_log_scale
from ql_fgt._fit.bootstrap.trade_fit import Multipliers, TradeFit
from ql_fgt._fit.least_squares.fitted_helpers import FittedHelpers
from ql_fgt._model.shifts import shift_exponents
from ql_fgt._risk.model_family import ModelFamily, checked
from ql_fgt._risk.sensitivities import Sensitivities


class RefitTerms(NamedTuple):
    """What a fit adds to a price's derivatives. Only a fit to the trade itself has the last two fields."""

    delta: float  # This is the parallel delta through everything but the contract's own `market_values`.
    gradient: MarketGradient | None = None
    multipliers: Multipliers | None = None


NO_TERMS = RefitTerms(0.0)


class SharedRefit:
    """A model that is fitted to a basket of helpers, in a market that is a parallel `shift` away from today's.

    Attributes:
        model: The fitted model.
        family: The models around it, as a function of the user's parameters.
    """

    def __init__(self, helpers: FittedHelpers, shift: float = 0.0) -> None:
        params, self._slopes = helpers.after_shift(shift)
        self.family = ModelFamily.of(helpers.optimum.problem.layout, params)
        self.model = checked(self.family.build(params))

    def terms(self, partials: Sensitivities) -> RefitTerms:
        """Return what the fit adds to the derivatives `partials`, which hold the model fixed."""
        return RefitTerms(float(partials.parameters @ self._slopes))


def scaled_family(fit: TradeFit, user: ModelFamily) -> ModelFamily:
    """Return the fitted model as a function of the user's parameters, with the fit's scales held fixed."""
    return user._replace(build=lambda params: fit.scaled(user.build(params)))


def own_fit_terms(fits: Sequence[TradeFit], partials: Sequence[Sensitivities]) -> list[RefitTerms]:
    """Return what each trade's fit to its own Europeans adds to its `partials`.

    `fits` are all the parts of one `JointFit`, in order, so that one adjoint serves them all.
    """
    gradients = fits[0].joint.gradients(list(map(_by_log_scale, fits, partials)))
    return [
        RefitTerms(_delta_through(fit, gradient), gradient, multipliers)
        for fit, (multipliers, gradient) in zip(fits, gradients, strict=True)
    ]


def own_fit_by_parameters(fit: TradeFit, terms: RefitTerms, user: ModelFamily) -> Floats:
    """Return what a trade's own fit adds to the gradient to the user's parameters.

    With this added, scaling all of the user's vols changes no price, because the fit scales them back.
    """
    assert terms.multipliers is not None
    change = partial(fit.price_change, terms.multipliers)
    return user.gradient(lambda params: change(user.build(params)))


def _delta_through(fit: TradeFit, gradient: MarketGradient) -> float:
    """Return the parallel delta that comes through the targets' legs, and through the motion of their smiles."""
    targets, vols = fit.inputs.quoted
    delta = gradient.curves.legs @ (targets.legs.flows.value * shift_exponents(targets.legs.flows))
    if vols.motion is not None:
        delta += np.vdot(gradient.vols, vols.motion.vol_rates(vols.smiles, gradient.strikes))
    return float(delta)


def _by_log_scale(fit: TradeFit, partials: Sensitivities) -> Floats:
    """Return the price's gradient to the log of each piece's scale."""
    if not partials.contract.has_coupons:
        return by_log_scale(fit.model, fit.targets.piece_ends, *partials.by_covariance())
    # With no option, adjusted coupons have their market values whatever the scales are.
    if partials.adjusted and partials.plan is None:
        return np.zeros(len(fit.scales))
    ones = np.ones(len(fit.scales))  # The coupons' own variances follow the scales too.
    return partials.to_parameters(ModelFamily(ones, ones, partial(fit.scaled, fit.inputs.model)))
