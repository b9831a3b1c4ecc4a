"""Payoffs with caplets, on a grid. Along a line the logs of a caplet's forward and strike are both straight."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel
from ql_fgt._base.simd import peek, poke
from ql_fgt._induction.backward import Piece
from ql_fgt._induction.grid.chain import Chain
from ql_fgt._induction.grid.grids import Grid, grid_shape
from ql_fgt._induction.grid.outline import Outline, linear_outline
from ql_fgt._induction.grid.sums import grid_sum
from ql_fgt._model.black import black_d1, black_slopes
from ql_fgt._model.payoffs import Exponentials, Payoffs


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
        left_out = np.abs(payoffs.forward.amount[first:stop] - payoffs.strike.amount[first:stop]) / 2
        amplitude = max(amplitude, np.abs(payoffs.weight[first:stop]) @ (spread + deviation + left_out))
        smooth = deviation > 0
        if smooth.any():
            sharpest = np.flatnonzero(smooth)[np.argmax(spread[smooth] / deviation[smooth])]
            outline.sharpness[date] = np.outer(normal[sharpest], normal[sharpest]) / deviation[sharpest] ** 2
        if not smooth.all():
            facing = np.sign(outline.normals[date].sum(axis=0) @ normal[0] or 1)
            kink_normals[date] = (
                facing * np.abs(payoffs.weight[first:stop][~smooth]).sum() * normal[~smooth][0]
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
            _add_option(smooth, payoffs, row, *_line_logs(payoffs, row, grid), spans)
    for in_the_money, extent in _cells(payoffs, kinks, grid, len(spans)):
        payoff = smooth.copy()
        for row in in_the_money:
            _add_option(payoff, payoffs, row, *_line_logs(payoffs, row, grid), spans)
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


def _line_logs(payoffs: Payoffs, row: int, grid: Grid) -> tuple[Floats, Floats]:
    """The logs of a caplet's forward and strike at each line's node 0, shape (2, lines), and their rates along it."""
    slabs, rows, length = grid_shape(grid)
    terms = (payoffs.forward, payoffs.strike)
    rates = -np.array([term.loading[row] for term in terms]) @ grid["basis"][: grid["factors"]]
    slab, across = np.divmod(np.arange(slabs * rows), rows)
    centres = np.array([math.log(term.amount[row]) + term.shift[row] for term in terms])
    starts = rates[:, 1:] @ np.array([across - (rows - 1) / 2, slab - (slabs - 1) / 2])
    return starts + (centres - rates[:, 0] * (length - 1) / 2)[:, None], rates[:, 0].copy()


def _restricted(extent: Floats, sign: float, payoffs: Payoffs, row: int, grid: Grid) -> Floats:
    """Each line's extent, narrowed to where sign * log(forward / strike) is positive."""
    (forward_starts, strike_starts), (forward_rate, strike_rate) = _line_logs(payoffs, row, grid)
    rate = float(forward_rate - strike_rate) or 1e-100
    length = grid_shape(grid)[2]
    crossing = (strike_starts - forward_starts) / rate
    crossing = np.where(crossing < 0, -math.inf, np.where(crossing > length - 1, math.inf, crossing))
    low, high = extent.T
    return np.column_stack(
        (np.maximum(low, crossing), high) if sign * rate > 0 else (low, np.minimum(high, crossing))
    )


@kernel
def _add_option(
    values: Floats, payoffs: Payoffs, row: int, starts: Floats, rates: Floats, spans: Ints
) -> None:
    """values += weight * Black inside the ellipse; for a deviation of 0, weight * side * (forward - strike)."""
    side, deviation, weight = payoffs.side[row], payoffs.deviation[row], payoffs.weight[row]
    (forward_starts, strike_starts), (forward_rate, strike_rate) = starts, rates
    forward_ratio, strike_ratio = math.exp(forward_rate), math.exp(strike_rate)
    d1_rate = (forward_rate - strike_rate) / deviation
    for line in range(len(spans)):
        low, high = spans[line, 0], spans[line, 1]
        forward = math.exp(forward_starts[line] + forward_rate * low)
        strike = math.exp(strike_starts[line] + strike_rate * low)
        d1_start = black_d1(forward_starts[line] - strike_starts[line], deviation)
        for node in range(low, high):
            by_forward, by_strike = side, -side
            if deviation > 0:
                by_forward, by_strike = black_slopes(side, d1_start + d1_rate * node, deviation, True)
            place = line * values.shape[2] + node
            poke(values, place, peek(values, place) + weight * (forward * by_forward + strike * by_strike))
            forward, strike = forward * forward_ratio, strike * strike_ratio
