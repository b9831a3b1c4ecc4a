"""The fast part of the scattered transform: moments of source boxes, translation, sums in target boxes.

A box's coefficients are a tensor with one index of `terms` values for each axis, stored flat. The Gaussian
is a product over the axes, so boxes are translated along one axis at a time. In the terms of `series`, for one axis:

    moments[a] = sum of w P_a(u),    moved[b] = sum of moments[a] matrices[step, a, b],    G = sum of moved[b] P_b(v).
"""

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._base.simd import WIDTH, load, splat, store
from ql_fgt._transform.scattered.boxes import Boxes, Layout, place_in_box
from ql_fgt._transform.scattered.series import Series

MAX_COEFFICIENTS = 2**24  # This limits one stage of the translation to 128 MB. Two stages are held at a time.
# At most this many boxes are planned at a time, which bounds the tables of neighbours.
_MAX_TARGET_BOXES = 2**15
_BATCH = 64  # This many points in one matrix product repay the call, and stay in cache.
# This many points are summed separately, so that rounding does not pile up in a crowded box.
_SUBTOTAL = 64 * _BATCH


def add_expanded_sums(
    sums: Floats, layout: Layout, weights: Floats, series: Series, source_keys: Ints, target_keys: Ints
) -> None:
    """Add to `sums` the contribution of the boxes `source_keys` at the points of the boxes `target_keys`.

    Both sets of keys increase. `sums` and `weights` are in the order of the boxed points.
    """
    if not len(source_keys) or not len(target_keys):
        return
    size = series.terms ** len(layout.strides)
    stages = _stages(layout, source_keys, target_keys) if len(target_keys) <= _MAX_TARGET_BOXES else []
    if not stages or (max(map(len, stages)) * size > MAX_COEFFICIENTS and len(target_keys) > 1):
        for half in _halves(layout, target_keys):
            add_expanded_sums(sums, layout, weights, series, source_keys, half)
        return
    scale, middle = 1 / layout.width, len(series.matrices) // 2
    chosen = np.searchsorted(layout.sources.keys, stages[0])
    coefficients = np.zeros((len(chosen), size))
    _add_moments(coefficients, layout.sources, chosen, weights, scale, series.terms, series.bend)
    for axis, (stride, reach) in enumerate(zip(layout.strides, layout.reach, strict=True)):
        moved = np.zeros((len(stages[axis + 1]), size))
        matrices = series.matrices[middle - reach : middle + reach + 1]
        origins = _find(stages[axis], stages[axis + 1][:, None] - stride * np.arange(-reach, reach + 1))
        _translate(moved, coefficients, origins, matrices)
        coefficients = moved
    chosen = np.searchsorted(layout.targets.keys, stages[-1])
    _add_values(sums, coefficients, layout.targets, chosen, scale, series.terms, series.bend)


def _find(keys: Ints, wanted: Ints) -> Ints:
    """Return the index of each wanted key in the increasing `keys`, or -1 if it is missing."""
    if not len(keys):
        return np.full(wanted.shape, -1)
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, places, -1)


def _stages(layout: Layout, source_keys: Ints, target_keys: Ints) -> list[Ints]:
    """Return the keys of the boxes that hold coefficients at the start, and after the translation along each axis.

    Only boxes that lie on a path from a source box to a target box are included.
    """
    moves = [s * np.arange(-r, r + 1) for s, r in zip(layout.strides, layout.reach, strict=True)]
    wanted = [target_keys]
    for move in reversed(moves):
        keys = np.sort(wanted[0][:, None] + move, axis=None)
        wanted.insert(0, keys[np.diff(keys, prepend=-1) > 0])
    stages = [wanted[0][_find(source_keys, wanted[0]) >= 0]]
    for move, keys in zip(moves, wanted[1:], strict=True):
        stages.append(keys[(_find(stages[-1], keys[:, None] + move) >= 0).any(axis=1)])
    return stages


def _halves(layout: Layout, keys: Ints) -> list[Ints]:
    """Return the two halves of a set of boxes, cut across its longest side so that they share few sources."""
    places, rest = [], keys
    for stride in layout.strides:
        place, rest = np.divmod(rest, stride)
        places.append(place)
    order = np.argsort(max(places, key=lambda place: int(np.ptp(place))), kind="stable")
    return [np.sort(keys[half]) for half in np.array_split(order, 2)]


@inner_kernel
def _fill_polynomials(
    table: Floats, points: Floats, first: int, count: int, scale: float, bend: float
) -> None:
    """Set table[axis, a, i] to P_a at the place of points[first + i] along the axis. Spare columns stay finite."""
    axes, terms, _ = table.shape
    for axis in range(axes):
        for i in range(count):
            table[axis, 1, i] = place_in_box(points[first + i, axis], scale)
        for column in range(0, count, WIDTH):
            start = axis * terms * _BATCH + column
            before, last = splat(1.0), load(table, start + _BATCH)
            factor = splat(1 + bend) * last
            store(table, start, before)
            for a in range(2, terms):
                before, last = last, factor * last - splat(bend) * before
                store(table, start + a * _BATCH, last)


@inner_kernel
def _spread(rows: Floats, table: Floats) -> None:
    """Multiply rows[0] by each product of polynomials along all axes but the last, one product a row."""
    axes, terms, _ = table.shape
    filled = 1
    for axis in range(axes - 2, -1, -1):
        for a in range(1, terms):
            for row in range(filled):
                for i in range(0, _BATCH, WIDTH):
                    product = load(rows, row * _BATCH + i) * load(table, (axis * terms + a) * _BATCH + i)
                    store(rows, (a * filled + row) * _BATCH + i, product)
        filled *= terms


@inner_kernel
def _fold(rows: Floats, table: Floats) -> None:
    """Sum the rows, each times its product of polynomials, into rows[0]. This is the transpose of `_spread`."""
    axes, terms, _ = table.shape
    filled = len(rows)
    for axis in range(axes - 1):
        filled //= terms
        for row in range(filled):
            for i in range(0, _BATCH, WIDTH):
                total = load(rows, row * _BATCH + i)
                for a in range(1, terms):
                    polynomial = load(table, (axis * terms + a) * _BATCH + i)
                    total = total + load(rows, (a * filled + row) * _BATCH + i) * polynomial
                store(rows, row * _BATCH + i, total)


@inner_kernel
def _add_to_row(totals: Floats, row: int, part: Floats) -> None:
    """Add `part`, flattened, to totals[row]."""
    total, flat = totals[row], part.reshape(part.size)
    for i in range(len(flat)):
        total[i] += flat[i]


@kernel
def _add_moments(
    moments: Floats, sources: Boxes, chosen: Ints, weights: Floats, scale: float, terms: int, bend: float
) -> None:
    """Add to moments[box, (a, b, c)] the sum over the box's points of  w P_a(u_0) P_b(u_1) P_c(u_2)."""
    axes, height = sources.points.shape[1], moments.shape[1] // terms
    table, rows = np.zeros((axes, terms, _BATCH)), np.zeros((height, _BATCH))
    last_axis, part, subtotal = table[axes - 1].T, np.zeros((height, terms)), np.zeros((1, height * terms))
    for box in range(len(chosen)):
        start, stop = sources.starts[chosen[box]], sources.starts[chosen[box] + 1]
        for first in range(start, stop, _BATCH):
            count = min(_BATCH, stop - first)
            _fill_polynomials(table, sources.points, first, count, scale, bend)
            for i in range(_BATCH):
                rows[0, i] = weights[first + i] if i < count else 0.0
            _spread(rows, table)
            _add_to_row(subtotal, 0, np.dot(rows, last_axis, part))
            if first + count == stop or (first + count - start) % _SUBTOTAL == 0:
                _add_to_row(moments, box, subtotal)
                subtotal.fill(0.0)


@kernel
def _translate(moved: Floats, coefficients: Floats, origins: Ints, matrices: Floats) -> None:
    """Add  coefficients[origins[box, step], (a, rest)] * matrices[step, a, b]  to moved[box, (rest, b)].

    The translated index goes last, so after one move along each axis the indices are in order again.
    """
    terms = matrices.shape[1]
    part = np.zeros((moved.shape[1] // terms, terms))
    for box in range(len(moved)):
        for step in range(len(matrices)):
            if origins[box, step] >= 0:
                tensor = coefficients[origins[box, step]].reshape(terms, len(part))
                _add_to_row(moved, box, np.dot(tensor.T, matrices[step], part))


@kernel
def _add_values(
    sums: Floats, coefficients: Floats, targets: Boxes, chosen: Ints, scale: float, terms: int, bend: float
) -> None:
    """Add the sum of coefficients[box, (a, b, c)] P_a(v_0) P_b(v_1) P_c(v_2) at each of the box's points."""
    axes, height = targets.points.shape[1], coefficients.shape[1] // terms
    table, rows = np.zeros((axes, terms, _BATCH)), np.zeros((height, _BATCH))
    last_axis = table[axes - 1]
    for box in range(len(chosen)):
        stop, tensor = targets.starts[chosen[box] + 1], coefficients[box].reshape(height, terms)
        for first in range(targets.starts[chosen[box]], stop, _BATCH):
            count = min(_BATCH, stop - first)
            _fill_polynomials(table, targets.points, first, count, scale, bend)
            _fold(np.dot(tensor, last_axis, rows), table)
            for i in range(count):
                sums[first + i] += rows[0, i]
