"""Sums of exponentials on a grid. Each term is a product of geometric sequences, one along each axis."""

import math

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._induction.grids import Grid, grid_shape
from ql_fgt._model.payoffs import Exponentials
from ql_fgt._transform.lanes import WIDTH, load, peek, poke, splat, store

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
    across = _across(terms, first, rates, shape[0], shape[1])
    along, spare = np.empty((_CHUNK // WIDTH, count, WIDTH)), np.empty(WIDTH)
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
def grid_moments(terms: Exponentials, first: int, stop: int, grid: Grid, weights: Floats) -> Floats:
    """The transpose of `grid_sum`: each term summed over the nodes with `weights`, times 1 and times each index.

    Shape (4, terms).
    """
    slabs, rows, length = grid_shape(grid)
    count, rates = stop - first, _rates(terms, first, stop, grid["basis"])
    across, along = _across(terms, first, rates, slabs, rows), np.empty((length, count))
    for node in range(length):
        for term in range(count):
            if node % _CHUNK < 2:
                along[node, term] = math.exp(rates[term, 0] * (node - (length - 1) / 2))
            else:
                start = node - node % _CHUNK
                along[node, term] = along[node - 1, term] * along[start + 1, term] / along[start, term]
    moments, sums = np.zeros((4, count)), np.empty((2, count))
    for line in range(slabs * rows):
        sums[:] = 0.0
        for node in range(length):
            weight, position = peek(weights, line * length + node), node - (length - 1) / 2
            for term in range(count if weight != 0 else 0):
                value = weight * peek(along, node * count + term)
                poke(sums, term, peek(sums, term) + value)
                poke(sums, count + term, peek(sums, count + term) + value * position)
        for term in range(count):
            total = sums[0, term] * across[line, term]
            moments[0, term] += total
            moments[1, term] += sums[1, term] * across[line, term]
            moments[2, term] += total * (line % rows - (rows - 1) / 2)
            moments[3, term] += total * (line // rows - (slabs - 1) / 2)
    return moments


@inner_kernel
def _rates(terms: Exponentials, first: int, stop: int, basis: Floats) -> Floats:
    """How much each term's log changes from node to node along each axis, shape (terms, 3)."""
    rates = np.zeros((stop - first, 3))
    for term in range(stop - first):
        for axis in range(terms.loading.shape[1]):
            for i in range(terms.loading.shape[1]):
                rates[term, axis] -= terms.loading[first + term, i] * basis[i, axis]
    return rates


@inner_kernel
def _across(terms: Exponentials, first: int, rates: Floats, slabs: int, rows: int) -> Floats:
    """Each term's value at the middle of each line, shape (lines + 4, terms); the last rows are zero."""
    count = len(rates)
    across, ratios = np.empty((slabs * rows + _LINES, count)), np.empty(count)
    for term in range(count):
        ratios[term] = math.exp(rates[term, 1])
    for line in range(slabs * rows):
        row, slab = line % rows, line // rows
        if row % _CHUNK == 0:
            for term in range(count):
                exponent = rates[term, 1] * (row - (rows - 1) / 2) + rates[term, 2] * (slab - (slabs - 1) / 2)
                across[line, term] = terms.amount[first + term] * math.exp(
                    terms.shift[first + term] + exponent
                )
        else:
            for term in range(count):
                poke(
                    across, line * count + term, peek(across, (line - 1) * count + term) * peek(ratios, term)
                )
    for index in range(slabs * rows * count, across.size):
        poke(across, index, 0.0)
    return across


@inner_kernel
def _fill_along(along: Floats, rates: Floats, position: float, nodes: int) -> None:
    """along[j, term, lane] = exp(rate * (position + 8 j + lane)) for the first `nodes` positions."""
    count = len(rates)
    for term in range(count):
        value, ratio = math.exp(rates[term, 0] * position), math.exp(rates[term, 0])
        for lane in range(WIDTH):
            poke(along, term * WIDTH + lane, value)
            value *= ratio
        lanes, leap = load(along, term * WIDTH), splat(math.exp(rates[term, 0] * WIDTH))
        for group in range(1, (nodes + WIDTH - 1) // WIDTH):
            lanes = lanes * leap
            store(along, (group * count + term) * WIDTH, lanes)


@inner_kernel
def _sum_tile(
    values: Floats, across: Floats, along: Floats, top: int, node: int, group: int, spare: Floats
) -> None:
    """Eight nodes on each of four lines."""
    count, length = across.shape[1], values.shape[2]
    a = b = c = d = splat(0.0)
    for term in range(count):
        lanes = load(along, (group * count + term) * WIDTH)
        a = a + lanes * splat(peek(across, top * count + term))
        b = b + lanes * splat(peek(across, (top + 1) * count + term))
        c = c + lanes * splat(peek(across, (top + 2) * count + term))
        d = d + lanes * splat(peek(across, (top + 3) * count + term))
    for line in range(top, min(top + _LINES, len(across) - _LINES)):
        if node + WIDTH <= length:
            store(values, line * length + node, a)
        else:
            store(spare, 0, a)
            for lane in range(length - node):
                poke(values, line * length + node + lane, peek(spare, lane))
        a, b, c = b, c, d
