"""A model whose variances are scaled piecewise in time. Piece j ends at times[j], but the last never does."""

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.factors import FactorModel

_QUIETEST = 1e-3  # of the largest volatility


def scalable(model: FactorModel) -> FactorModel:
    """A piece with next to no volatility, as a calibration can leave, gets a trace of the liveliest piece's."""
    if not len(model.breaks):
        return model
    sizes = np.linalg.norm(model.volatility, axis=1, keepdims=True)
    trace = _QUIETEST * model.volatility[sizes.argmax()]
    return model._replace(volatility=np.where(sizes < _QUIETEST * sizes.max(), trace, model.volatility))


def scaled_model(model: FactorModel, times: Floats, scales: Floats) -> FactorModel:
    breaks = np.union1d(model.breaks, times[:-1])
    own, scaled = (np.searchsorted(edges, np.append(breaks, np.inf)) for edges in (model.breaks, times[:-1]))
    volatility = scalable(model).volatility[own] * np.sqrt(scales[scaled, None])
    return FactorModel(breaks, model.reversion[own], volatility, model.correlation)


def mean_variances(model: FactorModel, times: Floats) -> Floats:
    """The sum of the squared volatilities, averaged over each piece up to its time."""
    starts, ends = np.append(-np.inf, model.breaks), np.append(model.breaks, np.inf)
    overlaps = np.diff(np.clip(np.append(0.0, times)[:, None], starts, ends), axis=0)
    return np.asarray(overlaps @ (model.volatility**2).sum(axis=1) / overlaps.sum(axis=1))
