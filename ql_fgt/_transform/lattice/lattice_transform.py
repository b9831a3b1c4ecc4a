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
from ql_fgt._transform.lattice.row_transforms import spread_rows, sum_rows
from ql_fgt._transform.lattice.sharpening import MARGIN, filter_of, sharpen

Shape = tuple[int, int, int]

_PROXY_GAIN = 1.5  # A proxy lattice must cut the multiply-adds by this factor, to pay for its second pass.


class LatticeMap(NamedTuple):
    """Where the two lattices lie. Unused axes have one node."""

    dimensions: int
    source: Matrix  # upper triangular, with a positive diagonal
    target: Matrix  # lower triangular, with no negative number on the diagonal
    shift: Vector
    cutoff: float  # Pairs that are farther apart than this along an axis may be left out.
    # Along each axis, sources that are spaced wider than this stand for the band-limited function through them.
    coarsest: Vector


@kernel
def lattice_transform(values: Floats, where: LatticeMap, shape: Shape) -> Floats:
    """Return sums[j] = det(source) * sum over i of values[i] * pdf(source @ i - target @ j - shift).

    This is the trapezoid rule for the values' convolution with the standard normal density, on targets of this shape.
    """
    for axis in range(where.dimensions):
        values = sum_axis(sharpened(values, where, axis, 1), where, axis, shape[2 - axis])
    return values.reshape(shape)


@kernel
def transposed_lattice_transform(sums: Floats, where: LatticeMap, shape: Shape) -> Floats:
    """Return the transpose of `lattice_transform` applied to `sums`, on sources of this shape."""
    sums = sums.reshape(last_layout(sums.shape, where.dimensions))
    for axis in range(where.dimensions - 1, -1, -1):
        sums = spread_axis(sums, where, axis, shape[2 - axis])
    return sums


@kernel
def sharpened(values: Floats, where: LatticeMap, axis: int, margins: int) -> Floats:
    """Return the values ready for `sum_axis`, which are unchanged unless the axis is interpolated.

    An interpolated row is filtered, and gains a margin at each end if `margins` is 1, or loses one if it is -1.
    """
    spacing, (slabs, count, sources) = where.source[axis][axis], values.shape
    if spacing <= where.coarsest[axis]:
        return values
    variance = (summed_width(spacing, where.coarsest, axis) ** 2 - 1) / spacing**2
    rows = sharpen(values.reshape(slabs * count, sources), variance, filter_of(axis), margins * MARGIN)
    return rows.reshape(slabs, count, rows.shape[1])


@kernel
def sum_axis(values: Floats, where: LatticeMap, axis: int, targets: int) -> Floats:
    """Return the transform along one axis.

    The pass moves the contiguous axis to the front, so the shape goes from (slabs, rows, n) to (targets, slabs, rows).
    """
    slabs, count, sources = values.shape
    rows, offsets = values.reshape(slabs * count, sources), _row_offsets(where, axis, values.shape, targets)
    spacing, stride = where.source[axis][axis], where.target[axis][axis]
    width = summed_width(spacing, where.coarsest, axis)
    if spacing <= where.coarsest[axis] and _proxy_pays(sources, spacing, targets, stride, where.cutoff):
        rows, offsets, spacing = _onto_proxy(rows, offsets, spacing, (targets - 1) * stride, where.cutoff)
        width = math.sqrt(0.5)
    sums = sum_rows(rows, _divided(offsets, width), spacing / width, stride / width, targets, where.cutoff)
    return sums.reshape(targets, slabs, count)


@kernel
def spread_axis(sums: Floats, where: LatticeMap, axis: int, sources: int) -> Floats:
    """Return the transpose of `sharpened` followed by `sum_axis`, applied to `sums`."""
    targets, slabs, count = sums.shape
    spacing, stride = where.source[axis][axis], where.target[axis][axis]
    width = summed_width(spacing, where.coarsest, axis)
    sources += 2 * MARGIN * (spacing > where.coarsest[axis])
    offsets, columns = (
        _row_offsets(where, axis, (slabs, count, sources), targets),
        sums.reshape(targets, slabs * count),
    )
    if spacing <= where.coarsest[axis] and _proxy_pays(sources, spacing, targets, stride, where.cutoff):
        columns, stride = _from_proxy(columns, offsets, stride, where.cutoff)
        width = math.sqrt(0.5)
    rows = spread_rows(
        columns, _divided(offsets, width), spacing / width, stride / width, sources, where.cutoff
    )
    return sharpened(rows.reshape(slabs, count, sources), where, axis, -1)


@lean_kernel
def last_layout(shape: Shape, dimensions: int) -> Shape:
    """Return the shape in which the last pass leaves values on targets of this shape: the unused axes come last."""
    return shape[3 - dimensions], shape[(4 - dimensions) % 3], shape[(5 - dimensions) % 3]


@inner_kernel
def _row_offsets(where: LatticeMap, axis: int, layout: Shape, targets: int) -> Floats:
    """Return each row's first source less the first target, along `axis`, with shape (layout[0] * layout[1],).

    Each pass moves the contiguous axis to the front, so the axes that are done hold target indices.
    """
    slabs, count, sources = layout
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
    """Divide the offsets by `width` in place, and return them."""
    for row in range(len(offsets)):
        offsets[row] /= width
    return offsets


@lean_kernel
def summed_width(spacing: float, coarsest: Vector, axis: int) -> float:
    """Return the standard deviation of the Gaussian to sum with: 1, or more if the sources are too far apart."""
    return max(1.0, filter_of(axis).width * spacing) if spacing > coarsest[axis] else 1.0


@lean_kernel
def _proxy_spacing(cutoff: float) -> float:
    """Return the proxy lattice's spacing, pi / cutoff.

    At that spacing, the product of two Gaussians of variance 1/2 has an aliasing error of exp(-cutoff^2 / 2).
    """
    return math.pi / cutoff


@lean_kernel
def _proxy_pays(sources: int, spacing: float, targets: int, stride: float, cutoff: float) -> bool:
    """Return whether two passes by way of a proxy lattice are clearly cheaper than one direct pass."""
    proxies = (targets * stride + 2 * cutoff) / _proxy_spacing(cutoff)
    return (
        proxies * (1 / spacing + targets / (proxies * _proxy_spacing(cutoff)))
        < targets / spacing / _PROXY_GAIN
    )


@inner_kernel
def _onto_proxy(
    rows: Floats, offsets: Floats, spacing: float, extent: float, cutoff: float
) -> tuple[Floats, Floats, float]:
    """Convolve the rows with half of the variance, onto a coarse proxy lattice that covers the targets.

    Return that lattice's rows, offsets and spacing, to serve as new sources. This is the far-field expansion, in
    equispaced Gaussians: it bounds the work for each node however fine the two lattices are.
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
def _from_proxy(columns: Floats, offsets: Floats, stride: float, cutoff: float) -> tuple[Floats, float]:
    """Apply the transpose of the sum from the proxy lattice to the targets.

    Return the values on the proxy lattice and its spacing. `offsets` is updated in place for the pass that follows.
    """
    (targets, count), width, step = columns.shape, math.sqrt(0.5), _proxy_spacing(cutoff)
    margin = cutoff * width
    proxies, starts = int(((targets - 1) * stride + 2 * margin) / step) + 2, np.empty(count)
    for row in range(count):
        starts[row], offsets[row] = -margin / width, offsets[row] + margin
    rows, sums = (
        spread_rows(columns, starts, step / width, stride / width, proxies, cutoff),
        np.empty((proxies, count)),
    )
    for row in range(count):
        for proxy in range(proxies):
            sums[proxy, row] = rows[row, proxy]
    return sums, step
