"""Exercise on a grid: find where it pays on each line, and integrate up to those points at high order.

max(payoff, hold) has a kink, but the gain, payoff less hold, is smooth on both sides of it. So the kink costs
only a change to the quadrature weights of the nodes near each root, and all nodes stay on the lattice.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel, lean_kernel
from ql_fgt._base.simd import WIDTH, load, peek, poke, splat, store
from ql_fgt._induction.exercise.stencils import ROOT, ROOT_NODES, STEP, STEP_NODES
from ql_fgt._induction.grid.grids import Grid, grid_shape

# An interval is a stretch of one line on which exercise pays.
INTERVAL = np.dtype(
    [
        ("line", np.int64),
        # The ends are node numbers on the line. An end is infinite where the interval runs off the grid.
        ("ends", np.float64, 2),
        # This is the gain's change from node to node at each end, or 0 at an end that is no root.
        ("steepness", np.float64, 2),
    ]
)
LOW, HIGH = range(2)  # These index an interval's two ends.
Intervals = NDArray[np.void]
# Newton's method stops after a step of this many nodes, as its next step would be about the square of this.
_ROOT_STEP = 1e-4


@kernel
def line_spans(grid: Grid) -> Ints:
    """Return for each line the range of its nodes that lie inside the ellipse, shape (lines, 2)."""
    slabs, count, length = grid_shape(grid)
    standard = grid["standard"]
    spans = np.empty((slabs * count, 2), np.int64)
    for line in range(len(spans)):
        row, slab = line % count - (count - 1) / 2, line // count - (slabs - 1) / 2
        room = grid["radius"] ** 2 - (standard[1, 1] * row + standard[1, 2] * slab) ** 2
        room -= (standard[2, 2] * slab) ** 2
        spans[line, 0] = spans[line, 1] = 0
        if room > 0:
            centre = (length - 1) / 2 - (standard[0, 1] * row + standard[0, 2] * slab) / standard[0, 0]
            half = math.sqrt(room) / standard[0, 0]
            spans[line, 0] = min(max(math.ceil(centre - half), 0), length)
            spans[line, 1] = max(min(math.floor(centre + half) + 1, length), spans[line, 0])
    return spans


@kernel
def trim(values: Floats, spans: Ints) -> None:
    """Zero the values outside the ellipse."""
    length = values.shape[2]
    for line in range(len(spans)):
        for node in range(line * length, line * length + spans[line, 0]):
            poke(values, node, 0.0)
        for node in range(line * length + spans[line, 1], (line + 1) * length):
            poke(values, node, 0.0)


@kernel
def gaining_intervals(payoff: Floats, hold: Floats, owner: int, spans: Ints) -> Intervals:
    """Return the intervals on which owner * (payoff - hold) > 0, line by line. `payoff` becomes payoff - hold."""
    length, only_change = payoff.shape[2], np.empty(len(spans), np.int64)
    intervals = np.empty(_subtract(payoff, hold, owner, spans, only_change) // 2 + len(spans), INTERVAL)
    coefficients = np.empty(2 * WIDTH)
    count = 0
    for line in range(len(spans)):
        base, low, high = line * length, spans[line, 0], spans[line, 1]
        starts_waiting = low < high and owner * peek(payoff, base + low) <= 0
        node = _next_change(payoff, base, low, high, owner, only_change[line]) if starts_waiting else low
        while node < high:
            end = _next_change(payoff, base, node, high, owner, only_change[line])
            interval = intervals[count]
            interval["line"], interval["ends"][LOW], interval["ends"][HIGH] = line, -math.inf, math.inf
            interval["steepness"][LOW] = interval["steepness"][HIGH] = 0.0
            for side in range(LOW if node > low else HIGH, HIGH + 1 if end < high else HIGH):
                cell = (node if side == LOW else end) - 1
                inner = low <= cell - ROOT_NODES // 2 + 1 and cell + ROOT_NODES // 2 < high
                fraction, steepness = _root(payoff, base + cell, inner, coefficients)
                interval["ends"][side], interval["steepness"][side] = cell + fraction, steepness
            count += 1
            node = _next_change(payoff, base, end, high, owner, only_change[line]) if end < high else high
    return intervals[:count]


@lean_kernel
def _subtract(payoff: Floats, hold: Floats, owner: int, spans: Ints, only_change: Ints) -> int:
    """Subtract `hold` from `payoff` inside the ellipse, and return how often the owner's choice changes on all lines.

    Most lines have one change or none, and so need no later search. `only_change[line]` is set to the node of that
    change, to 0 if there is none, and to -1 if there are several.
    """
    total = 0
    for line in range(len(spans)):
        base, changes, nodes = line * payoff.shape[2], 0, 0
        for node in range(base + spans[line, 0], base + spans[line, 1]):
            poke(payoff, node, peek(payoff, node) - peek(hold, node))
        for node in range(base + spans[line, 0] + 1, base + spans[line, 1]):
            changed = (owner * peek(payoff, node) > 0) != (owner * peek(payoff, node - 1) > 0)
            changes, nodes = changes + changed, nodes + changed * node
        only_change[line] = nodes - changes * base if changes < 2 else -1
        total += changes
    return total


@lean_kernel
def _next_change(gain: Floats, base: int, node: int, high: int, owner: int, only_change: int) -> int:
    """Return the first node after `node` at which the owner's choice differs, or `high` if there is none."""
    if only_change >= 0:
        return only_change if only_change > node else high
    gaining = owner * peek(gain, base + node) > 0
    while node < high and (owner * peek(gain, base + node) > 0) == gaining:
        node += 1
    return node


@lean_kernel
def _root(gain: Floats, node: int, inner: bool, coefficients: Floats) -> tuple[float, float]:
    """Return how far past `node` the gain is zero, in [0, 1], and the gain's steepness there.

    The root is that of the polynomial through 12 nodes, found by Newton's method inside a bracket. Near the ellipse's
    rim, where there are too few nodes, it is that of the chord.
    """
    left, right = peek(gain, node), peek(gain, node + 1)
    point = left / (left - right) - 0.5
    if not abs(point) <= 0.5:  # The gain has overflowed. The price then comes out as NaN, and is refused.
        return 0.5, 0.0
    if not inner:
        return point + 0.5, abs(right - left)
    lower = upper = splat(0.0)
    for k in range(ROOT_NODES):
        sample = splat(peek(gain, node + k + 1 - ROOT_NODES // 2))
        lower = lower + sample * load(ROOT, 2 * k * WIDTH)
        upper = upper + sample * load(ROOT, (2 * k + 1) * WIDTH)
    store(coefficients, 0, lower)
    store(coefficients, WIDTH, upper)
    low, high = -0.5, 0.5
    for _ in range(30):
        value = slope = 0.0
        for power in range(ROOT_NODES - 1, -1, -1):
            value, slope = value * point + peek(coefficients, power), slope * point + value
        low, high = (point, high) if (value > 0) == (left > right) else (low, point)
        previous, point = point, point - value / slope
        if not low <= point <= high:
            point = (low + high) / 2
        elif abs(point - previous) < _ROOT_STEP:
            break
    return point + 0.5, abs(right - left)


@kernel
def add_on_intervals(values: Floats, gain: Floats, intervals: Intervals, spans: Ints) -> None:
    """Add gain * weight to `values`, with weights that integrate a smooth function over the intervals alone."""
    corrections = np.empty(STEP_NODES)
    for interval in range(len(intervals)):
        line, ends = intervals[interval]["line"], intervals[interval]["ends"]
        base, low, high = line * values.shape[2], spans[line, 0], spans[line, 1]
        start, stop = low, high
        for side in range(LOW, HIGH + 1):
            if math.isinf(ends[side]):
                continue
            cell = math.floor(ends[side])
            start, stop = (cell + 1, stop) if side == LOW else (start, cell + 1)
            _set_corrections(corrections, ends[side] - cell - 0.5)
            first, sign = cell + 1 - STEP_NODES // 2, 1.0 if side == LOW else -1.0
            for node in range(max(first, low), min(first + STEP_NODES, high)):
                change = sign * peek(corrections, node - first) * peek(gain, base + node)
                poke(values, base + node, peek(values, base + node) + change)
        for node in range(base + max(start, low), base + min(stop, high)):
            poke(values, node, peek(values, node) + peek(gain, node))


@lean_kernel
def _set_corrections(corrections: Floats, point: float) -> None:
    """Set the end corrections for a root at `point`, by Horner's rule on all the stencil's weights at once."""
    for first in range(0, STEP_NODES, WIDTH):
        total = splat(0.0)
        for power in range(len(STEP) - 1, -1, -1):
            total = total * splat(point) + load(STEP, power * STEP_NODES + first)
        store(corrections, first, total)
