"""The fast Gauss transform from one lattice to another, in up to three dimensions.

Sources lie at  source @ i  and targets at  target @ j + shift,  with the indices i and j centred on zero and
lengths in standard deviations of the Gaussian. With `source` upper and `target` lower triangular, coordinate a
of their difference involves only i[a:] and j[:a + 1], so the sum is one pass of row transforms for each axis.
Values on a lattice have shape (n2, n1, n0): axis 0 of the lattice is the contiguous one.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import inner_kernel, kernel, lean_kernel
from ql_fgt._base.matrices import Matrix, Vector
from ql_fgt._base.simd import peek, poke
from ql_fgt._transform.lattice.rows import spread_rows, sum_rows

Shape = tuple[int, int, int]

_NARROW_WIDTH = 1.25  # in source spacings: a Gaussian this wide aliases at exp(-2 pi^2 1.25^2) = 4e-14
_SHARPENING_ORDER = 12


class LatticeMap(NamedTuple):
    """Where the two lattices lie. Unused axes have one node."""

    dimensions: int
    source: Matrix  # upper triangular, with a positive diagonal
    target: Matrix  # lower triangular, with no negative number on the diagonal
    shift: Vector
    cutoff: float  # pairs farther apart than this along an axis may be left out
    coarsest: float  # sources spaced wider than this stand for the band-limited function through them


@kernel
def lattice_transform(values: Floats, where: LatticeMap, shape: Shape) -> Floats:
    """sums[j] = det(source) * sum over i of values[i] * pdf(source @ i - target @ j - shift).

    The trapezoid rule for the values' convolution with the standard normal density, on targets of this shape.
    """
    for axis in range(where.dimensions):
        slabs, count, sources = values.shape
        rows, targets = values.reshape(slabs * count, sources), shape[2 - axis]
        offsets = _row_offsets(where, axis, values.shape, targets)
        spacing, stride, width = where.source[axis][axis], where.target[axis][axis], _width(where, axis)
        if width > 1:
            rows = _sharpen(rows, (width**2 - 1) / spacing**2, _margin(width))
        elif _proxy_pays(sources, spacing, targets, stride, where.cutoff):
            rows, offsets, spacing = _onto_proxy(rows, offsets, spacing, (targets - 1) * stride, where.cutoff)
            width = math.sqrt(0.5)
        sums = sum_rows(
            rows, _divided(offsets, width), spacing / width, stride / width, targets, where.cutoff
        )
        values = sums.reshape(targets, slabs, count)
    return values.reshape(shape)


@kernel
def transposed_lattice_transform(sums: Floats, where: LatticeMap, shape: Shape) -> Floats:
    """The transpose of `lattice_transform`: from the targets to sources of this shape."""
    dimensions = where.dimensions
    sizes = sums.shape
    layout = (sizes[3 - dimensions], sizes[(4 - dimensions) % 3], sizes[(5 - dimensions) % 3])
    for axis in range(dimensions - 1, -1, -1):
        targets, slabs, count = layout
        layout = (slabs, count, shape[2 - axis])
        spacing, stride, width = where.source[axis][axis], where.target[axis][axis], _width(where, axis)
        offsets = _divided(_row_offsets(where, axis, layout, targets), width)
        columns = sums.reshape(targets, slabs * count)
        sources = layout[2] + 2 * _margin(width)
        rows = spread_rows(columns, offsets, spacing / width, stride / width, sources, where.cutoff)
        if width > 1:
            rows = _sharpen(rows, (width**2 - 1) / spacing**2, -_margin(width))
        sums = rows.reshape(layout)
    return sums


@inner_kernel
def _row_offsets(where: LatticeMap, axis: int, layout: Shape, targets: int) -> Floats:
    """Each row's first source less the first target, along `axis`; shape (layout[0] * layout[1],).

    Each pass moves the contiguous axis to the front, so the axes that are done hold target indices.
    """
    slabs, count, sources = layout
    sources += 2 * _margin(_width(where, axis))
    outer, inner = (axis + 2) % 3, (axis + 1) % 3
    slab_step = where.source[axis][outer] - where.target[axis][outer]
    row_step = where.source[axis][inner] - where.target[axis][inner]
    centre = (where.target[axis][axis] * (targets - 1) - where.source[axis][axis] * (sources - 1)) / 2
    offsets = np.empty(slabs * count)
    for slab in range(slabs):
        for row in range(count):
            across = slab_step * (slab - (slabs - 1) / 2) + row_step * (row - (count - 1) / 2)
            offsets[slab * count + row] = centre + across - where.shift[axis]
    return offsets


@inner_kernel
def _divided(offsets: Floats, width: float) -> Floats:
    for row in range(len(offsets)):
        offsets[row] /= width
    return offsets


@lean_kernel
def _width(where: LatticeMap, axis: int) -> float:
    """The standard deviation to sum with: 1, or more where the sources are too far apart for that."""
    spacing = where.source[axis][axis]
    return max(1.0, _NARROW_WIDTH * spacing) if spacing > where.coarsest else 1.0


@lean_kernel
def _margin(width: float) -> int:
    """The nodes that sharpening adds to each end of a row. Cutting them off would turn ripples into bias."""
    return _SHARPENING_ORDER if width > 1 else 0


@lean_kernel
def _proxy_spacing(cutoff: float) -> float:
    """The product of two Gaussians of variance 1/2 then aliases at exp(-cutoff^2 / 2)."""
    return math.pi / cutoff


@lean_kernel
def _proxy_pays(sources: int, spacing: float, targets: int, stride: float, cutoff: float) -> bool:
    proxies = (targets * stride + 2 * cutoff) / _proxy_spacing(cutoff)
    return proxies * (1 / spacing + targets / (proxies * _proxy_spacing(cutoff))) < targets / spacing / 1.5


@inner_kernel
def _onto_proxy(
    rows: Floats, offsets: Floats, spacing: float, extent: float, cutoff: float
) -> tuple[Floats, Floats, float]:
    """Apply half of the variance, onto a coarse lattice that covers the targets; return it as new sources.

    This is the far-field expansion, in equispaced Gaussians: it bounds the work for each node however fine
    the two lattices are.
    """
    width, step = math.sqrt(0.5), _proxy_spacing(cutoff)
    margin = cutoff * width
    proxies = int((extent + 2 * margin) / step) + 2
    for row in range(len(rows)):
        offsets[row] = (offsets[row] + margin) / width
    sums = sum_rows(rows, offsets, spacing / width, step / width, proxies, cutoff)
    proxy_rows = np.empty((len(rows), proxies))
    for row in range(len(rows)):
        offsets[row] = -margin
        for proxy in range(proxies):
            proxy_rows[row, proxy] = sums[proxy, row]
    return proxy_rows, offsets, step


@inner_kernel
def _sharpen(rows: Floats, variance: float, margin: int) -> Floats:
    """Undo a Gaussian blur of this variance, in nodes squared; from shape (R, n) to (R, n + 2 * margin)."""
    taps = _sharpening_taps(variance)
    sources, length = rows.shape[1], rows.shape[1] + 2 * margin
    sharp, padded = np.empty((len(rows), length)), np.zeros(sources + 4 * _SHARPENING_ORDER)
    for row in range(len(rows)):
        for node in range(sources):
            poke(padded, node + 2 * _SHARPENING_ORDER, peek(rows, row * sources + node))
        for node in range(length):
            centre = node - margin + 2 * _SHARPENING_ORDER
            total = peek(taps, 0) * peek(padded, centre)
            for lag in range(1, _SHARPENING_ORDER + 1):
                total += peek(taps, lag) * (peek(padded, centre - lag) + peek(padded, centre + lag))
            poke(sharp, row * length + node, total)
    return sharp


@inner_kernel
def _sharpening_taps(variance: float) -> Floats:
    """One side of the filter exp(variance * theta^2 / 2), as a series in D = 4 sin^2(theta / 2).

    theta^2 / 2 is the sum of D^n / (n^2 binomial(2n, n)). Every coefficient is positive, so the cut series
    never gains more than the blur loses, and repeated steps are stable.
    """
    exponent, series = np.zeros(_SHARPENING_ORDER + 1), np.zeros(_SHARPENING_ORDER + 1)
    taps = np.zeros(_SHARPENING_ORDER + 1)
    series[0] = taps[0] = binomial = 1.0
    for n in range(1, _SHARPENING_ORDER + 1):
        binomial *= (4 * n - 2) / n
        exponent[n] = variance / (n * n * binomial)
        for k in range(1, n + 1):
            series[n] += k * exponent[k] * series[n - k] / n
        tap = binomial  # D^n has the taps (-1)^lag binomial(2n, n + lag)
        for lag in range(n + 1):
            taps[lag] += series[n] * tap
            tap *= -(n - lag) / (n + lag + 1)
    return taps
