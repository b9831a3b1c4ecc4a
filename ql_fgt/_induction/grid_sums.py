"""Sums of exponentials on a grid. Each term is a product of geometric sequences, one along each axis."""

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel, lean_kernel
from ql_fgt._induction.grids import Grid, grid_shape
from ql_fgt._model.payoffs import Exponentials
from ql_fgt._transform.lanes import WIDTH, exp, load, peek, poke, ramp, splat, store

_LINES = 4  # summed together, to reuse each load of the sequences along the lines
_CHUNK = 256  # nodes of a line for each fresh start of the sequences, which bounds memory and rounding


@kernel
def grid_sum(terms: Exponentials, first: int, stop: int, grid: Grid, spans: Ints) -> Floats:
    """The sum of rows first:stop of `terms` at the nodes inside the ellipse; the rest is left undefined.

    values[line, node] = sum over terms of across[line, term] * along[term, node], a matrix product.
    """
    shape = grid_shape(grid)
    length, lines, count = shape[2], shape[0] * shape[1], stop - first
    rates = _rates(terms, first, stop, grid["basis"])
    across = _across(rates, shape[0], shape[1])
    along, spare = np.empty(((min(length, _CHUNK) + WIDTH - 1) // WIDTH, count, WIDTH)), np.empty(WIDTH)
    values = np.empty(shape)
    for start in range(0, length, _CHUNK):
        end = min(start + _CHUNK, length)
        _fill_along(along, rates, start - (length - 1) / 2, end - start)
        for top in range(0, lines, _LINES):
            low, high = end, start
            for line in range(top, min(top + _LINES, lines)):
                if spans[line, 0] < spans[line, 1]:
                    low, high = min(low, spans[line, 0]), max(high, spans[line, 1])
            for node in range(max(low, start) // WIDTH * WIDTH, min(high, end), WIDTH):
                _sum_tile(values, across, along, top, node, (node - start) // WIDTH, spare)
    return values


@kernel
def grid_moments(
    terms: Exponentials, first: int, stop: int, grid: Grid, spans: Ints, weights: Floats
) -> Floats:
    """The transpose of `grid_sum`: each term summed over the nodes with `weights`, times 1 and times each index.

    Shape (4, terms).
    """
    slabs, rows, length = grid_shape(grid)
    rates = _rates(terms, first, stop, grid["basis"])
    width, across = rates.shape[1], _across(rates, slabs, rows)
    moments, along = np.zeros((4, width)), np.empty((length, WIDTH))
    for term in range(0, width, WIDTH):
        for node in range(length):
            store(along, node * WIDTH, exp(load(rates, term) * splat(node - (length - 1) / 2)))
        for line in range(slabs * rows):
            total = moment = splat(0.0)
            for node in range(spans[line, 0], spans[line, 1]):
                value = load(along, node * WIDTH) * splat(peek(weights, line * length + node))
                total, moment = total + value, moment + value * splat(node - (length - 1) / 2)
            middle = load(across, line * width + term)
            row, slab = splat(line % rows - (rows - 1) / 2), splat(line // rows - (slabs - 1) / 2)
            for index, part in enumerate((total, moment, total * row, total * slab)):
                store(moments, index * width + term, load(moments, index * width + term) + part * middle)
    return moments[:, : stop - first]


@inner_kernel
def _rates(terms: Exponentials, first: int, stop: int, basis: Floats) -> Floats:
    """Rows 0 to 2: how much each term's log changes from node to node along each axis. Rows 3, 4: shift, amount.

    The terms are padded with zeros to a multiple of eight.
    """
    rates = np.zeros((5, (stop - first + WIDTH - 1) // WIDTH * WIDTH))
    for term in range(stop - first):
        rates[3, term], rates[4, term] = terms.shift[first + term], terms.amount[first + term]
        for axis in range(terms.loading.shape[1]):
            for i in range(terms.loading.shape[1]):
                rates[axis, term] -= terms.loading[first + term, i] * basis[i, axis]
    return rates


@inner_kernel
def _across(rates: Floats, slabs: int, rows: int) -> Floats:
    """Each term's value at the middle of each line, shape (lines + 4, padded terms); the last rows are zero."""
    width = rates.shape[1]
    across = np.empty((slabs * rows + _LINES, width))
    for term in range(0, width, WIDTH):
        rate, value = load(rates, width + term), splat(0.0)
        ratio = exp(rate)
        for slab in range(slabs):
            middle = load(rates, 3 * width + term) + load(rates, 2 * width + term) * splat(
                slab - (slabs - 1) / 2
            )
            for row in range(rows):
                if row % _CHUNK == 0:
                    value = load(rates, 4 * width + term) * exp(middle + rate * splat(row - (rows - 1) / 2))
                store(across, (slab * rows + row) * width + term, value)
                value = value * ratio
        for line in range(slabs * rows, len(across)):
            store(across, line * width + term, splat(0.0))
    return across


@lean_kernel
def _fill_along(along: Floats, rates: Floats, position: float, nodes: int) -> None:
    """along[j, term, lane] = exp(rate * (position + 8 j + lane)) for the first `nodes` positions."""
    count = along.shape[1]
    for term in range(count):
        rate = splat(peek(rates, term))
        lanes, leap = exp(rate * (ramp() + splat(position))), exp(rate * splat(float(WIDTH)))
        for group in range((nodes + WIDTH - 1) // WIDTH):
            store(along, (group * count + term) * WIDTH, lanes)
            lanes = lanes * leap


@lean_kernel
def _sum_tile(
    values: Floats, across: Floats, along: Floats, top: int, node: int, group: int, spare: Floats
) -> None:
    """Eight nodes on each of four lines."""
    count, width, length = along.shape[1], across.shape[1], values.shape[2]
    a = b = c = d = splat(0.0)
    for term in range(count):
        lanes = load(along, (group * count + term) * WIDTH)
        a = a + lanes * splat(peek(across, top * width + term))
        b = b + lanes * splat(peek(across, (top + 1) * width + term))
        c = c + lanes * splat(peek(across, (top + 2) * width + term))
        d = d + lanes * splat(peek(across, (top + 3) * width + term))
    for line in range(top, min(top + _LINES, len(across) - _LINES)):
        if node + WIDTH <= length:
            store(values, line * length + node, a)
        else:
            store(spare, 0, a)
            for lane in range(length - node):
                poke(values, line * length + node + lane, peek(spare, lane))
        a, b, c = b, c, d
