"""A coupon's values on many nodes, computed from the polynomial expansion of its rate, and their adjoint."""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel, lean_kernel
from ql_fgt._base.simd import WIDTH, load, peek, poke, ramp, splat, store
from ql_fgt._model.contract import LINEAR, Parts
from ql_fgt._model.coupons.line_integrals import MOST_ROOTS, Line, add_part_slopes, intrinsic, part_value


class Nodes(NamedTuple):
    """Rows of equally spaced states, in coordinates w that are standard normal. A scattered state is a row of one."""

    to_state: Floats  # (factors, factors) the state is to_state @ w
    starts: Floats  # (rows, 3) w at each row's node 0, padded with zeros
    step: float  # This is the change in w[0] from one node to the next.
    spans: Ints  # (rows, 2) the range of nodes in use on each row


class RateFields(NamedTuple):
    """The rate's expansion. Each field is a polynomial in the present state w.

    The fields are the rate's Hermite coefficients on each line through the noise. The last field is the rate's mean.
    """

    powers: Floats  # (n2, n1, n0, fields) coefficients of w[2]^a w[1]^b w[0]^c; fields are padded to whole vectors
    line_weights: Floats  # (lines,)
    size: int  # Each line has this many coefficients.
    cutoff: float  # as in `Line`
    last_step: float  # as in `Line`
    reach: float  # Within the cutoff, the rate is no farther than this from its mean.
    log_bond: Floats  # (4,) the deflated bond is exp(log_bond . (1, w))


class NodeGradients(NamedTuple):
    """The gradient of a weighted sum of the nodes' values."""

    powers: Floats
    log_bond: Floats
    weight: Floats
    strike: Floats


@inner_kernel
def add_node_values(values: Floats, scale: float, parts: Parts, fields: RateFields, nodes: Nodes) -> None:
    """Add `scale` times the coupon's deflated value to `values`, which has a row for each row of nodes."""
    length, width = values.size // len(nodes.spans), fields.powers.shape[3]
    along, means = np.empty((fields.powers.shape[2], width)), np.empty(length + WIDTH)
    numbers, roots = np.empty(width), np.empty(MOST_ROOTS)
    bond_ratio = math.exp(fields.log_bond[1] * nodes.step)
    for row in range(len(nodes.spans)):
        low, high = nodes.spans[row, 0], nodes.spans[row, 1]
        if low == high:
            continue
        bond = scale * _start_row(along, means, fields, nodes, row)
        for node in range(low, high):
            mean, total, is_filled = peek(means, node), 0.0, False
            for part in range(len(parts.kind)):
                kind, strike = parts.kind[part], peek(parts.strike, part)
                if kind == LINEAR or not abs(mean - strike) < fields.reach:
                    total += peek(parts.weight, part) * intrinsic(kind, mean - strike)[0]
                    continue
                if not is_filled:
                    is_filled = _fill_numbers(numbers, along, nodes.starts[row, 0] + node * nodes.step)
                total += peek(parts.weight, part) * _expected_payoff(kind, strike, numbers, fields, roots)
            poke(values, row * length + node, peek(values, row * length + node) + bond * total)
            bond *= bond_ratio


@kernel
def node_gradients(
    prices: Floats, scale: float, parts: Parts, fields: RateFields, nodes: Nodes
) -> NodeGradients:
    """Return the gradient of  scale * sum(prices * values).  This is the adjoint of `add_node_values`."""
    length, width, count = prices.size // len(nodes.spans), fields.powers.shape[3], len(parts.kind)
    sums = NodeGradients(np.zeros(fields.powers.shape), np.zeros(4), np.zeros(count), np.zeros(count))
    along, by_along = np.empty((fields.powers.shape[2], width)), np.zeros((fields.powers.shape[2], width))
    means, numbers, slopes, roots = (
        np.empty(length + WIDTH),
        np.empty(width),
        np.zeros(width),
        np.empty(MOST_ROOTS),
    )
    bond_ratio = math.exp(fields.log_bond[1] * nodes.step)
    for row in range(len(nodes.spans)):
        low, high = nodes.spans[row, 0], nodes.spans[row, 1]
        if low == high:
            continue
        bond = scale * _start_row(along, means, fields, nodes, row)
        for node in range(low, high):
            price, bond = bond * peek(prices, row * length + node), bond * bond_ratio
            if price != 0:
                w = nodes.starts[row, 0] + node * nodes.step
                total = _add_node(
                    sums, by_along, price, w, peek(means, node), parts, fields, along, numbers, slopes, roots
                )
                for axis, position in enumerate((1.0, w, nodes.starts[row, 1], nodes.starts[row, 2])):
                    sums.log_bond[axis] += total * position
        _spread_row(sums.powers, by_along, nodes.starts[row, 1], nodes.starts[row, 2])
    return sums


@lean_kernel
def _add_node(
    sums: NodeGradients,
    by_along: Floats,
    price: float,
    w: float,
    mean: float,
    parts: Parts,
    fields: RateFields,
    along: Floats,
    numbers: Floats,
    slopes: Floats,
    roots: Floats,
) -> float:
    """Add one node's derivatives, and return its value times its price. `slopes` is zero before and after."""
    total, by_mean, is_filled = 0.0, 0.0, False
    for part in range(len(parts.kind)):
        kind, strike, scale = parts.kind[part], parts.strike[part], price * parts.weight[part]
        if kind == LINEAR or not abs(mean - strike) < fields.reach:
            value, slope = intrinsic(kind, mean - strike)
            by_mean += scale * slope
            sums.strike[part] -= scale * slope
        else:
            is_filled = is_filled or _fill_numbers(numbers, along, w)
            value = _expected_payoff(kind, strike, numbers, fields, roots)
            for number in range(len(fields.line_weights)):
                line, share = _line(numbers, fields, number), scale * fields.line_weights[number]
                sums.strike[part] -= add_part_slopes(slopes, share, line, kind, strike, roots)
        sums.weight[part] += price * value
        total += scale * value
    width, monomial = len(slopes), 1.0
    for power in range(len(by_along)):
        for first in range(0, width if is_filled else 0, WIDTH):
            place = power * width + first
            store(by_along, place, load(by_along, place) + load(slopes, first) * splat(monomial))
        by_along[power, width - 1] += by_mean * monomial
        monomial *= w
    for first in range(0, width if is_filled else 0, WIDTH):
        store(slopes, first, splat(0.0))
    return total


@lean_kernel
def _expected_payoff(kind: int, strike: float, numbers: Floats, fields: RateFields, roots: Floats) -> float:
    """Return the expected payment of a part whose strike is within reach, as a weighted sum over the lines."""
    value = 0.0
    for number in range(len(fields.line_weights)):
        value += peek(fields.line_weights, number) * part_value(
            _line(numbers, fields, number), kind, strike, roots
        )
    return value


@lean_kernel
def _line(numbers: Floats, fields: RateFields, number: int) -> Line:
    """Return the rate's polynomial on line `number`, whose coefficients are a slice of `numbers`."""
    return Line(numbers, number * fields.size, fields.size, fields.cutoff, fields.last_step)


@lean_kernel
def _start_row(along: Floats, means: Floats, fields: RateFields, nodes: Nodes, row: int) -> float:
    """Fill in the fields as polynomials along a row, and the mean rate at the row's nodes.

    Return the deflated bond price at the row's first node.
    """
    slabs, rows, powers, width = fields.powers.shape
    start, second, third = nodes.starts[row, 0], nodes.starts[row, 1], nodes.starts[row, 2]
    for place in range(0, powers * width, WIDTH):
        total = splat(0.0)
        for slab in range(slabs - 1, -1, -1):
            inner = splat(0.0)
            for power in range(rows - 1, -1, -1):
                inner = inner * splat(second) + load(
                    fields.powers, (slab * rows + power) * powers * width + place
                )
            total = total * splat(third) + inner
        store(along, place, total)
    low, high = nodes.spans[row, 0], nodes.spans[row, 1]
    for node in range(low, high, WIDTH):
        w, total = splat(start) + (ramp() + splat(float(node))) * splat(nodes.step), splat(0.0)
        for power in range(powers, 0, -1):
            total = total * w + splat(peek(along, power * width - 1))
        store(means, node, total)
    logs = fields.log_bond
    return math.exp(logs[0] + logs[1] * (start + low * nodes.step) + logs[2] * second + logs[3] * third)


@lean_kernel
def _spread_row(by_powers: Floats, by_along: Floats, second: float, third: float) -> None:
    """Add to `by_powers` the adjoint of `_start_row`'s evaluation of `along`, and reset `by_along` to zero."""
    slabs, rows, powers, width = by_powers.shape
    for place in range(0, powers * width, WIDTH):
        outer = load(by_along, place)
        for slab in range(slabs):
            inner = outer
            for power in range(rows):
                index = (slab * rows + power) * powers * width + place
                store(by_powers, index, load(by_powers, index) + inner)
                inner = inner * splat(second)
            outer = outer * splat(third)
        store(by_along, place, splat(0.0))


@lean_kernel
def _fill_numbers(numbers: Floats, along: Floats, w: float) -> bool:
    """Evaluate every field at the node w into `numbers`, by Horner's rule, and return True."""
    for first in range(0, len(numbers), WIDTH):
        total = splat(0.0)
        for power in range(len(along) - 1, -1, -1):
            total = total * splat(w) + load(along, power * len(numbers) + first)
        store(numbers, first, total)
    return True
