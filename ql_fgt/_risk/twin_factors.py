"""Two factors with the same reversion: only their sum matters, so noise that moves them apart changes no price.

At rho = -1 or +1 their state is a line, on which the adjoint cannot see how the value bends across it. With such noise
added it can. If the reversions differ, the sum's variance gains at most the noise times (gap * time)^2.
"""

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.factors import FactorModel

_BIAS = 1e-8  # allowed in the sum's variance, relatively
_WIDEST_GAP = 1e-2  # in gap * time; past it the state is wider by itself than such a bias would make it
_APART = np.array([[1.0, -1.0], [-1.0, 1.0]])


def harmless_variance(model: FactorModel, time: float) -> float:
    """Return the variance a year of that noise which leaves flows up to `time` unbiased; 0 without such factors."""
    if model.reversion.shape != (1, 2):
        return 0.0
    gap = float(np.ptp(model.reversion)) * time
    return float(_covariance(model).sum()) * _BIAS / (_BIAS + gap * gap) if gap < _WIDEST_GAP else 0.0


def moved_apart(model: FactorModel, variance: float) -> FactorModel:
    """Return the model with this variance a year added to the difference of its two factors."""
    if not variance > 0:
        return model
    covariance = _covariance(model) + variance * _APART
    volatility = np.sqrt(covariance.diagonal())
    return model._replace(
        volatility=volatility[None], correlation=covariance / np.outer(volatility, volatility)
    )


def _covariance(model: FactorModel) -> Floats:
    return np.asarray(np.outer(model.volatility, model.volatility) * model.correlation)
