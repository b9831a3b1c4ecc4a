"""Gaussian sums term by term: over all pairs, or over the pairs in neighbouring boxes."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel, lean_kernel
from ql_fgt._base.matrices import as_vector
from ql_fgt._transform.scattered.boxes import Boxes, Layout

# This many sources are summed at a time, so that they stay in the first-level cache and rounding does not pile up.
_BATCH = 512
_WEIGHT = 3  # A batch holds its weights in this row, after x, y and z. Unused axes hold 0.
_LARGEST_EXPONENT = 40.0  # exp(-40) = 4e-18 counts as 0
# These Taylor coefficients of exp(x) - 1 are enough for |x| up to 40 / 64.
_TAYLOR = tuple(1 / math.factorial(power) for power in range(1, 15))


@inner_kernel
def _decay(exponent: float) -> float:
    """Return exp(-exponent) to 1e-15, computed as exp(-exponent / 64)**64. Unlike a call of `exp`, this vectorises."""
    small = min(exponent, _LARGEST_EXPONENT) * (-1 / 64)
    square, c = small * small, _TAYLOR
    fourth = square * square
    # Estrin's scheme makes short chains of multiplications, which the processor runs side by side.
    low = c[0] + c[1] * small + (c[2] + c[3] * small) * square
    middle = c[4] + c[5] * small + (c[6] + c[7] * small) * square
    high = c[8] + c[9] * small + (c[10] + c[11] * small) * square + (c[12] + c[13] * small) * fourth
    value = small * (low + fourth * (middle + fourth * high))
    for _ in range(3):
        value *= value + 2  # This squares 1 + value without rounding its small part away.
    value = (1 + value) ** 8
    return value if exponent < _LARGEST_EXPONENT else 0.0


@lean_kernel
def _add_batch(sums: Floats, targets: Floats, batch: Floats, count: int, scale: float) -> None:
    """Add each target's sum over the first `count` sources of a batch."""
    for target in range(len(targets)):
        x, y, z = as_vector(targets[target])
        total = 0.0
        for i in range(count):
            dx, dy, dz = (batch[0, i] - x) * scale, (batch[1, i] - y) * scale, (batch[2, i] - z) * scale
            total += batch[_WEIGHT, i] * _decay(dx * dx + dy * dy + dz * dz)
        sums[target] += total


@inner_kernel
def _put(batch: Floats, place: int, sources: Floats, weights: Floats, source: int) -> None:
    """Copy one source's coordinates and weight into column `place` of the batch."""
    for axis in range(sources.shape[1]):
        batch[axis, place] = sources[source, axis]
    batch[_WEIGHT, place] = weights[source]


@kernel
def direct_sums(sources: Floats, weights: Floats, targets: Floats, delta: float) -> Floats:
    """Return for each target x the sum of  w * exp(-|x - y|^2 / delta)  over every source y."""
    sums, batch, scale = np.zeros(len(targets)), np.zeros((_WEIGHT + 1, _BATCH)), 1 / math.sqrt(delta)
    for first in range(0, len(sources), _BATCH):
        count = min(_BATCH, len(sources) - first)
        for place in range(count):
            _put(batch, place, sources, weights, first + place)
        _add_batch(sums, targets, batch, count, scale)
    return sums


class Runs(NamedTuple):
    """A box's neighbours, as ranges of key offsets along the last axis; both ends are included."""

    first: Ints
    last: Ints


def neighbour_runs(layout: Layout, cutoff: float) -> Runs:
    """Return the key offsets of the boxes that can hold a point within `cutoff` of a point in a given box."""
    *outer, inner = layout.reach.tolist()
    runs = []
    for steps in itertools.product(*(range(-reach, reach + 1) for reach in outer)):
        room = (cutoff / layout.width) ** 2 - sum(max(abs(step) - 1, 0) ** 2 for step in steps)
        if room > 0:
            middle = sum(step * stride for step, stride in zip(steps, layout.strides.tolist(), strict=False))
            half = min(math.ceil(math.sqrt(room)), inner)
            runs.append((middle - half, middle + half))
    return Runs(*np.array(runs, dtype=np.int64).T.copy())


@kernel
def neighbour_counts(boxes: Boxes, others: Boxes, runs: Runs) -> Ints:
    """Return for each box the number of points of `others` that lie in its neighbourhood."""
    counts = np.zeros(len(boxes.keys), np.int64)
    for run in range(len(runs.first)):
        first = stop = 0
        for box in range(len(boxes.keys)):
            while first < len(others.keys) and others.keys[first] < boxes.keys[box] + runs.first[run]:
                first += 1
            while stop < len(others.keys) and others.keys[stop] <= boxes.keys[box] + runs.last[run]:
                stop += 1
            counts[box] += others.starts[stop] - others.starts[first]
    return counts


@kernel
def add_near_sums(
    sums: Floats,
    layout: Layout,
    weights: Floats,
    delta: float,
    runs: Runs,
    expanded_sources: NDArray[np.bool_],
    expanded_targets: NDArray[np.bool_],
) -> None:
    """Add the terms of all neighbouring pairs of boxes, but for the pairs of which both are expanded.

    `sums` and `weights` are in the order of the boxed points.
    """
    sources, targets, scale = layout.sources, layout.targets, 1 / math.sqrt(delta)
    batch, firsts = np.zeros((_WEIGHT + 1, _BATCH)), np.zeros(len(runs.first), np.int64)
    for box in range(len(targets.keys)):
        key, count = targets.keys[box], 0
        own = slice(targets.starts[box], targets.starts[box + 1])
        for run in range(len(runs.first)):
            while firsts[run] < len(sources.keys) and sources.keys[firsts[run]] < key + runs.first[run]:
                firsts[run] += 1
            for other in range(firsts[run], len(sources.keys)):
                if sources.keys[other] > key + runs.last[run]:
                    break
                if expanded_targets[box] and expanded_sources[other]:
                    continue
                for source in range(sources.starts[other], sources.starts[other + 1]):
                    _put(batch, count, sources.points, weights, source)
                    count += 1
                    if count == _BATCH:
                        _add_batch(sums[own], targets.points[own], batch, count, scale)
                        count = 0
        if count:
            _add_batch(sums[own], targets.points[own], batch, count, scale)
