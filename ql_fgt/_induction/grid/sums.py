"""Sums of exponentials on a grid. Each term is a product of geometric sequences, one along each axis."""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel, lean_kernel
from ql_fgt._base.matrices import applied, as_matrix, as_vector, scaled, transposed
from ql_fgt._base.simd import WIDTH, Simd, exp, load, peek, poke, ramp, splat, store
from ql_fgt._induction.grid.grids import Grid, grid_shape
from ql_fgt._model.payoffs import Exponentials
from ql_fgt._transform.lattice.row_transforms import row_supports

_LINES = 4  # This many lines are summed together, to reuse each load of the sequences along the lines.
_CHUNK = 256  # The geometric sequences restart after this many nodes, which bounds memory and rounding.
# If a term's exponent changes by more than this across half the box, its power series cancels too much.
_STEEPEST_SERIES = 3.0


class _Rates(NamedTuple):
    """Terms  amount * exp(shift + along * i0 + by_row * i1 + by_slab * i2),  padded with zeros to a multiple of 8."""

    amount: Floats
    shift: Floats
    along: Floats
    by_row: Floats
    by_slab: Floats


@kernel
def grid_sum(terms: Exponentials, first: int, stop: int, grid: Grid, spans: Ints) -> Floats:
    """Return the sum of rows first:stop of `terms` at the nodes inside the ellipse. Other nodes are left undefined.

    values[line, node] = sum over terms of across[line, term] * along[term, node], a matrix product. With many
    terms, each is expanded in powers of the line's position, and the sum is over those powers instead.
    """
    shape = grid_shape(grid)
    length, lines, count = shape[2], shape[0] * shape[1], stop - first
    rates = _rates(terms, first, stop, grid["basis"])
    powers = _powers_needed(rates, count, shape[0], shape[1])
    across = _monomials(lines, powers) if powers else _across(rates, shape[0], shape[1])
    along, spare = np.empty(((min(length, _CHUNK) + WIDTH - 1) // WIDTH, count, WIDTH)), np.empty(WIDTH)
    values = np.empty(shape)
    for start in range(0, length, _CHUNK):
        end = min(start + _CHUNK, length)
        _fill_along(along, rates, start - (length - 1) / 2, end - start)
        factors = _by_power(along, rates, powers, lines, spare) if powers else along
        for top in range(0, lines, _LINES):
            low, high = _joint_span(spans, top, top + _LINES)
            for node in range(max(low, start) // WIDTH * WIDTH, min(high, end), WIDTH):
                _sum_tile(values, across, factors, top, node, (node - start) // WIDTH, spare)
    return values


@kernel
def add_moments(
    totals: Floats,
    by_state: Floats,
    terms: Exponentials,
    first: int,
    stop: int,
    grid: Grid,
    weights: Floats,
) -> None:
    """Add each term's weighted sum over the grid to `totals`, and that of term * state to `by_state`.

    Each term has an amount of 1 here. This is the adjoint of `grid_sum`.
    """
    slabs, rows, length = grid_shape(grid)
    spans = row_supports(weights.reshape(slabs * rows, length))
    rates = _rates(terms, first, stop, grid["basis"])
    for term in range(stop - first):
        rates.amount[term] = 1.0
    width, across = len(rates.amount), _across(rates, slabs, rows)
    moments, along = np.zeros((4, width)), np.empty((length, 2, WIDTH))
    low, high = _joint_span(spans, 0, len(spans))
    for term in range(0, width, WIDTH):
        _fill_by_node(along, load(rates.along, term), low, high)
        for top in range(0, slabs * rows, 2):
            sums = _line_sums(weights, along, spans, top)
            for line in range(top, min(top + 2, slabs * rows)):
                total, moment = sums[2 * (line - top)], sums[2 * (line - top) + 1]
                middle = load(across, line * width + term)
                row, slab = splat(line % rows - (rows - 1) / 2), splat(line // rows - (slabs - 1) / 2)
                for index, part in enumerate((total, moment, total * row, total * slab)):
                    store(moments, index * width + term, load(moments, index * width + term) + part * middle)
    # `moments` holds the sum of each term, and the sums of the term times each node index.
    for term in range(stop - first):
        totals[first + term] += moments[0, term]
        for i in range(by_state.shape[1]):
            for axis in range(3):
                by_state[first + term, i] += grid["basis"][i, axis] * moments[1 + axis, term]


@lean_kernel
def _joint_span(spans: Ints, top: int, stop: int) -> tuple[int, int]:
    """Return the range of nodes that covers the spans of lines top:stop, or (0, 0) if they have none."""
    low = high = 0
    for line in range(top, min(stop, len(spans))):
        if spans[line, 0] < spans[line, 1]:
            low, high = min(low, spans[line, 0]) if high else spans[line, 0], max(high, spans[line, 1])
    return low, high


@lean_kernel
def _fill_by_node(along: Floats, rate: Simd, low: int, high: int) -> None:
    """Set along[node] = exp(rate * i) * (1, i) for eight rates, with i the node's index from the middle of its line."""
    value, ratio = splat(0.0), exp(rate)
    for node in range(low, high):
        index = splat(node - (len(along) - 1) / 2)
        value = value * ratio if (node - low) % _CHUNK else exp(rate * index)
        store(along, 2 * node * WIDTH, value)
        store(along, (2 * node + 1) * WIDTH, value * index)


@lean_kernel
def _line_sums(weights: Floats, along: Floats, spans: Ints, top: int) -> tuple[Simd, Simd, Simd, Simd]:
    """Return weights[line] @ along for line `top` and the next. The processor can overlap the two lines' sums."""
    (low, high), other = _joint_span(spans, top, top + 2), min(top + 1, len(spans) - 1)
    a = b = c = d = splat(0.0)
    for node in range(low, high):
        value, moment = load(along, 2 * node * WIDTH), load(along, (2 * node + 1) * WIDTH)
        one, two = (
            splat(peek(weights, top * len(along) + node)),
            splat(peek(weights, other * len(along) + node)),
        )
        a, b, c, d = a + value * one, b + moment * one, c + value * two, d + moment * two
    return a, b, c, d


@inner_kernel
def _rates(terms: Exponentials, first: int, stop: int, basis: Floats) -> _Rates:
    """Return rows first:stop of `terms`, with their exponents written in a grid's node indices."""
    room = np.zeros((5, (stop - first + WIDTH - 1) // WIDTH * WIDTH))
    amount, shift, along, by_row, by_slab = room[0], room[1], room[2], room[3], room[4]
    axes = transposed(as_matrix(basis, 0.0))
    for term in range(stop - first):
        amount[term], shift[term] = terms.amount[first + term], terms.shift[first + term]
        along[term], by_row[term], by_slab[term] = scaled(
            -1.0, applied(axes, as_vector(terms.loading[first + term]))
        )
    return _Rates(amount, shift, along, by_row, by_slab)


@inner_kernel
def _across(rates: _Rates, slabs: int, rows: int) -> Floats:
    """Return each term's value at the middle of each line, shape (lines + 4, padded terms). The last rows are zero."""
    width = len(rates.amount)
    across = np.empty((slabs * rows + _LINES, width))
    for term in range(0, width, WIDTH):
        rate, value = load(rates.by_row, term), splat(0.0)
        ratio = exp(rate)
        for slab in range(slabs):
            middle = load(rates.shift, term) + load(rates.by_slab, term) * splat(slab - (slabs - 1) / 2)
            for row in range(rows):
                if row % _CHUNK == 0:
                    value = load(rates.amount, term) * exp(middle + rate * splat(row - (rows - 1) / 2))
                store(across, (slab * rows + row) * width + term, value)
                value = value * ratio
        for line in range(slabs * rows, len(across)):
            store(across, line * width + term, splat(0.0))
    return across


@lean_kernel
def _powers_needed(rates: _Rates, count: int, slabs: int, rows: int) -> int:
    """Return how many powers give every term across the lines to rounding, or 0 if summing the terms costs no more."""
    steepest = 0.0
    for term in range(count):
        steepest = max(steepest, abs(rates.by_row[term]) * rows / 2)
    if slabs > 1 or not steepest <= _STEEPEST_SERIES:
        return 0
    powers, remainder = 0, 1.0
    while remainder > 1e-17:
        powers += 1
        remainder *= steepest / powers
    return powers if powers * (1 + 3 * count / rows) < count else 0


@inner_kernel
def _monomials(lines: int, powers: int) -> Floats:
    """Return s^p / p! for each line and each power p, shape (lines + 4, powers).

    Here s is the line's position, scaled to (-1, 1).
    """
    monomials = np.zeros((lines + _LINES, powers))
    for line in range(lines):
        value = 1.0
        for power in range(powers):
            monomials[line, power] = value
            value *= (2 * line + 1 - lines) / (lines * (power + 1))
    return monomials


@inner_kernel
def _by_power(along: Floats, rates: _Rates, powers: int, lines: int, spare: Floats) -> Floats:
    """Return the coefficients of `_monomials` at the nodes of `along`, shape (groups, powers, 8)."""
    groups, count, _ = along.shape
    weights, sums = np.zeros((powers + _LINES, count)), np.empty((groups, powers, WIDTH))
    for term in range(count):
        weight = rates.amount[term] * math.exp(rates.shift[term])
        for power in range(powers):
            weights[power, term] = weight
            weight *= rates.by_row[term] * lines / 2
    first_node = len(sums[:0])  # This is always 0. Given the literal, numba would compile `_sum_tile` twice.
    for group in range(groups):
        for top in range(0, powers, _LINES):
            _sum_tile(sums[group : group + 1], weights, along, top, first_node, group, spare)
    return sums


@lean_kernel
def _fill_along(along: Floats, rates: _Rates, position: float, nodes: int) -> None:
    """Set along[j, term, lane] = exp(rate * (position + 8 j + lane)) for the first `nodes` positions."""
    count = along.shape[1]
    for term in range(count):
        rate = splat(peek(rates.along, term))
        values, ratio = exp(rate * (ramp() + splat(position))), exp(rate * splat(float(WIDTH)))
        for group in range((nodes + WIDTH - 1) // WIDTH):
            store(along, (group * count + term) * WIDTH, values)
            values = values * ratio


@lean_kernel
def _sum_tile(
    values: Floats, across: Floats, along: Floats, top: int, node: int, group: int, spare: Floats
) -> None:
    """Set one tile of values = across @ along, which is eight nodes on each of four lines."""
    count, width, length = along.shape[1], across.shape[1], values.shape[2]
    a = b = c = d = splat(0.0)
    for term in range(count):
        nodes = load(along, (group * count + term) * WIDTH)
        a = a + nodes * splat(peek(across, top * width + term))
        b = b + nodes * splat(peek(across, (top + 1) * width + term))
        c = c + nodes * splat(peek(across, (top + 2) * width + term))
        d = d + nodes * splat(peek(across, (top + 3) * width + term))
    for line in range(top, min(top + _LINES, len(across) - _LINES)):
        if node + WIDTH <= length:
            store(values, line * length + node, a)
        else:
            store(spare, 0, a)
            for lane in range(length - node):
                poke(values, line * length + node + lane, peek(spare, lane))
        a, b, c = b, c, d
