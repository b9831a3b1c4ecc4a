"""Values on a lattice at scattered points, by the polynomial through eight nodes along each axis."""

import math
from functools import cache

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._base.simd import WIDTH, load, peek, splat, store

STENCIL = WIDTH


def interpolate(values: Floats, nodes: Floats) -> Floats:
    """`values` of shape (n2, n1, n0) at points of shape (axes, points), in node numbers from the centre.

    Each axis in use has at least `STENCIL` nodes. A point outside the box gets the value at its edge.
    """
    return _interpolate(values, nodes, _lagrange_table())


@cache
def _lagrange_table() -> Floats:
    """table[power, k]: the coefficients of node k's polynomial, about the stencil's middle."""
    return np.ascontiguousarray(np.linalg.inv(np.vander(np.arange(WIDTH) - (WIDTH - 1) / 2, increasing=True)))


@kernel
def _interpolate(values: Floats, nodes: Floats, table: Floats) -> Floats:
    axes, points = nodes.shape
    slabs, rows, length = values.shape
    result, weights, products = np.empty(points), np.ones(3 * WIDTH), np.empty(WIDTH)
    for point in range(points):
        node = _set_weights(weights, 0, nodes[0, point], length, table)
        row = _set_weights(weights, 1, nodes[1, point], rows, table) if axes > 1 else 0
        slab = _set_weights(weights, 2, nodes[2, point], slabs, table) if axes > 2 else 0
        along = splat(0.0)
        for k in range(WIDTH if axes > 2 else 1):
            for j in range(WIDTH if axes > 1 else 1):
                weight = peek(weights, WIDTH + j) * peek(weights, 2 * WIDTH + k)
                along = along + splat(weight) * load(values, ((slab + k) * rows + row + j) * length + node)
        store(products, 0, along * load(weights, 0))
        total = 0.0
        for i in range(WIDTH):
            total += peek(products, i)
        result[point] = total
    return result


@inner_kernel
def _set_weights(weights: Floats, axis: int, position: float, size: int, table: Floats) -> int:
    """Fill in one axis's weights, and return the first node that they apply to."""
    position = min(max(position + (size - 1) / 2, 0.0), size - 1.0)
    first = min(max(math.floor(position) + 1 - WIDTH // 2, 0), size - WIDTH)
    offset, total = splat(position - first - (WIDTH - 1) / 2), splat(0.0)
    for power in range(WIDTH - 1, -1, -1):
        total = total * offset + load(table, power * WIDTH)
    store(weights, axis * WIDTH, total)
    return first
