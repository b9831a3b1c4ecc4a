"""The Gauss transform of scattered points,  G(x) = sum over y of w(y) exp(-|x - y|^2 / delta).

Half the tolerance goes to dropping pairs further apart than sqrt(delta log(2 / tolerance)), half to the series.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ql_fgt._base.arrays import Floats
from ql_fgt._base.checks import finite_array, number_between
from ql_fgt._base.errors import FgtError
from ql_fgt._transform.scattered import direct
from ql_fgt._transform.scattered.boxes import Bounds, Boxes, Layout, bounds, lay_out
from ql_fgt._transform.scattered.expansions import add_expanded_sums
from ql_fgt._transform.scattered.series import chebyshev_series

MIN_TOLERANCE, MAX_TOLERANCE = 1e-13, 0.1  # Below the minimum, rounding dominates the error.
# With so few pairs or points, the direct sum costs less than sorting into boxes.
_FEW_PAIRS, _FEW_POINTS = 200_000, 16
_CROWD = 200  # More points than this in one box cost more than the box's translation.


def gauss_transform(
    sources: ArrayLike, weights: ArrayLike, targets: ArrayLike, delta: float, tolerance: float = 1e-10
) -> Floats:
    """Return for each target x the sum of `w * exp(-|x - y|^2 / delta)` over the sources y, in linear time.

    Args:
        sources: Shape (n, d) with d = 1, 2 or 3, or (n,) for d = 1. It may be empty.
        weights: Shape (n,), real and of either sign.
        targets: Shape (m, d), or (m,) for d = 1. It may be empty.
        delta: Any finite number above 0.
        tolerance: Each sum's error is under this times `sum(|w|)`. From 1e-13 to 0.1.

    Returns:
        The sums, shape (m,).

    Raises:
        FgtError: For a wrong shape, a NaN, an infinity, a complex value, or a setting out of range.

    Example:
        >>> gauss_transform([0.0, 1.0], [1.0, 2.0], [0.0], delta=1.0).round(6)  # 1 + 2 / e
        array([1.735759])
    """
    delta = number_between("delta", delta, math.ulp(0.0), math.inf, "a finite number above 0")
    tolerance = number_between("tolerance", tolerance, MIN_TOLERANCE, MAX_TOLERANCE)
    from_points, to_points = _points("sources", sources), _points("targets", targets)
    strengths = finite_array("weights", weights)
    if strengths.shape != (len(from_points),):
        raise FgtError(
            f"weights must have shape ({len(from_points)},), one for each source, not {strengths.shape}"
        )
    if len(from_points) and len(to_points) and from_points.shape[1] != to_points.shape[1]:
        raise FgtError(
            f"sources have {from_points.shape[1]} coordinates and targets have {to_points.shape[1]}; "
            "give both with shape (points, dimensions)"
        )
    sums = _adaptive_sums(from_points, strengths, to_points, delta, tolerance)
    if not np.isfinite(sums).all():
        raise FgtError("the sums overflow; scale the weights down")
    return sums


def _points(name: str, values: ArrayLike) -> Floats:
    """Return the values as a finite array of shape (points, dimensions), or raise FgtError naming the argument."""
    points = finite_array(name, values)
    if points.ndim == 1:
        return points.reshape(-1, 1)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise FgtError(f"{name} must have shape (points,) or (points, 1 to 3 dimensions), not {points.shape}")
    return points


def _adaptive_sums(
    sources: Floats, weights: Floats, targets: Floats, delta: float, tolerance: float
) -> Floats:
    """Return the sums, by series between boxes that have enough work to repay one, and directly for the rest."""
    if len(sources) * len(targets) <= _FEW_PAIRS or min(len(sources), len(targets)) <= _FEW_POINTS:
        return direct.direct_sums(sources, weights, targets, delta)
    root, limits = math.sqrt(delta), bounds(sources, targets)
    cutoff = root * math.sqrt(math.log(2 / tolerance))
    width = _box_width(root, limits, min(len(sources), len(targets)))
    layout = lay_out(sources, targets, limits, width, cutoff)
    if layout is None:
        return _sums_by_halves(sources, weights, targets, delta, tolerance, cutoff)
    series = chebyshev_series(width / root, int(layout.reach.max()), tolerance / (2 * sources.shape[1]))
    runs = direct.neighbour_runs(layout, cutoff)
    from_boxes = _worth_expanding(layout, layout.sources, layout.targets, runs, series.terms)
    to_boxes = _worth_expanding(layout, layout.targets, layout.sources, runs, series.terms)
    sums, weights = np.zeros(len(targets)), layout.sources.arranged(weights)
    direct.add_near_sums(sums, layout, weights, delta, runs, from_boxes, to_boxes)
    add_expanded_sums(
        sums, layout, weights, series, layout.sources.keys[from_boxes], layout.targets.keys[to_boxes]
    )
    return sums.take(layout.targets.places)


def _box_width(root: float, limits: Bounds, points: int) -> float:
    """Return the boxes' width, a power of two near 1.5 sqrt(delta). `root` is sqrt(delta).

    The width is smaller if the boxes would still be crowded, because narrower boxes need fewer terms.
    """
    spans = [high - low for low, high in limits]
    width = 2.0 ** math.ceil(math.log2(1.1 * root))
    while width > root / 1024 and max(spans) < width / 2:
        width /= 2
    if math.prod(2 * span / width + 1 for span in spans) * _CROWD < points:
        width /= 2
    return width


def _worth_expanding(
    layout: Layout, boxes: Boxes, others: Boxes, runs: direct.Runs, terms: int
) -> NDArray[np.bool_]:
    """Return a mask of the boxes whose direct sums would cost more than a series.

    The unit of cost is one term of a direct sum. A series costs an overhead, plus the far cheaper multiply-adds of its
    matrix products.
    """
    size, points = terms ** len(layout.reach), np.diff(boxes.starts)
    per_point = 10 + size / 16
    per_box = 500 + 4 * size + int((2 * layout.reach + 1).sum()) * (100 + size * terms / 25)
    return np.asarray(points * (direct.neighbour_counts(boxes, others, runs) - per_point) > per_box)


def _sums_by_halves(
    sources: Floats, weights: Floats, targets: Floats, delta: float, tolerance: float, cutoff: float
) -> Floats:
    """Return the sums by halving the larger set along axis 0, for points whose boxes' keys would overflow."""
    halve_sources = len(sources) > len(targets)
    halved, other = (sources[:, 0], targets[:, 0]) if halve_sources else (targets[:, 0], sources[:, 0])
    sums = np.zeros(len(targets))
    for half in np.array_split(np.argsort(halved), 2):
        near = np.flatnonzero((other >= halved[half[0]] - cutoff) & (other <= halved[half[-1]] + cutoff))
        giving, taking = (half, near) if halve_sources else (near, half)
        sums[taking] += _adaptive_sums(sources[giving], weights[giving], targets[taking], delta, tolerance)
    return sums
