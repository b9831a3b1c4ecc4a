"""The path simulator against the Hull-White closed forms and the martingales of any Gaussian model."""

import math

import numpy as np
import pytest

from ql_fgt._analytics.exposure.paths import simulate
from ql_fgt._model.factors import factor_model

PATHS = 100_000
MODELS = {
    "rho_minus_one": factor_model([0.5, 0.1], [0.02, 0.015], [[1, -1], [-1, 1]]),
    "singular": factor_model([0.1, 0.1], [0.01, 0.01], [[1, 1], [1, 1]]),
    "stepped": factor_model(
        [[0.0, 0.3, 1.0], [0.05, -0.02, 1.0]], [[0.02, 0.0, 0.01], [0.01, 0.02, 0.01]], np.eye(3), [2.0]
    ),
}


@pytest.mark.parametrize("times", [[10.0], [0.0, 1 / 365, 3.0, 10.0]])
def test_any_steps_give_the_hull_white_law(times):
    a, sigma, t = 0.1, 0.02, times[-1]
    *_, last = simulate(factor_model([a], [sigma], [[1]]), times, PATHS, np.random.default_rng(1))
    b, half = (1 - math.exp(-a * t)) / a, (1 - math.exp(-2 * a * t)) / (2 * a)
    expected = sigma**2 * np.array([[half, -b * b / 2], [-b * b / 2, (t - 2 * b + half) / a**2]])
    np.testing.assert_allclose(np.cov(last.factors[:, 0], last.log_discount), expected, rtol=0.025)


@pytest.mark.parametrize("name", MODELS)
def test_discounted_bonds_are_martingales(name):
    for now in simulate(MODELS[name], [0.5, 0.51, 4.0, 9.0], PATHS, np.random.default_rng(2)):
        for maturity in (now.time, 15.0):
            bonds = np.exp(now.log_discount + now.log_bond(maturity))
            assert abs(bonds.mean() - 1) < 4 * bonds.std() / math.sqrt(PATHS)
