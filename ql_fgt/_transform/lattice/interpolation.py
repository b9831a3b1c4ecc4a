"""Values on a lattice at scattered points, by the polynomial through eight nodes along each axis."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._base.simd import WIDTH, load, peek, splat, store

STENCIL = WIDTH


class ValueTable(NamedTuple):
    """A function of the state on a box. A state x is at  frame @ x - centre,  in node numbers from its middle."""

    values: Floats  # (n2, n1, n0), with at least `STENCIL` nodes along each axis in use
    frame: Floats  # (factors, factors)
    centre: Floats  # (factors,)
    # Within this distance of the middle, a state has nodes on both sides for its stencil.
    reach: Floats  # (factors,)

    def covers(self, states: Floats) -> bool:
        """Return whether all the states lie within the table's reach."""
        return bool((np.abs(self._nodes(states)).max(axis=1) <= self.reach).all())

    def at(self, states: Floats) -> Floats:
        """Return the values at states of shape (points, factors). A state outside the box is moved to its edge."""
        return _interpolate(self.values, self._nodes(states), _lagrange_table())

    def _nodes(self, states: Floats) -> Floats:
        """Return the states' positions in node numbers from the middle of the box, shape (factors, points)."""
        return np.asarray(self.frame @ states.T - self.centre[:, None])


@cache
def _lagrange_table() -> Floats:
    """Return table[power, k], the coefficients of node k's Lagrange polynomial about the stencil's middle."""
    return np.ascontiguousarray(np.linalg.inv(np.vander(np.arange(WIDTH) - (WIDTH - 1) / 2, increasing=True)))


@kernel
def _interpolate(values: Floats, nodes: Floats, table: Floats) -> Floats:
    """Return the tensor-product Lagrange interpolant of `values` at each position, shape (points,).

    `nodes` holds the positions, as `ValueTable._nodes` returns them, and `table` is `_lagrange_table()`.
    """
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
