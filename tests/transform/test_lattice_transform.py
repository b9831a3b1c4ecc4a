"""The lattice Gauss transform against direct sums and closed forms."""

import numpy as np
import pytest

from ql_fgt._base import simd
from ql_fgt._base.jit import kernel
from ql_fgt._transform.lattice.lattice_transform import (
    LatticeMap,
    lattice_transform,
    transposed_lattice_transform,
)


def nodes(shape, matrix):
    indices = np.indices(shape).reshape(3, -1).T - (np.array(shape) - 1) / 2
    return indices[:, ::-1] @ np.transpose(matrix)


def lattice_map(dimensions, source, target, shift=(0.0, 0.0, 0.0)):
    return LatticeMap(
        dimensions, tuple(map(tuple, source)), tuple(map(tuple, target)), tuple(shift), 8.0, (1.0,) * 3
    )


def random_lattices(rng, dimensions, spacing, stride, most):
    source, target = np.zeros((3, 3)), np.zeros((3, 3))
    shear = rng.uniform(-0.7, 0.7, (dimensions, dimensions))
    source[:dimensions, :dimensions] = np.triu(shear, 1) + np.diag(spacing * rng.uniform(0.7, 1, dimensions))
    target[:dimensions, :dimensions] = np.tril(shear, -1) + np.diag(stride * rng.uniform(0.7, 1, dimensions))
    shapes = [(*[1] * (3 - dimensions), *map(int, rng.integers(most // 3, most, dimensions))) for _ in "st"]
    return lattice_map(dimensions, source, target, rng.normal(size=3)), *shapes


@pytest.mark.parametrize(("dimensions", "most"), [(1, 1500), (2, 45), (3, 13)])
@pytest.mark.parametrize(("spacing", "stride"), [(0.6, 0.5), (0.05, 0.04), (0.9, 0), (0.1, 3), (0.8, 2000)])
def test_transform_and_transpose_equal_direct_sums(dimensions, most, spacing, stride):
    rng = np.random.default_rng(dimensions)
    where, sources, targets = random_lattices(rng, dimensions, spacing, stride, most)
    gaps = nodes(sources, where.source)[None] - nodes(targets, where.target)[:, None]
    matrix = np.exp(-((gaps - where.shift)[..., :dimensions] ** 2).sum(-1) / 2)
    matrix *= np.diag(where.source)[:dimensions].prod() / (2 * np.pi) ** (dimensions / 2)
    values, sums = rng.normal(size=sources) * (rng.random(sources) < 0.7), rng.normal(size=targets)
    assert lattice_transform(values, where, targets).ravel() == pytest.approx(
        matrix @ values.ravel(), abs=1e-12
    )
    transposed = transposed_lattice_transform(sums, where, sources).ravel()
    assert transposed == pytest.approx(sums.ravel() @ matrix, abs=1e-11)


@pytest.mark.parametrize("spacing", [1.5, 40.0])
def test_sources_too_coarse_for_the_kernel_still_give_the_convolution(spacing):
    width = 6 * spacing
    source, target = np.diag([spacing, spacing, 0]), np.diag([0.83 * spacing, 0.71 * spacing, 0])
    where, sources, targets = lattice_map(2, source, target), (1, 121, 121), (1, 31, 31)
    values = np.exp(-(nodes(sources, source) ** 2).sum(1) / (2 * width**2)).reshape(sources)
    exact = np.exp(-(nodes(targets, target) ** 2).sum(1) / (2 * (width**2 + 1))) * width**2 / (width**2 + 1)
    sums = lattice_transform(values, where, targets)
    assert sums.ravel() == pytest.approx(exact, abs=1e-10)
    weights = np.random.default_rng(0).normal(size=targets)
    transposed = transposed_lattice_transform(weights, where, sources)
    assert (transposed * values).sum() == pytest.approx((weights * sums).sum(), abs=1e-11)


def test_vector_exponential():
    @kernel
    def vector_exp(x):
        result = np.empty_like(x)
        for index in range(0, len(x), simd.WIDTH):
            simd.store(result, index, simd.exp(simd.load(x, index)))
        return result

    x = np.concatenate([np.linspace(-708, 708, 8000), np.linspace(-1, 1, 8000)])
    assert vector_exp(x) == pytest.approx(np.exp(x), rel=4e-16, abs=0)
    assert np.isnan(vector_exp(np.full(8, np.nan))).all()
