"""The banded matrix of Gaussian weights that all rows of a pass share."""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, lean_kernel
from ql_fgt._base.simd import WIDTH, exp, load, splat, store

BLOCK = 4  # This many targets are summed together, as 4 x 8 sums fill half of AVX2's registers.
# The scalings restart after this many sources, which keeps them finite and the tile in cache.
_CHUNK_SOURCES = 256
# The weights' recurrence restarts after this many taps, because its rounding grows as the square of their number.
_RESTART = 40
# Past this stride, the targets of one block are so far apart that the recurrence would underflow.
_WIDEST_STRIDE = 8.0


class Band(NamedTuple):
    """The shared matrix for a chunk of targets. Block b of 4 targets reads t = origin + starts[b] + (0:taps)."""

    weights: Floats  # (pairs of blocks, taps, 8)
    starts: Ints  # (blocks,)
    origin: int
    first: int  # This is the chunk's first target.
    targets: int  # This is the number of targets in the chunk.
    spacing: float
    stride: float


@lean_kernel
def chunk_size(spacing: float, stride: float, targets: int) -> int:
    """Return the number of targets that share one band."""
    reach = max(_CHUNK_SOURCES * spacing, 32.0)
    if stride > _WIDEST_STRIDE:
        return 1
    return targets if stride * targets <= reach else max(1, int(reach / stride))


@lean_kernel
def band_length(band: Band) -> int:
    """Return the number of sources that a band reads."""
    return int(band.starts[-1] + band.weights.shape[1])


@lean_kernel
def block_base(block: int, taps: int) -> int:
    """Return the flat index of a block's first weight."""
    return (block >> 1) * taps * WIDTH + (block & 1) * BLOCK


@inner_kernel
def make_band(spacing: float, stride: float, first: int, count: int, cutoff: float) -> Band:
    """Return the band of weights  spacing * pdf(spacing * t - stride * m)  for `count` targets m, from `first` on."""
    spread = stride / spacing
    taps = int(2 * cutoff / spacing + min(BLOCK - 1, count - 1) * spread) + 2
    starts = np.empty((count + BLOCK - 1) // BLOCK, np.int64)
    origin = math.floor((stride * first - cutoff) / spacing + 0.5)
    for block in range(len(starts)):
        starts[block] = math.floor((stride * (first + block * BLOCK) - cutoff) / spacing + 0.5) - origin
    weights = np.empty(((count + WIDTH - 1) // WIDTH, taps, WIDTH))
    for pair in range(len(weights)):
        for lane in range(WIDTH):
            target = min(pair * WIDTH + lane, count - 1)
            weights[pair, 0, lane] = spacing * (origin + starts[target // BLOCK]) - stride * (first + target)
        _fill_gaussians(weights, pair, spacing)
    return Band(weights, starts, origin, first, count, spacing, stride)


@lean_kernel
def _fill_gaussians(weights: Floats, pair: int, spacing: float) -> None:
    """Set weights[pair, tap] = spacing * pdf(x + spacing * tap), with x given in weights[pair, 0].

    From tap to tap the ratio of the weights is geometric, so few of them need exp.
    """
    taps = weights.shape[1]
    first, step, shrink = load(weights, pair * taps * WIDTH), splat(spacing), exp(splat(-spacing * spacing))
    for start in range(0, taps, _RESTART):
        x = first + step * splat(float(start))
        value = exp(x * x * splat(-0.5)) * splat(spacing / math.sqrt(2 * math.pi))
        ratio = exp((x + splat(spacing / 2)) * splat(-spacing))
        for tap in range(start, min(start + _RESTART, taps)):
            store(weights, (pair * taps + tap) * WIDTH, value)
            value, ratio = value * ratio, ratio * shrink


@lean_kernel
def first_block_from(band: Band, low: int) -> int:
    """Return the first block of targets that reads the tile at `low` or later."""
    block = 0
    while band.starts[block] + band.weights.shape[1] <= low:
        block += 1
    return block
