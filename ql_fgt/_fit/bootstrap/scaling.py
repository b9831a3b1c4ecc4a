"""A model whose variances are scaled piecewise in time. Piece j ends at ends[j], but the last one never does."""

import numpy as np

from ql_fgt._base.arrays import Floats, Ints, sums_by
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._model.factors import FactorModel

_QUIETEST = 1e-3  # of the largest volatility


def scalable(model: FactorModel) -> FactorModel:
    """Give a period with next to no volatility, as a calibration can leave, a trace of the highest period's vols."""
    if not len(model.breaks):
        return model
    sizes = np.linalg.norm(model.volatility, axis=1, keepdims=True)
    trace = _QUIETEST * model.volatility[sizes.argmax()]
    return model._replace(volatility=np.where(sizes < _QUIETEST * sizes.max(), trace, model.volatility))


def scaled_model(model: FactorModel, ends: Floats, scales: Floats) -> FactorModel:
    breaks = np.union1d(model.breaks, ends[:-1])
    own, scaled = (np.searchsorted(edges, np.append(breaks, np.inf)) for edges in (model.breaks, ends[:-1]))
    volatility = scalable(model).volatility[own] * np.sqrt(scales[scaled, None])
    return FactorModel(breaks, model.reversion[own], volatility, model.correlation)


def mean_variances(model: FactorModel, ends: Floats) -> Floats:
    """Return the sum of the squared volatilities, averaged over each piece up to its end."""
    starts, stops = np.append(-np.inf, model.breaks), np.append(model.breaks, np.inf)
    overlaps = np.diff(np.clip(np.append(0.0, ends)[:, None], starts, stops), axis=0)
    return np.asarray(overlaps @ (model.volatility**2).sum(axis=1) / overlaps.sum(axis=1))


def piece_covariances(model: FactorModel, ends: Floats, times: Floats) -> Floats:
    """Return each piece's part in the state's covariance at each time, shape (times, pieces, factors, factors)."""
    steps, piece, noise, log_decays = _steps(model, ends, times)
    last = np.searchsorted(steps, times)
    has_begun = (np.arange(len(steps)) <= last[:, None])[:, :, None]
    decays = np.exp(np.where(has_begun, log_decays[last, None] - log_decays, -np.inf))
    parts = decays[:, :, :, None] * noise * decays[:, :, None, :]
    return np.add.reduceat(parts, np.searchsorted(piece, np.arange(len(ends))), axis=1)


def by_log_scale(model: FactorModel, ends: Floats, times: Floats, by_noise: Floats) -> Floats:
    """Return the gradient to the logs of a scaled model's scales, from that to the noise between these times."""
    if not len(times):
        return np.zeros(len(ends))
    steps, piece, noise, log_decays = _steps(model, np.minimum(ends, times[-1]), times)
    date = np.searchsorted(times, steps)
    decays = np.exp(log_decays[np.searchsorted(steps, times)[date]] - log_decays)
    return sums_by(piece, np.einsum("sa,sab,sab,sb->s", decays, noise, by_noise[date], decays), len(ends))


def _steps(model: FactorModel, ends: Floats, times: Floats) -> tuple[Floats, Ints, Floats, Floats]:
    """Cut time at both sets of points. Return each step's end, its piece, its noise, and the log decay up to it."""
    steps = np.union1d(ends[:-1], times)
    chain = model_chain(model, steps)
    log_decays = np.log(np.maximum(chain.decay, 1e-300)).cumsum(axis=0)
    return steps, np.searchsorted(ends[:-1], steps), chain.noise, log_decays
