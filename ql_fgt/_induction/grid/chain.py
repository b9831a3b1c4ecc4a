"""The state from one exercise date to the next: all that the induction needs of a model."""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._base.matrices import (
    IDENTITY,
    ZEROS,
    added,
    as_matrix,
    as_vector,
    cholesky,
    diagonal,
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
    """A model's centred factors at these increasing times."""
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


@inner_kernel
def whitened(chain: Chain) -> Floats:
    """Coordinates z[k] in which each step's noise is standard normal, shape (dates, 3, 3, 3).

    For each date: the matrix from z[k] to x[k], the one from x[k - 1] to the mean of z[k], and z[k]'s covariance.
    """
    white = np.empty((len(chain.decay), 3, 3, 3))
    previous = ZEROS  # the covariance of x[k - 1] is previous @ previous'
    for date in range(len(white)):
        state = as_matrix(chain.state[date], 0.0)
        floors = plus(scaled(_SINGULAR_SHARE, (state[0][0], state[1][1], state[2][2])), _NO_VARIANCE)
        colour = cholesky(as_matrix(chain.noise[date], 1.0), floors)
        step = product(lower_inverse(colour), diagonal(as_vector(chain.decay[date])))
        carried = product(step, previous)
        white_state = added(dots(carried, carried), IDENTITY)
        previous = product(colour, root(white_state))
        for slot, matrix in enumerate((colour, step, white_state)):
            put(white[date, slot], matrix)
    return white
