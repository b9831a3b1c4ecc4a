"""Scaling a model's vols, piece by piece, until the basket's swaptions have their market prices.

Newton's method works on the relative errors in squared deviation, which are nearly linear in the variances. A
swaption that would need a negative variance in its piece gets next to none, and is pooled with the one before it:
a pool's errors add up to zero. That is the pool-adjacent-violators rule, which finds the nearest increasing sequence.
"""

from typing import NamedTuple

import numpy as np

from ql_fgt._analytics.refit.basket import Basket
from ql_fgt._analytics.refit.europeans import Europeans
from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._model.factors import FactorModel

LEAST_SCALE = (
    1e-3  # of the first piece's variance scale: a step with no noise at all would need very fine grids
)
_LAST_ERROR = 2e-11  # that the last step is expected to leave
_STALE_STEP = 0.05  # a step this long, or this share of the one before it, calls for a new Jacobian
_MAX_EVALUATIONS = 30  # two or three are usual
_LOST_ERROR = -0.3  # stands for the error of an option that the model gives no time value yet
_LARGEST_CONVEXITY = 1 / 3  # of a time value


class Pools(NamedTuple):
    """The scales are  spread @ free,  and  sums @ errors = 0."""

    leaders: Ints  # the first swaption of each pool, whose piece is free
    size: int

    @property
    def spread(self) -> Floats:
        spread = np.zeros((self.size, len(self.leaders)))
        spread[:, 0] = LEAST_SCALE
        spread[self.leaders] = np.eye(len(self.leaders))
        return spread

    @property
    def sums(self) -> Floats:
        pool = np.searchsorted(self.leaders, np.arange(self.size), side="right") - 1
        return np.asarray(np.eye(len(self.leaders))[:, pool])

    def shared(self, values: Floats) -> Floats:
        """For each swaption, the sum of `values` over its pool."""
        return np.repeat(np.add.reduceat(values, self.leaders), np.diff(self.leaders, append=self.size))

    @property
    def pooled(self) -> Ints:
        """The swaptions that share a pool with others."""
        return np.flatnonzero(self.shared(np.ones(self.size)) > 1)


class Fit(NamedTuple):
    """Arrays have an entry for each of the basket's swaptions that is `kept`."""

    base: FactorModel
    kept: Ints
    times: Floats
    sides: Floats  # 1 for a payer
    scales: Floats  # of the variance up to each time; the last goes on for ever
    pools: Pools
    prices: Floats  # the model's, per unit of nominal
    converged: bool
    evaluations: int

    def pieces(self) -> tuple[Floats, Ints, Ints]:
        """The fitted model's breaks; and for each of its pieces, that of `base` and that of `scales`."""
        breaks = np.union1d(self.base.breaks, self.times[:-1])
        ends = np.append(breaks, np.inf)
        return breaks, np.searchsorted(self.base.breaks, ends), np.searchsorted(self.times[:-1], ends)

    def model(self) -> FactorModel:
        if not len(self.kept):
            return self.base
        breaks, own, scaled = self.pieces()
        volatility = self.base.volatility[own] * np.sqrt(self.scales[scaled, None])
        return FactorModel(breaks, self.base.reversion[own], volatility, self.base.correlation)


def fit_basket(basket: Basket, model: FactorModel, tolerance: float) -> Fit:
    kept = basket.worth_fitting
    times, sides = basket.times[kept], np.where(basket.swaps.nominal[kept] < 0, -1.0, 1.0)
    if not len(kept):
        return Fit(model, kept, times, sides, times, Pools(kept, 0), times, True, 0)
    europeans = Europeans(basket, kept, sides, model, tolerance)
    normal = europeans.normal_jacobian()
    if not (np.diag(normal) > 0).all():
        raise FgtError(
            f"the model gives a swap no variance in the period up to time {times[np.diag(normal).argmin()]:.3g}, "
            "so no scaling can fit it: give the model volatilities that are not zero"
        )
    scales, _ = _pooled_solution(normal, np.ones(len(kept)))

    # Deep in the money, a payment lag can be worth more than the option: then the opposite one tells the vol.
    drowned = np.abs(europeans.convexities(scales)) > _LARGEST_CONVEXITY * basket.time_value[kept]
    if (opposite := drowned & (sides * basket.payer_value[kept] > 0)).any():
        sides = np.where(opposite, -sides, sides)
        europeans = Europeans(basket, kept, sides, model, tolerance)

    return Fit(model, kept, times, sides, *_solution(europeans, scales))


def _solution(europeans: Europeans, scales: Floats) -> tuple[Floats, Pools, Floats, bool, int]:
    """The fields of `Fit` from `scales` on. A Jacobian is kept for as long as the steps shrink quickly."""
    evaluations, converged, stale, previous_size = 0, False, True, 0.0
    while not converged and evaluations < _MAX_EVALUATIONS:
        trial, evaluations = europeans(scales, derivatives=stale), evaluations + 1
        if stale:
            jacobian = europeans.jacobian(trial)
        lost = ~(np.isfinite(trial.errors) & (np.diag(jacobian) > 0))
        if lost.any():
            jacobian = np.where(lost[:, None], europeans.normal_jacobian(), jacobian)
        before = jacobian @ scales
        scales, pools = _pooled_solution(jacobian, before - np.where(lost, _LOST_ERROR, trial.errors))
        step = jacobian @ scales - before
        noise = np.where(lost, 0.0, trial.by_price * europeans.rounding)
        size = float(np.maximum(np.abs(step) - pools.shared(noise), 0.0).max())
        shrinkage = min(size / previous_size, 1.0) if previous_size else 1.0
        converged, previous_size = size * shrinkage <= _LAST_ERROR, size
        stale = size > _STALE_STEP or (evaluations > 1 and shrinkage > _STALE_STEP)
    prices = trial.prices + np.where(lost, 0.0, step / trial.by_price)
    return scales, pools, prices, converged, evaluations


def _pooled_solution(jacobian: Floats, wanted: Floats) -> tuple[Floats, Pools]:
    """The scales that come nearest to  jacobian @ scales = wanted."""
    pools = Pools(np.arange(len(wanted)), len(wanted))
    wanted = np.maximum(wanted, LEAST_SCALE)  # far from the solution, no step may take all the variance away
    scales = free = np.linalg.solve(jacobian, wanted)
    while len(violators := np.flatnonzero(free[1:] < LEAST_SCALE * free[0])):
        pools = pools._replace(leaders=np.delete(pools.leaders, 1 + violators[0]))
        sums, spread = pools.sums, pools.spread
        free = np.linalg.solve(sums @ jacobian @ spread, sums @ wanted)
        scales = spread @ free
    return np.asarray(scales, float), pools
