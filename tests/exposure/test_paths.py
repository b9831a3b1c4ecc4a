"""The path simulator against the Hull-White closed forms and the martingales of any Gaussian model."""

import itertools
import math

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from ql_fgt._exposure.paths import Simulation
from ql_fgt._model.factors import factor_model

PATHS = 100_000
MODELS = {
    "rho_minus_one": factor_model([0.5, 0.1], [0.02, 0.015], [[1, -1], [-1, 1]]),
    "singular": factor_model([0.1, 0.1], [0.01, 0.01], [[1, 1], [1, 1]]),
    "stepped": factor_model(
        [[0.0, 0.3, 1.0], [0.05, -0.02, 1.0]], [[0.02, 0.0, 0.01], [0.01, 0.02, 0.01]], np.eye(3), [2.0]
    ),
}
AWKWARD = MODELS | {
    "no_volatility_at_first": factor_model([[0.03], [0.03]], [[0.0], [0.01]], [[1]], [1.3]),
    "cancelling": factor_model([0.1, 0.1], [0.01, 0.01], [[1, -1], [-1, 1]]),
    "nearly_singular": factor_model([0.1, 0.1001], [0.02, 0.01], [[1, -1 + 1e-12], [-1 + 1e-12, 1]]),
    "one_noise_for_three": factor_model([0.0, 0.3, 2.0], [0.01, 0.02, 0.01], np.ones((3, 3))),
}


def simulate(model, requested, times, seed):
    """One block of all the paths."""
    simulation = Simulation(model, requested, PATHS, seed)
    simulation.block_sizes = [PATHS]
    return simulation.snapshots(0, times)


@pytest.mark.parametrize("requested", [[10.0], [0.0, 1 / 365, 3.0, 10.0], [4.0, 17.0]])
def test_any_steps_give_the_hull_white_law(requested):
    a, sigma, t = 0.1, 0.02, 10.0
    (last,) = simulate(factor_model([a], [sigma], [[1]]), requested, [t], 1)
    b, half = (1 - math.exp(-a * t)) / a, (1 - math.exp(-2 * a * t)) / (2 * a)
    expected = sigma**2 * np.array([[half, -b * b / 2], [-b * b / 2, (t - 2 * b + half) / a**2]])
    np.testing.assert_allclose(np.cov(last.factors[:, 0], last.log_discount), expected, rtol=0.025)


@pytest.mark.parametrize("name", MODELS)
def test_discounted_bonds_are_martingales(name):
    for now in simulate(MODELS[name], [0.51, 9.0], [0.5, 0.51, 4.0, 9.0], 2):
        for maturity in (now.time, 15.0):
            bonds = np.exp(now.log_discount + now.log_bond(maturity))
            assert abs(bonds.mean() - 1) < 4 * bonds.std() / math.sqrt(PATHS)


class Loadings(Simulation):
    """Each "path" is the response to one normal, so products of states are exact covariances."""

    def __init__(self, model, requested):
        super().__init__(model, requested, 600, 0)
        self.streams = {}

    def _normals(self, key, shape):
        return np.eye(*shape, shape[0] * self.streams.setdefault(key, len(self.streams)))


def exact_step(model, start, end):
    """Transition and covariance of (factors, -integral), by Van Loan's matrix exponential on short pieces."""
    size = model.factors + 1
    transition, covariance = np.eye(size), np.zeros((size, size))
    edges = np.union1d(np.linspace(start, end, 20), np.clip(model.breaks, start, end))
    for low, length in zip(edges[:-1], np.diff(edges), strict=True):
        piece = np.searchsorted(model.breaks, low, side="right")
        drift, noise = np.zeros((2, size, size))
        drift[:-1, :-1], drift[-1, :-1] = -np.diag(model.reversion[piece]), -1
        noise[:-1, :-1] = model.correlation * np.outer(model.volatility[piece], model.volatility[piece])
        block = expm(length * np.block([[-drift, noise], [np.zeros_like(drift), drift.T]]))
        move = block[size:, size:].T
        transition, covariance = move @ transition, move @ covariance @ move.T + move @ block[:size, size:]
    return transition, covariance


@pytest.mark.parametrize("name", AWKWARD)
def test_times_between_the_dates_have_the_exact_joint_law(name):
    """Each move, the last one to a requested date too, has its own covariance and none with any other."""
    model, times = AWKWARD[name], [0.0, 1 / 365, 0.5, 1.0 - 1 / 365, 1.0, 1.7, 1.7001, 1.7002, 2.5, 8.99, 9.0]
    simulation = Loadings(model, [1.0, 9.0])
    states = [np.vstack([now.factors.T, now.log_discount]) for now in simulation.snapshots(0, times)]
    states = [state[:, :-1] - state[:, -1:] for state in states]  # the last path has no noise
    assert len(simulation.streams) * (model.factors + 1) < 600
    steps = [exact_step(model, *span) for span in itertools.pairwise(times)]
    moves = np.vstack([states[k + 1] - transition @ states[k] for k, (transition, _) in enumerate(steps)])
    expected = block_diag(*(covariance for _, covariance in steps))
    # Singular roots have half the digits, so a state can be off by 1e-7 of a whole step's deviation.
    slip, deviations = 1e-7 * np.linalg.norm(states[-1]), np.sqrt(np.abs(expected.diagonal()))
    assert (np.abs(moves @ moves.T - expected) <= slip * (deviations[:, None] + deviations + slip)).all()


@pytest.mark.parametrize("name", MODELS)
def test_a_state_does_not_depend_on_the_other_times_visited(name):
    simulation, random = Simulation(MODELS[name], [0.3, 0.6], 5, 7), np.random.default_rng(3)
    days = np.arange(219) / 365
    every_day = {now.time: now for now in simulation.snapshots(0, days.tolist())}
    for count in (1, 5, 60):
        for now in simulation.snapshots(0, np.sort(random.choice(days, count, replace=False)).tolist()):
            assert (now.factors == every_day[now.time].factors).all()
            assert (now.log_discount == every_day[now.time].log_discount).all()


@pytest.mark.parametrize("name", AWKWARD)
def test_paths_move_little_when_the_model_is_bumped(name):
    model, times = AWKWARD[name], [0.1, 0.77, 1.0, 3.21]
    bumped = model._replace(reversion=model.reversion * 1.0001, volatility=model.volatility * 1.0001)
    runs = [Simulation(each, [1.0, 9.0], 100, 0).snapshots(0, times) for each in (model, bumped)]
    for now, moved in zip(*runs, strict=True):
        assert np.abs(moved.factors - now.factors).max() <= 1e-2 * np.abs(now.factors).max()
