"""Scattered points sorted into cubic boxes, of which only the occupied ones are stored.

The width is a power of two, so a point's box and its place in that box are exact wherever the point lies.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel

Bounds = list[tuple[float, float]]
_MAX_KEY = 2**62  # This leaves room in 64 bits for the step to a neighbour.
_MAX_PLAIN_EXTENT = 2**18  # On an axis with more boxes than this, the empty stretches are cut out.


class Boxes(NamedTuple):
    """Box b holds points[starts[b]:starts[b + 1]]."""

    points: Floats  # (points, dimensions), box by box
    places: Ints  # (points,) the row that each of the caller's points went to
    keys: Ints  # (boxes,) increasing: the box's row-major index in the layout
    starts: Ints  # (boxes + 1,)

    def arranged(self, values: Floats) -> Floats:
        """Return `values`, which has one entry for each of the caller's points, in the order of `points`."""
        return _scatter(values.reshape(-1, 1), self.places).ravel()


class Layout(NamedTuple):
    """The boxes of one transform. Each axis is padded, so a step to a neighbour never wraps round."""

    sources: Boxes
    targets: Boxes
    width: float
    strides: Ints  # (dimensions,) the change of key for one box along each axis
    reach: Ints  # (dimensions,) how many boxes apart two points within the cutoff can be


def bounds(sources: Floats, targets: Floats) -> Bounds:
    """Return the least and the greatest of each coordinate over both sets."""
    axes = zip(sources.T, targets.T, strict=True)
    return [(float(min(x.min(), y.min())), float(max(x.max(), y.max()))) for x, y in axes]


def lay_out(sources: Floats, targets: Floats, limits: Bounds, width: float, cutoff: float) -> Layout | None:
    """Return two non-empty sets of points sorted into boxes, or None if the keys would not fit in 64 bits.

    `limits` are the `bounds` of the two sets.
    """
    source_keys, target_keys = np.zeros(len(sources), np.int64), np.zeros(len(targets), np.int64)
    full_reach = math.ceil(cutoff / width)
    sizes, reaches = [], []
    for axis, (low, high) in enumerate(limits):
        columns = [sources, targets]
        first, last = low / width, high / width
        if last - first < _MAX_PLAIN_EXTENT and max(-first, last) < 2**52:
            origin, column, scale = math.floor(first), axis, 1 / width
            extent = math.floor(last) - origin + 1
        else:
            places = _closed_up(np.concatenate([sources[:, axis], targets[:, axis]]), width, full_reach)
            columns = np.split(places[:, None].copy(), [len(sources)])
            origin, column, scale, extent = 0, 0, 1.0, int(places.max()) + 1
        reaches.append(min(full_reach, extent - 1))
        sizes.append(extent + 2 * reaches[-1])
        if math.prod(sizes) > _MAX_KEY:
            return None
        for keys, points in zip((source_keys, target_keys), columns, strict=True):
            _append_axis(keys, sizes[-1], points, column, scale, origin - reaches[-1])
    return Layout(
        _sort(sources, source_keys, math.prod(sizes)),
        _sort(targets, target_keys, math.prod(sizes)),
        width,
        np.array([math.prod(sizes[axis + 1 :]) for axis in range(len(sizes))], dtype=np.int64),
        np.array(reaches, dtype=np.int64),
    )


def _closed_up(coordinates: Floats, width: float, reach: int) -> Floats:
    """Return box numbers along one axis, with every gap that is too wide to matter shortened to reach + 1."""
    with np.errstate(over="ignore"):
        corners = np.where(
            np.abs(coordinates) < 2**52 * width, np.floor(coordinates / width) * width, coordinates
        )
        distinct, which = np.unique(corners, return_inverse=True)
        gaps = np.minimum(np.diff(distinct) / width, reach + 1)
    return np.concatenate([[0.0], np.cumsum(gaps)])[which]


@kernel
def _append_axis(keys: Ints, size: int, points: Floats, column: int, scale: float, origin: int) -> None:
    """Extend each point's row-major key, in place, by its box number along one more axis of `size` boxes."""
    for point in range(len(keys)):
        keys[point] = keys[point] * size + (math.floor(points[point, column] * scale) - origin)


def _sort(points: Floats, keys: Ints, size: int) -> Boxes:
    """Return the points sorted into boxes, and overwrite `keys`.

    If the boxes are few, this is a counting sort, which takes linear time.
    """
    occupied = None
    if size > 4 * len(keys):
        occupied, keys = np.unique(keys, return_inverse=True)
    counts = np.bincount(keys)
    _keys_to_places(keys, np.cumsum(counts) - counts)
    if occupied is None:
        occupied = np.flatnonzero(counts)
        counts = counts[occupied]
    return Boxes(_scatter(points, keys), keys, occupied, np.concatenate([[0], np.cumsum(counts)]))


@kernel
def _keys_to_places(keys: Ints, next_place: Ints) -> None:
    """Replace each point's key by its row in the sorted order. `next_place` holds each key's next free row."""
    for point in range(len(keys)):
        key = keys[point]
        keys[point] = next_place[key]
        next_place[key] += 1


def _scatter(rows: Floats, places: Ints) -> Floats:
    """Return the array `moved` for which moved[places[i]] = rows[i]."""
    moved = np.empty_like(rows)
    for target, source in zip(moved.T, rows.T, strict=True):  # numpy moves whole rows far more slowly.
        target[places] = source
    return moved


@inner_kernel
def place_in_box(coordinate: float, scale: float) -> float:
    """Return where a coordinate lies in its box of width 1 / scale, from -1 to 1."""
    scaled = coordinate * scale
    return float(2 * (scaled - np.floor(scaled)) - 1) if abs(scaled) < 2.0**52 else -1.0
