"""The quantile of blocks against numpy's of the whole."""

import math

import numpy as np
import pytest

from ql_fgt._exposure.quantile import RunningQuantile

SAMPLES = {
    "smooth": lambda normals: np.exp(normals),
    "half of them zero": lambda normals: np.maximum(normals, 0),
    "a step at the 95th percentile": lambda normals: np.where(normals > 1.6449, 1.0, 0.0),
    "few values": np.round,
    "one value": np.zeros_like,
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("level", [0.0, 1e-4, 0.3, 0.5, 0.95, 0.9999, 1.0])
def test_it_is_exact_and_keeps_few_values(name, level):
    random = np.random.default_rng(4)
    for total, blocks in ((2, 1), (90, 30), (5000, 2), (100_000, 40)):
        values, running = SAMPLES[name](random.standard_normal(total)), RunningQuantile(level, total)
        for block in np.array_split(values, blocks):
            running.add(block)
            assert len(running.kept) < 4 * math.sqrt(total) + 52
        assert running.value() == pytest.approx(np.quantile(values, level), rel=1e-10)
