"""One-dimensional Gauss transforms of many equispaced rows at once, each row with its own offset.

Row r has sources at  spacing * i + offset[r],  and all rows have targets at  stride * m,  in units of the
Gaussian's standard deviation. Write offset[r] = spacing * shift[r] + f[r], with a whole shift and a small f,
and t = i + shift[r]. With g(x) = exp(-x^2 / 2),

    g(spacing * t + f - stride * m) = exp(-f * spacing * t) * g(spacing * t - stride * m) * exp(f * stride * m) * g(f).

So between two geometric scalings all rows share one banded matrix, applied to eight rows at a time.
"""

import math

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel, lean_kernel
from ql_fgt._base.simd import WIDTH, Simd, all_zero, exp, load, peek, poke, splat, store
from ql_fgt._transform.lattice.band import (
    BLOCK,
    Band,
    band_length,
    block_base,
    chunk_size,
    first_block_from,
    make_band,
)


@kernel
def sum_rows(
    rows: Floats, offsets: Floats, spacing: float, stride: float, targets: int, cutoff: float
) -> Floats:
    """Return sums[m, r] = spacing * sum over i of rows[r, i] * pdf(spacing * i + offsets[r] - stride * m).

    `rows` has shape (R, sources) and the result (targets, R). Terms beyond `cutoff` may be left out.
    """
    sums = np.zeros((targets, len(rows)))
    supports = row_supports(rows)
    shifts, fractions = _split(offsets, spacing)
    chunk = chunk_size(spacing, stride, targets)
    for first in range(0, targets, chunk):
        band = make_band(spacing, stride, first, min(chunk, targets - first), cutoff)
        tile, spare = _aligned_tile(band_length(band)), np.zeros(WIDTH)
        for top in range(0, len(rows), WIDTH):
            low, high = _gather_tile(tile, rows, supports, shifts, top, band)
            if low < high:
                _scale_tile(tile, load(fractions, top), band, low, high)
                _apply_band(sums, tile, fractions, top, band, low, high, spare)
                for t in range(low, high):
                    store(tile, t * WIDTH, splat(0.0))
    return sums


@kernel
def spread_rows(
    sums: Floats, offsets: Floats, spacing: float, stride: float, sources: int, cutoff: float
) -> Floats:
    """Return the transpose of `sum_rows` applied to `sums`, which takes the shape (targets, R) to (R, sources)."""
    targets, count = sums.shape
    rows = np.zeros((count, sources))
    shifts, fractions = _split(offsets, spacing)
    chunk = chunk_size(spacing, stride, targets)
    for first in range(0, targets, chunk):
        band = make_band(spacing, stride, first, min(chunk, targets - first), cutoff)
        tile, spare = _aligned_tile(band_length(band)), np.zeros(WIDTH)
        for top in range(0, count, WIDTH):
            blocks = _block_support(sums, top, band, spare)
            if blocks[0] == blocks[1]:
                continue
            low, high = band.starts[blocks[0]], band.starts[blocks[1] - 1] + band.weights.shape[1]
            _apply_transposed_band(tile, sums, fractions, top, band, blocks, spare)
            _scale_tile(tile, load(fractions, top), band, low, high)
            width = band.weights.shape[2]  # This equals WIDTH, for the reason given in `_gather_tile`.
            for row in range(top, min(top + WIDTH, count)):
                shift = shifts[row] - band.origin
                for t in range(max(low, shift), min(high, sources + shift)):
                    index = row * sources + t - shift
                    poke(rows, index, peek(rows, index) + peek(tile, t * width + row - top))
    return rows


@inner_kernel
def _aligned_tile(length: int) -> Floats:
    """Return zeros of shape (length, 8), with no row across two cache lines. numba aligns to only half a cache line."""
    room = np.zeros((length + 1) * WIDTH)
    start = -np.int64(room.ctypes.data) // room.itemsize % WIDTH
    return room[start : start + length * WIDTH].reshape(length, WIDTH)


@inner_kernel
def _split(offsets: Floats, spacing: float) -> tuple[Ints, Floats]:
    """Return each offset as a whole number of spacings and a remainder."""
    shifts, fractions = np.empty(len(offsets), np.int64), np.zeros(len(offsets) + WIDTH)
    for row in range(len(offsets)):
        shifts[row] = math.floor(offsets[row] / spacing + 0.5)
        fractions[row] = offsets[row] - spacing * shifts[row]
    return shifts, fractions


@inner_kernel
def row_supports(rows: Floats) -> Ints:
    """Return for each row the range outside which it is zero, shape (R, 2)."""
    count, sources = rows.shape
    supports = np.empty((count, 2), np.int64)
    for row in range(count):
        low, high = 0, sources
        while low + WIDTH <= high and all_zero(load(rows, row * sources + low)):
            low += WIDTH
        while low + WIDTH <= high and all_zero(load(rows, row * sources + high - WIDTH)):
            high -= WIDTH
        while low < high and peek(rows, row * sources + low) == 0:
            low += 1
        while low < high and peek(rows, row * sources + high - 1) == 0:
            high -= 1
        supports[row, 0], supports[row, 1] = low, high
    return supports


@lean_kernel
def _gather_tile(
    tile: Floats, rows: Floats, supports: Ints, shifts: Ints, top: int, band: Band
) -> tuple[int, int]:
    """Copy eight shifted rows into the columns of a `tile` of zeros, and return the range of it that they fill."""
    low, high = len(tile), 0
    # This equals WIDTH. If LLVM knew that, it would copy with slow scatter instructions.
    width = band.weights.shape[2]
    for row in range(top, min(top + WIDTH, len(rows))):
        shift = shifts[row] - band.origin
        start, stop = max(supports[row, 0] + shift, 0), min(supports[row, 1] + shift, len(tile))
        if start < stop:
            low, high = min(low, start), max(high, stop)
        for t in range(start, stop):
            poke(tile, t * width + row - top, peek(rows, row * rows.shape[1] + t - shift))
    return low, high


@lean_kernel
def _target_scaling(fraction: Simd, band: Band, low: int, block: int) -> tuple[Simd, Simd]:
    """Return the scaling of `block`'s first target, and its ratio from one target to the next.

    The sources' scaling is taken to be 1 at `low`.
    """
    gap = band.stride * (band.first + block * BLOCK) - band.spacing * (band.origin + low)
    stride = band.stride if band.targets > 1 else 0.0
    return exp(fraction * (splat(gap) - fraction * splat(0.5))), exp(fraction * splat(stride))


@lean_kernel
def _scale_tile(tile: Floats, fraction: Simd, band: Band, low: int, high: int) -> None:
    """Multiply tile[t] by the sources' scaling,  exp(-f * spacing * (t - low)),  for t in low:high."""
    factor, ratio = splat(1.0), exp(fraction * splat(-band.spacing))
    for t in range(low, high):
        store(tile, t * WIDTH, load(tile, t * WIDTH) * factor)
        factor = factor * ratio


@lean_kernel
def _apply_band(
    sums: Floats, tile: Floats, fractions: Floats, top: int, band: Band, low: int, high: int, spare: Floats
) -> None:
    """Set columns top:top + 8 of the chunk's sums to scaling * (band @ tile). Most of a price's arithmetic is here."""
    weights, taps, columns = band.weights, band.weights.shape[1], sums.shape[1]
    first_block = first_block_from(band, low)
    factor, ratio = _target_scaling(load(fractions, top), band, low, first_block)
    for block in range(first_block, len(band.starts)):
        start, base = band.starts[block], block_base(block, taps)
        if start >= high:
            break
        a = b = c = d = splat(0.0)
        for t in range(max(start, low), min(start + taps, high)):
            sources, index = load(tile, t * WIDTH), base + (t - start) * WIDTH
            a = a + sources * splat(peek(weights, index))
            b = b + sources * splat(peek(weights, index + 1))
            c = c + sources * splat(peek(weights, index + 2))
            d = d + sources * splat(peek(weights, index + 3))
        for target in range(block * BLOCK, min((block + 1) * BLOCK, band.targets)):
            index = (band.first + target) * columns + top
            if top + WIDTH <= columns:
                store(sums, index, a * factor)
            else:
                store(spare, 0, a * factor)
                for lane in range(columns - top):
                    poke(sums, index + lane, peek(spare, lane))
            a, b, c, factor = b, c, d, factor * ratio


@lean_kernel
def _block_support(sums: Floats, top: int, band: Band, spare: Floats) -> tuple[int, int]:
    """Return the range of the chunk's blocks outside which columns top:top + 8 of the sums are zero."""
    low, high = band.first, band.first + band.targets
    while low < high and all_zero(_load_columns(sums, low, top, spare)):
        low += 1
    while low < high and all_zero(_load_columns(sums, high - 1, top, spare)):
        high -= 1
    first = (low - band.first) // BLOCK
    return first, (high - band.first + BLOCK - 1) // BLOCK if low < high else first


@lean_kernel
def _apply_transposed_band(
    tile: Floats,
    sums: Floats,
    fractions: Floats,
    top: int,
    band: Band,
    blocks: tuple[int, int],
    spare: Floats,
) -> None:
    """Set tile = band' @ (scaling * columns top:top + 8 of the chunk's sums), as far as these blocks reach."""
    weights, taps, low = band.weights, band.weights.shape[1], band.starts[blocks[0]]
    factor, ratio = _target_scaling(load(fractions, top), band, low, blocks[0])
    for t in range(low, band.starts[blocks[1] - 1] + taps):
        store(tile, t * WIDTH, splat(0.0))
    for block in range(blocks[0], blocks[1]):
        a = b = c = d = splat(0.0)
        for target in range(block * BLOCK, (block + 1) * BLOCK):
            a, b, c, d = b, c, d, splat(0.0)
            if target < band.targets:
                d, factor = _load_columns(sums, band.first + target, top, spare) * factor, factor * ratio
        for tap in range(taps):
            index, t = block_base(block, taps) + tap * WIDTH, band.starts[block] + tap
            total = load(tile, t * WIDTH) + a * splat(peek(weights, index))
            total = total + b * splat(peek(weights, index + 1)) + c * splat(peek(weights, index + 2))
            store(tile, t * WIDTH, total + d * splat(peek(weights, index + 3)))


@lean_kernel
def _load_columns(sums: Floats, target: int, top: int, spare: Floats) -> Simd:
    """Return sums[target, top:top + 8], padded with zeros by way of `spare`."""
    columns = sums.shape[1]
    if top + WIDTH <= columns:
        return load(sums, target * columns + top)
    for lane in range(columns - top):
        poke(spare, lane, peek(sums, target * columns + top + lane))
    return load(spare, 0)
