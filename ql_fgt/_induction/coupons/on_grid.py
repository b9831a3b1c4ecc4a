"""Coupons' values on a grid, and the transpose of that.

A rate that is set on the grid's date, or very soon after it, leaves a kink or a jump that is finer than any grid. So it
is given extra noise, up to a width that the grid resolves. With f(v) the value under the extra variance v,

    f(0) = 4 f(v) - 6 f(2 v) + 4 f(3 v) - f(4 v) + O(v^4)

under any smooth integral, by Richardson's extrapolation. A lower order is left only where an exercise boundary meets
the kink, and `ridges` chooses the width for that.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import brief_kernel
from ql_fgt._base.matrices import (
    Vector,
    applied,
    as_matrix,
    as_vector,
    diagonal,
    dot,
    dots,
    lower_inverse,
    outer,
    product,
    put,
    quadratic,
    scaled,
    transposed,
)
from ql_fgt._induction.coupons.schedule import Entry
from ql_fgt._induction.grid.grids import Grid, grid_shape
from ql_fgt._model.coupons.expansion import CouponGradient, add_values, gradient
from ql_fgt._model.coupons.nodes import Nodes
from ql_fgt._model.coupons.state_law import StateLaw

_RICHARDSON = (4.0, -6.0, 4.0, -1.0)


def add_entries(values: Floats, entries: Sequence[Entry], grid: Grid, spans: Ints) -> None:
    """Add the entries' deflated values at the nodes inside the ellipse."""
    nodes = _nodes(grid, spans)
    for entry in entries:
        for scale, state_law in _smoothed(entry, nodes, float(grid["smoothing"])):
            add_values(values, entry.coupon, state_law, nodes, float(grid["precision"]), scale)


def entry_gradients(
    prices: Floats, entries: Sequence[Entry], grid: Grid, spans: Ints
) -> Iterator[tuple[Entry, CouponGradient]]:
    """Yield the gradient of  sum(prices * the entries' values),  in one or more parts for each entry."""
    nodes = _nodes(grid, spans)
    for entry in entries:
        for scale, state_law in _smoothed(entry, nodes, float(grid["smoothing"])):
            yield entry, gradient(prices, entry.coupon, state_law, nodes, float(grid["precision"]), scale)


@brief_kernel
def _nodes(grid: Grid, spans: Ints) -> Nodes:
    """Return a grid's nodes in its standard coordinates, of which only the first changes along a line."""
    (slabs, rows, length), factors = grid_shape(grid), grid["factors"]
    standard, starts = as_matrix(grid["standard"], 0.0), np.empty((slabs * rows, 3))
    for line in range(slabs * rows):
        index = (1 - length) / 2, line % rows - (rows - 1) / 2, line // rows - (slabs - 1) / 2
        starts[line, 0], starts[line, 1], starts[line, 2] = applied(standard, index)
    to_state = np.empty((factors, factors))
    put(to_state, product(as_matrix(grid["basis"], 0.0), transposed(lower_inverse(transposed(standard)))))
    return Nodes(to_state, starts, standard[0][0], spans)


def _smoothed(entry: Entry, nodes: Nodes, width: float) -> list[tuple[float, StateLaw]]:
    """Return the Richardson weights and the conditional laws with which to value an entry.

    Each law's noise moves the rate by at least `width` times the deviation that the state gives it.
    """
    state_law = entry.state_law
    extra = _extra_noise(state_law.noise, state_law.decay, entry.gradient, nodes.to_state, width)
    if not (len(extra) and entry.coupon.parts.kind.any()):
        return [(entry.sign, state_law)]
    return [
        (entry.sign * weight, state_law._replace(noise=state_law.noise + times * extra))
        for times, weight in enumerate(_RICHARDSON, 1)
    ]


@brief_kernel
def _extra_noise(noise: Floats, decay: Floats, slope: Vector, to_state: Floats, width: float) -> Floats:
    """Return the covariance to add to the noise, or an empty array if none is needed.

    It lies along the likeliest move of the state that raises the rate.
    """
    axes = product(diagonal(as_vector(decay)), as_matrix(to_state, 0.0))
    move = applied(dots(axes, axes), slope)
    variance = dot(move, slope)
    missing = width**2 * variance - quadratic(as_matrix(noise, 0.0), slope)
    size = len(noise) if missing > 0 else 0
    extra = np.empty((size, size))
    put(extra, outer(scaled(missing / variance, move), scaled(1 / variance, move)))
    return extra
