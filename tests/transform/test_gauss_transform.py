"""The scattered Gauss transform against sums written out in numpy."""

import tracemalloc

import numpy as np
import pytest

from ql_fgt import FgtError, gauss_transform
from ql_fgt._baselines.hermite_transform import hermite_sums
from ql_fgt._transform.scattered.direct import direct_sums
from tests.support.internals import force_series, lower_limit


def naive(sources, weights, targets, delta):
    with np.errstate(over="ignore"):
        return np.array([weights @ np.exp(-(((sources - x) / delta**0.5) ** 2).sum(axis=1)) for x in targets])


def assert_accurate(sources, weights, targets, delta, tolerance):
    sums = gauss_transform(sources, weights, targets, delta, tolerance)
    checked = np.unique(np.linspace(0, len(targets) - 1, 150).astype(int))
    errors = sums[checked] - naive(sources, weights, targets[checked], delta)
    assert np.abs(errors).max() < tolerance * np.abs(weights).sum()


def clusters(random, count, dimensions):
    """Clusters of very different sizes, so that series and direct sums meet."""
    which = random.integers(0, 4, count)
    spread = np.array([1e-6, 0.01, 0.05, 0.3])[which, None]
    return (0.1 * which + 0.1)[:, None] + spread * random.standard_normal((count, dimensions))


@pytest.fixture
def only_series(monkeypatch):
    force_series(monkeypatch)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("tolerance", [0.1, 1e-4, 1e-10, 1e-13])
@pytest.mark.parametrize("delta", [1e-300, 1e-9, 1e-3, 0.02, 30.0, 1e300])
def test_clusters_meet_the_tolerance(dimensions, tolerance, delta):
    random = np.random.default_rng(dimensions)
    sources, targets = clusters(random, 3000, dimensions), clusters(random, 2500, dimensions)
    targets[:50] = sources[:50]
    assert_accurate(sources, random.normal(0.5, 1, 3000), targets, delta, tolerance)


@pytest.mark.usefixtures("only_series")
@pytest.mark.parametrize("seed", range(30))
def test_the_bound_holds_with_all_the_weight_on_one_source(seed):
    """The worst case: errors cannot cancel, and the source sits on the corner of its box."""
    random = np.random.default_rng(seed)
    dimensions, delta, tolerance = 1 + seed % 3, random.uniform(0.2, 0.8), 10 ** random.uniform(-13, -1)
    sources, weights = np.zeros((200, dimensions)), np.eye(200)[0]
    targets = random.uniform(-1, 1, (1500, dimensions)) * random.uniform(0, 5, (1500, 1))
    targets[::3] = targets[::3].round()
    errors = gauss_transform(sources, weights, targets, delta, tolerance) - np.exp(
        -(targets**2).sum(1) / delta
    )
    assert np.abs(errors).max() < tolerance


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("far", [1e6, 2.0**30, -1e15, 1.7e308])
def test_far_points_cost_no_accuracy(dimensions, far):
    random = np.random.default_rng(1)
    sources, targets = 0.2 * random.standard_normal((2, 4000, dimensions))
    for points in (sources, targets):
        points[:1500] += far
        points[-1] = -far
    assert_accurate(sources, random.random(4000), targets, 0.1, 1e-12)


def test_many_equal_terms_do_not_pile_up_rounding():
    count = 500_000
    for targets in (np.full(2, 0.3), np.full(100, 0.3)):
        sums = gauss_transform(np.full(count, 0.1), np.full(count, 0.1), targets, 1.0, 1e-13)
        assert sums == pytest.approx(0.1 * count * np.exp(-0.04), rel=1e-13, abs=0)


def test_memory_stays_near_the_input_size_for_a_tiny_delta():
    points = np.random.default_rng(2).random((50_000, 3))
    gauss_transform(points[:1000], np.ones(1000), points[:1000], 1e-20)
    tracemalloc.start()
    sums = gauss_transform(points, np.ones(len(points)), points, 1e-20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sums == pytest.approx(1.0, abs=1e-15)
    assert peak < 15 * points.nbytes


@pytest.mark.usefixtures("only_series")
@pytest.mark.parametrize(
    ("limit", "value"), [("series coefficients", 3000), ("target boxes", 5), ("box keys", 200)]
)
def test_work_past_a_limit_is_split(monkeypatch, limit, value):
    lower_limit(monkeypatch, limit, value)
    random = np.random.default_rng(3)
    assert_accurate(random.random((2000, 2)), random.random(2000), random.random((1500, 2)), 3e-3, 1e-10)


@pytest.mark.parametrize("dimensions", [1, 2])
def test_the_papers_transform_and_direct_sums_agree_with_numpy(dimensions):
    random = np.random.default_rng(4)
    sources, targets = random.uniform(-12, 12, (2, 1500, dimensions))
    weights = random.random(1500)
    expected = naive(sources, weights, targets, 2.0)
    assert direct_sums(sources, weights, targets, 2.0) == pytest.approx(expected, rel=1e-13, abs=1e-14)
    assert hermite_sums(sources, weights, targets, 2.0) == pytest.approx(expected, rel=1e-11)


def test_lists_integers_views_and_empty_inputs():
    assert gauss_transform([0, 1], [1, 2], [0], 1) == pytest.approx([1 + 2 / np.e], rel=1e-14)
    points = np.asfortranarray(np.arange(12, dtype=np.float32).reshape(6, 2))[::2]
    points.flags.writeable = False
    expected = naive(points.astype(float), np.ones(3), points.astype(float), 20.0)
    assert gauss_transform(points, np.ones(3), points, 20.0) == pytest.approx(expected, rel=1e-14)
    assert gauss_transform([], [], points, 1.0).tolist() == [0.0, 0.0, 0.0]
    assert gauss_transform(points, np.ones(3), [], 1.0).shape == (0,)
    assert gauss_transform(np.empty((0, 3)), [], np.empty((0, 3)), 1.0).shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sources": np.zeros((2, 4))}, "sources must have shape"),
        ({"sources": 1.0}, "sources must have shape"),
        ({"sources": [[0, 1], [2]]}, "sources must be an array of real numbers"),
        ({"targets": np.zeros((2, 3))}, "sources have 2 coordinates and targets have 3"),
        ({"targets": [[0, 0], [0, np.nan]]}, r"targets must be finite.*\[1, 1\]"),
        ({"weights": [1.0]}, r"weights must have shape \(2,\)"),
        ({"weights": [1j, 1]}, "complex"),
        ({"weights": [np.inf, 1]}, "weights must be finite"),
        ({"weights": [1e308, 1e308]}, "overflow"),
        *(({"delta": bad}, "delta must be a finite number above 0") for bad in (0, -1, np.nan, np.inf, "1")),
        *(({"tolerance": bad}, "tolerance must be a number from 1e-13") for bad in (0, 1, np.nan, None)),
    ],
)
def test_bad_input_is_named(change, message):
    good = {"sources": np.zeros((2, 2)), "weights": [1, 1], "targets": np.zeros((1, 2)), "delta": 1.0}
    with pytest.raises(FgtError, match=message):
        gauss_transform(**good | change)
