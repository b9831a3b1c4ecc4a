"""The state from one exercise date to the next: all that the induction needs of a model."""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import kernel
from ql_fgt._base.matrices import (
    IDENTITY,
    ZEROS,
    added,
    as_matrix,
    as_vector,
    cholesky,
    diagonal,
    dot,
    dots,
    lower_inverse,
    plus,
    product,
    put,
    root,
    scaled,
)
from ql_fgt._model.factors import FactorModel, covariance, decay

# A direction without noise gets this share of the state's variance, which moves a price by about as much.
_SINGULAR_SHARE = 1e-13
_NO_VARIANCE = (1e-40, 1e-40, 1e-40)


class Chain(NamedTuple):
    """x[k] = decay[k] * x[k - 1] + a centred Gaussian of covariance noise[k], from x[-1] = 0."""

    decay: Floats  # (dates, factors)
    noise: Floats  # (dates, factors, factors)
    state: Floats  # (dates, factors, factors) the covariance of x[k]


@kernel
def model_chain(model: FactorModel, times: Floats) -> Chain:
    """Return the chain of a model's centred factors at these increasing times."""
    factors = len(model.correlation)
    square = (len(times), factors, factors)
    chain = Chain(np.empty((len(times), factors)), np.empty(square), np.empty(square))
    for date in range(len(times)):
        start = times[date - 1] if date else 0.0
        noise, state = covariance(model, start, times[date]), covariance(model, 0.0, times[date])
        for i in range(factors):
            chain.decay[date, i] = decay(model, i, start, times[date])
            for j in range(factors):
                chain.noise[date, i, j], chain.state[date, i, j] = noise[i, j], state[i, j]
    return chain


class Whitened(NamedTuple):
    """Coordinates z[k] in which each step's noise is standard normal. Each matrix has shape (dates, 3, 3)."""

    to_state: Floats  # x[k] = to_state @ z[k]: the Cholesky factor of the noise
    state: Floats  # the covariance of z[k]
    # (dates,) This is the root of the step's share of the state's variance, summed over the axes.
    fresh: Floats
    lingering: Floats  # (dates,) `whitened` defines this.


@kernel
def whitened(chain: Chain) -> Whitened:
    """Return the chain in coordinates in which each step's noise is standard normal.

    A step that has a share s of the state's variance leaves a share sqrt(s) of the surviving density at an exercise
    boundary, and j shorter steps after it leave sqrt(s / j). `lingering` is the largest such share from this or an
    earlier step, divided by this step's own.
    """
    shape = (len(chain.decay), 3, 3)
    white = Whitened(np.empty(shape), np.empty(shape), np.empty(shape[0]), np.empty(shape[0]))
    largest, age = 0.0, 1.0
    previous = ZEROS  # The covariance of x[k - 1] is previous @ previous'.
    for date in range(len(chain.decay)):
        state = as_matrix(chain.state[date], 0.0)
        floors = plus(scaled(_SINGULAR_SHARE, (state[0][0], state[1][1], state[2][2])), _NO_VARIANCE)
        to_state = cholesky(as_matrix(chain.noise[date], 1.0), floors)
        step = product(lower_inverse(to_state), diagonal(as_vector(chain.decay[date])))
        carried = product(step, previous)
        white_state = added(dots(carried, carried), IDENTITY)
        previous = product(to_state, root(white_state))
        x, y, z = lower_inverse(root(white_state))
        unused = 3 - chain.decay.shape[1]
        fresh = dot(x, x) + dot(y, y) + dot(z, z) - unused  # This is the step's share of the variance.
        largest, age = (fresh, 1.0) if fresh >= largest / (age + 1) else (largest, age + 1)
        white.fresh[date] = math.sqrt(max(fresh, 0.0))
        white.lingering[date] = math.sqrt(largest / age / max(fresh, _SINGULAR_SHARE))
        put(white.to_state[date], to_state)
        put(white.state[date], white_state)
    return white
