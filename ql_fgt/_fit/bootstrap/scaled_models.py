"""A model whose variances are scaled piecewise in time. Piece j ends at ends[j], but the last one never does."""

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import brief_kernel, kernel
from ql_fgt._model.factors import FactorModel, bond_loadings, covariance, decay

# In a typical market the one-year rate has this normal vol to this expiry.
_TYPICAL_VOL, _TYPICAL_EXPIRY = 0.009, 5.0
_LEAST_RELATIVE_VOL = 1e-3  # No period's vol is left below this fraction of the largest.
_NEVER = np.array([np.inf])


def scalable(model: FactorModel) -> FactorModel:
    """Return the model with a floor under each period's vols, so that scaling can raise them.

    A calibration can leave a period with next to no volatility. That period gets a small fraction of the vols of the
    period with the highest.
    """
    if not len(model.breaks):
        return model
    sizes = np.linalg.norm(model.volatility, axis=1, keepdims=True)
    trace = _LEAST_RELATIVE_VOL * model.volatility[sizes.argmax()]
    return model._replace(
        volatility=np.where(sizes < _LEAST_RELATIVE_VOL * sizes.max(), trace, model.volatility)
    )


def with_typical_vols(model: FactorModel) -> FactorModel:
    """Return the model with all its vols multiplied by one number, so that their level is that of a usual market."""
    model = scalable(model)
    loadings = bond_loadings(model, _TYPICAL_EXPIRY, _TYPICAL_EXPIRY + 1.0)
    level = np.sqrt(abs(loadings @ covariance(model, 0.0, _TYPICAL_EXPIRY) @ loadings) / _TYPICAL_EXPIRY)
    return model._replace(volatility=model.volatility * (_TYPICAL_VOL / level)) if level else model


def scaled_model(model: FactorModel, ends: Floats, scales: Floats) -> FactorModel:
    """Return the model with its variances in piece j multiplied by scales[j]."""
    breaks = np.union1d(model.breaks, ends[:-1]) if len(model.breaks) else ends[:-1]
    later = np.concatenate([breaks, _NEVER])
    own, scaled = model.breaks.searchsorted(later), ends[:-1].searchsorted(later)
    volatility = scalable(model).volatility[own] * np.sqrt(scales[scaled, None])
    return FactorModel(breaks, model.reversion[own], volatility, model.correlation)


def mean_variances(model: FactorModel, ends: Floats) -> Floats:
    """Return the sum of the squared volatilities, averaged over each piece up to its end, for each row of `ends`."""
    starts, stops = np.concatenate([-_NEVER, model.breaks]), np.concatenate([model.breaks, _NEVER])
    edges = np.concatenate([np.zeros((len(ends), 1)), ends], axis=1)
    clipped = np.minimum(np.maximum(edges[:, :, None], starts), stops)
    overlaps = clipped[:, 1:] - clipped[:, :-1]
    return np.asarray(overlaps @ (model.volatility**2).sum(axis=1) / overlaps.sum(axis=2))


@kernel
def piece_covariances(model: FactorModel, ends: Floats, counts: Ints, trade: Ints, times: Floats) -> Floats:
    """Return each piece's part in the state's covariance at each target's time. The arrays are those of `Pieces`.

    The noise of a piece from u to v leaves  mu(v, t) Cov(x(v) | x(u)) mu(v, t)  at the time t. The shape is
    (targets, pieces, factors, factors).
    """
    factors = len(model.correlation)
    parts, decays = np.zeros((len(times), ends.shape[1], factors, factors)), np.empty(factors)
    for target, time in enumerate(times):
        start, last = 0.0, counts[trade[target]] - 1
        for piece in range(last + 1):
            end = min(ends[trade[target], piece], time) if piece < last else time
            if start < end:
                noise = covariance(model, start, end)
                for i in range(factors):
                    decays[i] = decay(model, i, end, time)
                for i in range(factors):
                    for j in range(factors):
                        parts[target, piece, i, j] = decays[i] * noise[i, j] * decays[j]
            start = end
    return parts


@brief_kernel
def by_log_scale(model: FactorModel, ends: Floats, times: Floats, by_noise: Floats) -> Floats:
    """Return the gradient to the logs of a scaled model's scales, given that to each step's covariance up to `times`.

    A step's noise is the sum of its parts in each piece, decayed to the step's end. Each part is in proportion to its
    piece's scale.
    """
    gradient, start, piece = np.zeros(len(ends)), 0.0, 0
    for step, time in enumerate(times):
        while start < time:
            while piece < len(ends) - 1 and ends[piece] <= start:
                piece += 1
            end = min(ends[piece], time) if piece < len(ends) - 1 else time
            noise = covariance(model, start, end)
            for i in range(len(noise)):
                for j in range(len(noise)):
                    decays = decay(model, i, end, time) * decay(model, j, end, time)
                    gradient[piece] += by_noise[step, i, j] * noise[i, j] * decays
            start = end
    return gradient
