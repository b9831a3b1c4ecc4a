"""Two factors with the same reversion: only their sum matters, so noise that moves them apart changes no price.

At rho = -1 or +1 their state lies on a line, and the adjoint cannot see how the value bends across that line. With
such noise added it can. If the reversions differ by `gap`, the sum's variance gains at most the noise times
(gap * time)^2.
"""

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._model.factors import FactorModel

_BIAS = 1e-8  # The noise may change the variance of the sum by this fraction.
# Past this value of gap * time, the state is already wider than the allowed noise would make it.
_WIDEST_GAP = 1e-2
_APART = np.array([[1.0, -1.0], [-1.0, 1.0]])


def harmless_variance(model: FactorModel, time: float) -> float:
    """Return the annual variance of that noise which biases no flow up to `time`, or 0 if there are no twin factors."""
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
    """Return the annual covariance rho_ij sigma_i sigma_j of a model with constant coefficients, shape (2, 2)."""
    return np.asarray(np.outer(model.volatility, model.volatility) * model.correlation)
