"""Payoffs with caplets, on a grid."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel, lean_kernel
from ql_fgt._base.simd import peek, poke
from ql_fgt._induction.backward import Piece
from ql_fgt._induction.grid.chain import Chain
from ql_fgt._induction.grid.grids import Grid, grid_shape
from ql_fgt._induction.grid.outline import Outline, linear_outline
from ql_fgt._induction.grid.sums import grid_sum
from ql_fgt._model.payoffs import Exponentials, Payoffs

_TABLE_REACH, _TABLE_STEPS = 8.5, 64  # the normal distribution is tabulated at this many points for each unit


def option_outline(payoffs: Payoffs, owners: Ints, date_offsets: Ints, chain: Chain) -> Outline:
    """The outline with each caplet counted as half a forward, and the sharpest one's curvature resolved."""
    parts = (payoffs.linear, payoffs.forward, payoffs.strike)
    half = payoffs.weight * payoffs.side / 2
    rights = np.concatenate([np.repeat(np.arange(date_offsets[-1]), np.diff(part.offsets)) for part in parts])
    order = np.argsort(rights, kind="stable")
    merged = Exponentials(
        parts[0].offsets + 2 * parts[1].offsets,
        np.concatenate([parts[0].amount, half * parts[1].amount, -half * parts[2].amount])[order],
        np.concatenate([part.shift for part in parts])[order],
        np.concatenate([part.loading for part in parts])[order],
    )
    outline = linear_outline(merged, owners, date_offsets, chain)
    normals = payoffs.forward.loading - payoffs.strike.loading
    kink_normals = np.zeros((len(chain.decay), 1, normals.shape[1]))
    amplitude = outline.amplitude
    for date, (first, stop) in enumerate(itertools.pairwise(payoffs.forward.offsets[date_offsets])):
        normal, deviation = normals[first:stop], payoffs.deviation[first:stop]
        spread = np.sqrt(np.abs(np.einsum("ri,ij,rj->r", normal, chain.state[date], normal)))
        amplitude = max(amplitude, np.abs(payoffs.weight[first:stop]) @ (spread + deviation))
        smooth = deviation > 0
        if smooth.any():
            sharpest = np.flatnonzero(smooth)[np.argmax(spread[smooth] / deviation[smooth])]
            outline.sharpness[date] = np.outer(normal[sharpest], normal[sharpest]) / deviation[sharpest] ** 2
        if not smooth.all():
            kink_normals[date] = normal[~smooth][0] * np.sign(
                outline.normals[date].sum(axis=0) @ normal[0] or 1
            )
    return outline._replace(
        normals=np.concatenate([outline.normals, kink_normals], axis=1), amplitude=amplitude
    )


def option_pieces(payoffs: Payoffs, right: int, owner: int, grid: Grid, spans: Ints) -> Iterator[Piece]:
    """A caplet whose rate is set by the exercise date is a kink: one piece for each choice of those in the money."""
    linear, (first, stop) = payoffs.linear, payoffs.forward.offsets[right : right + 2]
    smooth = grid_sum(linear, linear.offsets[right], linear.offsets[right + 1], grid, spans)
    kinks = [row for row in range(first, stop) if payoffs.deviation[row] == 0]
    for row in range(first, stop):
        if row not in kinks:
            _add_option(smooth, payoffs, row, *_line_exponents(payoffs, row, grid), spans)
    for in_the_money, extent in _cells(payoffs, kinks, grid, len(spans)):
        payoff = smooth.copy()
        for row in in_the_money:
            _add_option(payoff, payoffs, row, *_line_exponents(payoffs, row, grid), spans)
        yield Piece(right, owner, payoff, extent, in_the_money)


def _cells(
    payoffs: Payoffs, kinks: list[int], grid: Grid, lines: int
) -> list[tuple[tuple[int, ...], Floats]]:
    """The parts that the kinks cut a grid into: the rows in the money on each, and its extent on each line."""
    cells: list[tuple[tuple[int, ...], Floats]] = [((), np.tile([-math.inf, math.inf], (lines, 1)))]
    for row in kinks:
        sides = ((row,), payoffs.side[row]), ((), -payoffs.side[row])
        halves = [
            (rows + paying, _restricted(extent, sign, payoffs, row, grid))
            for rows, extent in cells
            for paying, sign in sides
        ]
        cells = [(rows, extent) for rows, extent in halves if (extent[:, 0] < extent[:, 1]).any()]
    return cells


def _line_exponents(payoffs: Payoffs, row: int, grid: Grid) -> tuple[Floats, Floats]:
    """The logs of a caplet's forward and strike at each line's node 0, shape (2, lines), and their rates along it."""
    slabs, rows, length = grid_shape(grid)
    terms = (payoffs.forward, payoffs.strike)
    rates = -np.array([term.loading[row] for term in terms]) @ grid["basis"][: grid["factors"]]
    slab, across = np.divmod(np.arange(slabs * rows), rows)
    starts = (
        np.array([math.log(term.amount[row]) + term.shift[row] for term in terms])
        - rates[:, 0] * (length - 1) / 2
    )
    starts = starts[:, None] + rates[:, 1:] @ np.array([across - (rows - 1) / 2, slab - (slabs - 1) / 2])
    return starts, rates[:, 0].copy()


def _restricted(extent: Floats, sign: float, payoffs: Payoffs, row: int, grid: Grid) -> Floats:
    """Each line's extent, narrowed to where sign * log(forward / strike) is positive."""
    starts, rates = _line_exponents(payoffs, row, grid)
    rate = float(rates[0] - rates[1]) or 1e-100
    length = grid_shape(grid)[2]
    crossing = (starts[1] - starts[0]) / rate
    crossing = np.where(crossing < 0, -math.inf, np.where(crossing > length - 1, math.inf, crossing))
    low, high = extent.T
    return np.column_stack(
        (np.maximum(low, crossing), high) if sign * rate > 0 else (low, np.minimum(high, crossing))
    )


def _normal_table() -> Floats:
    """The normal distribution's first six Taylor coefficients at each point of the table, shape (points, 6)."""
    x = np.arange(-_TABLE_REACH * _TABLE_STEPS, _TABLE_REACH * _TABLE_STEPS + 1) / _TABLE_STEPS
    density = np.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    hermite = [
        np.ones_like(x),
        -x / 2,
        (x * x - 1) / 6,
        x * (3 - x * x) / 24,
        (x * x * (x * x - 6) + 3) / 120,
    ]
    return np.column_stack([[math.erfc(-point / math.sqrt(2)) / 2 for point in x], *(density * hermite)])


_NORMAL_TABLE = _normal_table()


@lean_kernel
def _tabulated_cdf(x: float) -> float:
    """The normal distribution to 1e-15 absolute, several times faster than erfc."""
    x = min(max(x, -_TABLE_REACH), _TABLE_REACH) + _TABLE_REACH
    point = int(x * _TABLE_STEPS + 0.5)
    gap, value = x - point / _TABLE_STEPS, 0.0
    for power in range(5, -1, -1):
        value = value * gap + peek(_NORMAL_TABLE, 6 * point + power)
    return value


@kernel
def _add_option(
    values: Floats, payoffs: Payoffs, row: int, starts: Floats, rates: Floats, spans: Ints
) -> None:
    """values += weight * Black inside the ellipse; for a deviation of 0, weight * side * (forward - strike)."""
    side, deviation, length = payoffs.side[row], payoffs.deviation[row], values.shape[2]
    weight, forward_ratio, strike_ratio = payoffs.weight[row] * side, math.exp(rates[0]), math.exp(rates[1])
    for line in range(len(spans)):
        low = spans[line, 0]
        forward, strike = (
            math.exp(starts[0, line] + rates[0] * low),
            math.exp(starts[1, line] + rates[1] * low),
        )
        start = side * ((starts[0, line] - starts[1, line]) / deviation + deviation / 2)
        rate = side * (rates[0] - rates[1]) / deviation
        for node in range(low, spans[line, 1]):
            value = forward - strike
            if deviation > 0:
                upper = start + rate * node
                value = forward * _tabulated_cdf(upper) - strike * _tabulated_cdf(upper - side * deviation)
            poke(values, line * length + node, peek(values, line * length + node) + weight * value)
            forward, strike = forward * forward_ratio, strike * strike_ratio
