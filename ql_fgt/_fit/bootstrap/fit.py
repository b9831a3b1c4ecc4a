"""Scaling a model's vols, piece by piece, until the basket's swaptions have their market prices.

Newton's method works on the relative errors in squared deviation, which are nearly linear in the variances.
"""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.bootstrap.basket import TargetBasket
from ql_fgt._fit.bootstrap.europeans import Europeans, ScaleTrial
from ql_fgt._fit.bootstrap.pools import LEAST_VARIANCE, Pools
from ql_fgt._fit.bootstrap.scaling import mean_variances, scaled_model
from ql_fgt._model.factors import FactorModel

_ROUGH_STEP = 0.03  # after a step shorter than this, a rough trial has no more to tell
_LAST_STEP = 3e-5  # leaves an error of its square times the errors' curvature, which is under 0.1
_MAX_EVALUATIONS = 30  # two or three are usual
_LOST_ERROR = -0.3  # stands for the error of an option that the model gives no time value yet
_LARGEST_CONVEXITY = 1 / 3  # of a time value


class Fit(NamedTuple):
    """Arrays have an entry for each of the basket's swaptions that is `kept`."""

    base: FactorModel  # the user's
    kept: Ints
    times: Floats
    sides: Floats  # 1 for a payer
    scales: Floats  # of the variance up to each time; the last goes on for ever
    pools: Pools
    prices: Floats  # the model's, per unit of nominal
    converged: bool
    evaluations: int

    def model(self) -> FactorModel:
        return scaled_model(self.base, self.times, self.scales) if len(self.kept) else self.base


class Workings(NamedTuple):
    """A trial at a fit's scales, or as near them as `step` in the errors. Its derivatives start from here."""

    europeans: Europeans
    trial: ScaleTrial
    jacobian: Floats
    step: float = 0.0


def fit_basket(basket: TargetBasket, model: FactorModel, tolerance: float) -> tuple[Fit, Workings | None]:
    """`model` is the one that the basket was made with."""
    kept = basket.worth_fitting
    times, sides = basket.times[kept], np.where(basket.swaps.nominal[kept] < 0, -1.0, 1.0)
    if not len(kept):
        return Fit(model, kept, times, sides, times, Pools(kept, times, times), times, True, 0), None
    europeans = Europeans(basket, kept, sides, tolerance)
    normal = europeans.normal_jacobian()
    if not (np.diag(normal) > 0).all():
        raise FgtError(
            "the model gives swap rates no variance, so no scaling can fit it: give it volatilities that are "
            "not zero, and that do not cancel each other"
        )
    variances = mean_variances(basket.model, times)
    pools = Pools(np.arange(len(kept)), LEAST_VARIANCE * variances[0] / variances, europeans.vegas)
    scales, _ = pools.nearest(normal, np.ones(len(kept)))

    # Deep in the money, a payment lag can be worth more than the option: then the opposite one tells the vol.
    drowned = np.abs(europeans.convexities(scales)) > _LARGEST_CONVEXITY * basket.time_value[kept]
    if (opposite := drowned & (sides * basket.payer_value[kept] > 0)).any():
        sides = np.where(opposite, -sides, sides)
        europeans = Europeans(basket, kept, sides, tolerance)
    return _solved(Fit(model, kept, times, sides, scales, pools, np.empty(0), False, 0), europeans)


def _solved(guess: Fit, europeans: Europeans) -> tuple[Fit, Workings]:
    scales, pools = guess.scales, guess.pools
    evaluations, converged, rough = 0, False, True
    while not converged and evaluations < _MAX_EVALUATIONS:
        trial = europeans(scales, rough=rough)
        jacobian = europeans.jacobian(trial)
        evaluations += 1
        lost = ~(np.isfinite(trial.errors) & (np.diag(jacobian) > 0))
        if lost.any():
            jacobian = np.where(lost[:, None], europeans.normal_jacobian(), jacobian)
        before = jacobian @ scales
        scales, pools = pools.nearest(jacobian, before - np.where(lost, _LOST_ERROR, trial.errors))
        step = jacobian @ scales - before
        noise = np.where(lost, 0.0, trial.by_price * europeans.rounding)
        size = float((np.abs(step) - pools.shared(noise)).max())
        converged, rough = size <= _LAST_STEP and not rough, rough and size > _ROUGH_STEP and not lost.any()
    prices = trial.prices + np.where(lost, 0.0, step / trial.by_price)
    fit = guess._replace(
        scales=scales, pools=pools, prices=prices, converged=converged, evaluations=evaluations
    )
    return fit, Workings(europeans, trial, jacobian, size)
