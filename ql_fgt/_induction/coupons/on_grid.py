"""Coupons' values on a grid, and the transpose of that.

A rate that is set on the grid's date, or very soon after it, leaves a kink or a jump that is finer than any grid. So it
is given extra noise, up to a width that the grid resolves. With f(v) the value under the extra variance v,

    f(0) = 4 f(v) - 6 f(2 v) + 4 f(3 v) - f(4 v) + O(v^4)

under any smooth integral, by Richardson's extrapolation. A lower order is left only where an exercise boundary meets
the kink, and `outline` chooses the width for that.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._induction.coupons.schedule import Entry
from ql_fgt._induction.grid.grids import Grid, grid_shape
from ql_fgt._model.coupons.expansion import CouponGradient, Expansion
from ql_fgt._model.coupons.nodes import Nodes
from ql_fgt._model.coupons.outlook import Outlook

_RICHARDSON = (4.0, -6.0, 4.0, -1.0)


def add_entries(values: Floats, entries: Sequence[Entry], grid: Grid, spans: Ints) -> None:
    """Add the entries' deflated values at the nodes inside the ellipse."""
    nodes = _nodes(grid, spans)
    for entry in entries:
        for scale, outlook in _smoothed(entry, nodes, grid["smoothing"]):
            Expansion(entry.coupon, outlook, nodes.to_state, grid["precision"]).add_values(
                values, nodes, scale
            )


def entry_gradients(
    prices: Floats, entries: Sequence[Entry], grid: Grid, spans: Ints
) -> Iterator[tuple[Entry, CouponGradient]]:
    """The gradient of the sum of prices times the entries' values, in one or more shares for each entry."""
    nodes = _nodes(grid, spans)
    for entry in entries:
        for scale, outlook in _smoothed(entry, nodes, grid["smoothing"]):
            expansion = Expansion(entry.coupon, outlook, nodes.to_state, grid["precision"], for_gradient=True)
            yield entry, expansion.gradient(prices, nodes, scale)


def _nodes(grid: Grid, spans: Ints) -> Nodes:
    """In the grid's standard coordinates, of which only the first changes along its lines."""
    (slabs, rows, length), factors = grid_shape(grid), grid["factors"]
    standard, starts = grid["standard"][:factors, :factors], np.zeros((slabs * rows, 3))
    slab, row = np.divmod(np.arange(slabs * rows), rows)
    indices = np.column_stack([np.zeros(len(row)), row, slab]) - (np.array([length, rows, slabs]) - 1) / 2
    starts[:, :factors] = indices[:, :factors] @ standard.T
    return Nodes(
        grid["basis"][:factors, :factors] @ np.linalg.inv(standard), starts, float(standard[0, 0]), spans
    )


def _smoothed(entry: Entry, nodes: Nodes, width: float) -> list[tuple[float, Outlook]]:
    """Outlooks with their weights, whose noise moves the rate by at least `width` of the state's own deviation."""
    outlook, gradient = entry.outlook, entry.gradient
    axes = nodes.to_state.T * outlook.decay
    slopes = axes @ gradient
    variance = slopes @ slopes
    missing = width**2 * variance - gradient @ outlook.noise @ gradient
    if not (missing > 0 and variance > 0 and entry.coupon.parts.kind.any()):
        return [(entry.sign, outlook)]
    direction = slopes @ axes / variance  # the likeliest move of the state that raises the rate by 1
    extra = missing * np.outer(direction, direction)
    return [
        (entry.sign * weight, outlook._replace(noise=outlook.noise + times * extra))
        for times, weight in enumerate(_RICHARDSON, 1)
    ]
