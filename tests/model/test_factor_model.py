"""The model's closed forms against matrix exponentials."""

import numpy as np
import pytest
from scipy.linalg import expm

from ql_fgt._model.factors import bond_loading, covariance, decay, factor_model, joint_covariance


def by_matrix_exponential(model, start, end):
    """The transition and covariance of (x, integral of sum x), by Van Loan's method on short pieces."""
    size = model.factors + 1
    transition, noise = np.eye(size), np.zeros((size, size))
    times = np.union1d(
        np.linspace(start, end, 40), model.breaks[(start < model.breaks) & (model.breaks < end)]
    )
    for time, length in zip(times, np.diff(times), strict=False):
        piece = np.searchsorted(model.breaks, time, side="right")
        drift, shock = np.zeros((2, size, size))
        drift[:-1, :-1], drift[-1, :-1] = -np.diag(model.reversion[piece]), 1
        shock[:-1, :-1] = model.correlation * np.outer(model.volatility[piece], model.volatility[piece])
        blocks = expm(length * np.block([[-drift, shock], [np.zeros_like(drift), drift.T]]))
        step = blocks[size:, size:].T
        transition, noise = step @ transition, step @ noise @ step.T + step @ blocks[:size, size:]
    return transition, noise


@pytest.mark.parametrize("seed", range(10))
def test_piecewise_coefficients(seed):
    rng = np.random.default_rng(seed)
    factors = rng.integers(1, 4)
    reversion = rng.choice([0.0, 1e-12, 1e-6, -0.03, 0.1, 10.0], (4, factors))
    correlation = np.corrcoef(rng.normal(size=(factors, 5)))
    model = factor_model(
        reversion, rng.uniform(0, 0.02, (4, factors)), correlation, np.sort(rng.uniform(0, 10, 3))
    )
    start, end = np.sort(rng.uniform(0, 12, 2))
    transition, noise = by_matrix_exponential(model, start, end)
    assert [decay(model, i, start, end) for i in range(factors)] == pytest.approx(
        np.diag(transition)[:-1], rel=1e-11
    )
    assert [bond_loading(model, i, start, end) for i in range(factors)] == pytest.approx(
        transition[-1, :-1], rel=1e-11
    )
    assert covariance(model, start, end) == pytest.approx(noise[:-1, :-1], rel=1e-10, abs=1e-18)
    assert joint_covariance(model, start, end) == pytest.approx(noise, rel=1e-10, abs=1e-18)
