"""The European quadrature against closed forms and brute force."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from ql_fgt._induction.european.value import european_sums, european_value
from ql_fgt._model.payoffs import Exponentials


def value(amount, loading, covariance=None, accuracy=1e-12):
    """E[max(sum of amount * exp(-loading . x), 0)]."""
    loading = np.array(loading, dtype=float).reshape(len(amount), -1)
    covariance = np.eye(loading.shape[1]) if covariance is None else np.array(covariance, dtype=float)
    terms = Exponentials(np.array([0, len(amount)]), np.array(amount, float), np.zeros(len(amount)), loading)
    return european_value(terms, 0, covariance, accuracy)


def on_a_line(amount, slope):
    """One dimension, with the roots bracketed by a dense scan."""

    def payoff(x):
        return np.exp(-np.multiply.outer(x, slope)) @ amount

    scan = np.linspace(-14, 14, 1401)
    pays = payoff(scan) > 0
    roots = [optimize.brentq(payoff, scan[i], scan[i + 1], xtol=1e-13) for i in np.flatnonzero(np.diff(pays))]
    pieces = list(pairwise([-np.inf, *roots, np.inf]))[0 if pays[0] else 1 :: 2]
    mean = amount * np.exp(slope**2 / 2)
    return sum(mean @ (special.ndtr(high + slope) - special.ndtr(low + slope)) for low, high in pieces)


def in_a_plane(amount, slope):
    def line(y):
        return on_a_line(amount * np.exp(-slope[:, 1] * y), slope[:, 0]) * math.exp(-y * y / 2)

    total = integrate.quad(line, -11, 11, points=range(-6, 7, 2), epsabs=1e-12, epsrel=0, limit=400)[0]
    return total / math.sqrt(2 * math.pi)


def rotation(size, seed):
    return stats.ortho_group.rvs(size, random_state=seed) if size > 1 else np.eye(1)


@pytest.mark.parametrize("factors", [1, 2, 3])
@pytest.mark.parametrize("scale", [1e-9, 0.01, 1.0, 3.0])
def test_two_terms_give_margrabes_formula(factors, scale):
    rng = np.random.default_rng(factors)
    loading, root = scale * rng.normal(size=(2, factors)), rng.normal(size=(factors, factors)) / 2
    deviation = np.linalg.norm((loading[0] - loading[1]) @ root)
    for strike in (0.8, 1.0, 1.02):
        amount = np.array([1, -strike]) * np.exp(-((loading @ root) ** 2).sum(1) / 2)
        upper = -math.log(strike) / deviation + deviation / 2
        expected = special.ndtr(upper) - strike * special.ndtr(upper - deviation)
        assert value(amount, loading, root @ root.T) == pytest.approx(expected, abs=1e-12)


def test_without_variance_or_without_a_change_of_sign_the_value_is_intrinsic():
    loading = [[1.0, 2.0], [3.0, 1.0]]
    assert value([1.0, -0.75], loading, np.zeros((2, 2))) == pytest.approx(0.25, abs=1e-15)
    assert value([1.0, -1.0], loading, np.zeros((2, 2))) == 0
    assert value([-1.0, 0.0], loading) == 0
    assert value([1.0, 0.0], loading) == pytest.approx(math.exp(2.5), abs=1e-13)


@pytest.mark.parametrize("roots", [(-1.0, 0.5), (-2.0, 0.1, 0.2), (-3.0, -1.0, 0.0, 1.5, 1.6)])
@pytest.mark.parametrize("factors", [1, 2, 3])
def test_several_roots_under_a_singular_covariance(roots, factors):
    amount = np.poly(np.exp(-0.4 * np.array(roots)))[::-1]
    slope = 0.4 * np.arange(len(amount))
    axes = rotation(factors, 1)
    ignored = np.random.default_rng(0).normal(size=(len(amount), factors - 1)) / 10
    loading = np.column_stack([slope, ignored]) @ axes
    actual = value(amount, loading, np.outer(axes[0], axes[0]), 1e-11)
    assert actual == pytest.approx(on_a_line(amount, slope), abs=1e-11)


@pytest.mark.parametrize("seed", range(12))
def test_random_payoffs_in_a_plane(seed):
    rng = np.random.default_rng(seed)
    slope = rng.normal(size=(6, 2)) * (0.03, 0.3, 1.2)[seed % 3]
    mean = rng.normal(size=6)
    amount = (mean - mean.mean()) * np.exp(-(slope**2).sum(1) / 2)
    expected = in_a_plane(amount, slope)
    for accuracy in (1e-5, 1e-8, 1e-11):
        assert value(amount, slope, accuracy=accuracy) == pytest.approx(expected, abs=accuracy)


def island(height, centre):
    """height - sum of (cosh(k (x - centre)) - 1), which is positive in a small oval only."""
    rates = np.array([0.5, 0.3, 0.4])[: len(centre)]
    slope = np.vstack([np.zeros(len(centre)), np.diag(rates), -np.diag(rates)])
    return np.r_[height + len(centre), -np.exp(slope[1:] @ centre) / 2], slope, rates


@pytest.mark.parametrize(
    ("height", "centre"),
    [(1e-5, (0.4, -0.7)), (1e-3, (1.1, 0.3)), (0.2, (0.0, 0.0)), (2e-3, (0.3, 0.6, -0.2))],
)
def test_a_closed_boundary_however_small(height, centre):
    size = len(centre)
    amount, slope, rates = island(height, np.array(centre))
    # With s = sqrt(2) sinh(k (x - centre) / 2) the payoff is height - |s|^2: integrate over that ball.
    nodes, weights = np.polynomial.legendre.leggauss(24)
    radius, turn, cosine = np.meshgrid(
        math.sqrt(height) * (1 + nodes) / 2, np.arange(24) * math.pi / 12, nodes * (size - 2), indexing="ij"
    )
    sine = np.sqrt(1 - cosine**2)
    s = (radius * np.array([sine * np.cos(turn), sine * np.sin(turn), cosine]))[:size].T
    stretch = 2 / rates / np.sqrt(2 + s**2)
    density = (stats.norm.pdf(centre + 2 / rates * np.arcsinh(s / math.sqrt(2))) * stretch).prod(-1).T
    cells = (height - radius**2) * radius ** (size - 1) * density
    expected = np.einsum("ijk,i,k->", cells, weights, weights) * math.sqrt(height) * math.pi / 24 / (4 - size)
    accuracy = 1e-11 if size == 2 else 1e-9
    assert expected > 10 * accuracy
    assert value(amount, slope @ rotation(size, 2), accuracy=accuracy) == pytest.approx(
        expected, abs=accuracy
    )


def test_three_factors_agree_with_planes_stacked_by_hermites_rule():
    times = np.arange(11.0)
    slope = np.column_stack(
        [-np.expm1(-k * times) / k * s for k, s in ((0.02, 0.03), (0.3, -0.04), (1, 0.03))]
    )
    amount = np.r_[1.0, np.full(9, -0.04), -1.04] * np.exp(-0.04 * times)
    nodes, weights = np.polynomial.hermite_e.hermegauss(14)
    lines = [[on_a_line(amount * np.exp(-slope[:, 1:] @ (y, z)), slope[:, 0]) for y in nodes] for z in nodes]
    assert value(amount, slope) == pytest.approx(weights @ lines @ weights / (2 * math.pi), abs=1e-12)


def test_huge_variances_leave_the_sum_of_the_gains():
    mean, loading = np.array([1.0, -0.7, 0.2]), np.array([[0.0, 0.0], [90.0, 10.0], [40.0, 70.0]])
    sums = european_sums(np.array([0, 3]), mean, loading, np.eye(2)[None], np.array([1e-10]))
    assert sums[:, 0].sum() == pytest.approx(1.2, abs=1e-10)


def test_what_cannot_be_vouched_for_is_nan():
    assert math.isnan(value([1.0, -1.0], [0.0, 0.1], accuracy=1e-18))
    assert math.isnan(value([1.0, math.nan], [0.0, 0.1]))
    assert math.isnan(value([1.0, -1.0], [0.0, 0.1], [[math.nan]]))


@pytest.mark.parametrize(("shape", "tolerance"), [("swap", 1e-7), ("island", 1e-4)])
def test_derivatives_match_differences(shape, tolerance):
    if shape == "swap":
        mean, loading = np.array([1, -0.05, -0.05, -0.9]), np.array([[0, 0], [1, 0.7], [2, 1], [3, 1.1]]) / 20
    else:
        mean, loading, _ = island(0.5, np.array([0.2, 0.1]))
    covariance = np.array([[1.0, -0.6], [-0.6, 0.8]])
    rng = np.random.default_rng(0)
    d_mean, d_loading = rng.normal(size=len(mean)) / 10, rng.normal(size=loading.shape)
    d_covariance = np.array([[0.3, 1.0], [1.0, -0.5]])

    def sums(step):
        moved = (
            mean * np.exp(step * d_mean),
            loading + step * d_loading,
            (covariance + step * d_covariance)[None],
        )
        return european_sums(np.array([0, len(mean)]), *moved, np.array([1e-13]), derivatives=step == 0)

    shares, boundary = sums(0)[:, 0], sums(0)[:, 1:]
    exact = shares @ d_mean + (boundary @ covariance * d_loading).sum()
    exact += (loading.T @ boundary * d_covariance).sum() / 2
    assert exact == pytest.approx((sums(1e-5) - sums(-1e-5))[:, 0].sum() / 2e-5, rel=tolerance)


@pytest.mark.parametrize("seed", range(10))
def test_swaps_meet_each_accuracy_whichever_rule_serves(seed):
    rng, times = np.random.default_rng(seed), np.arange(3.0 + 2 * seed)
    reversions, deviations = 10 ** rng.uniform(-2, 0.3, 2), 10 ** rng.uniform(-2.3, -1.3, 2)
    slope = -np.expm1(-np.outer(times, reversions)) / reversions * deviations
    amount = np.r_[1.0, np.full(len(times) - 1, -rng.uniform(0.01, 0.05))] - (times == times[-1])
    amount *= np.exp(-0.03 * times)
    expected = in_a_plane(amount, slope)
    for accuracy in (1e-4, 1e-8, 1e-11):
        assert value(amount, slope, accuracy=accuracy) == pytest.approx(expected, abs=accuracy)
