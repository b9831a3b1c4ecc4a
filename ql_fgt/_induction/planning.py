"""Laying out the grids.

A grid's lines are turned to cross the exercise boundary as squarely as they can. Its other axes are those
that make the map to the next date's grid triangular, as the transform needs.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._base.matrices import (
    IDENTITY,
    ZERO,
    ZEROS,
    Matrix,
    Vector,
    added,
    applied,
    as_matrix,
    diagonal,
    dot,
    dots,
    lower_inverse,
    orthonormal_rows,
    product,
    put,
    root,
    sandwich,
    scaled,
    transposed,
)
from ql_fgt._induction.chain import Chain, whitened
from ql_fgt._induction.directions import bisector, steepest_direction
from ql_fgt._induction.grids import GRID, Grid, Grids
from ql_fgt._induction.outline import Outline
from ql_fgt._induction.resolution import Resolution

_MIN_ALIGNMENT = 0.3  # below this the box around a grid's ellipse is mostly empty
_MAX_AXIS = 1e15  # keeps an absurd plan countable, so that it can be refused


class _View(NamedTuple):
    """One date, in the coordinates that whiten its incoming step. Each matrix acts on a vector in them."""

    factors: int
    radius: float
    standardise: Matrix  # makes the state standard normal
    features: Matrix  # gives lengths in units of the finest feature
    step: Matrix  # gives the mean at the next date, in the frame of that date's grid


def plan_grids(chain: Chain, outline: Outline, resolution: Resolution, onward: Floats | None = None) -> Grids:
    """One grid for each date. Nothing of their size is allocated.

    To have another plan's later grids follow these, pass the `onward` matrix of its grid for the last date here.
    """
    grids = np.zeros(len(chain.decay), GRID)
    if onward is not None:
        grids["onward"][-1] = onward
    _plan(grids, chain, outline, resolution)
    return grids


@kernel
def _plan(grids: Grids, chain: Chain, outline: Outline, resolution: Resolution) -> None:
    white = whitened(chain)
    onward = as_matrix(grids[-1]["onward"], 0.0)
    for date in range(len(grids) - 1, -1, -1):
        grid, colour = grids[date], as_matrix(white[date, 0], 0.0)
        step = product(onward, colour)
        # A sum over this grid multiplies the incoming kernel, the outgoing one's image and the payoff.
        precision = added(IDENTITY, product(transposed(step), step))
        precision = added(precision, sandwich(transposed(colour), as_matrix(outline.sharpness[date], 0.0)))
        standardise, lower = lower_inverse(root(as_matrix(white[date, 2], 0.0))), root(precision)
        view = _View(
            chain.decay.shape[1],
            resolution.radius + outline.growth[date],
            standardise,
            transposed(lower),
            step,
        )
        direction, slope = bisector(outline.normals[date], dots(lower_inverse(lower), colour))
        axes, grid["thinned"] = _choose_axes(view, direction, slope, resolution)
        frame = _record(grid, axes, view)
        grid["cutoff"], grid["coarsest"] = resolution.cutoff + outline.growth[date], resolution.coarsest
        put(grid["basis"], dots(colour, axes))
        put(grid["onward"], onward)
        onward = product(frame, as_matrix(white[date, 1], 0.0))


@inner_kernel
def _choose_axes(view: _View, bisecting: Vector, slope: float, resolution: Resolution) -> tuple[Matrix, bool]:
    """The steps from node to node, one in each row, and whether they had to be thinned.

    Where the noise is nearly of lower rank than the state, as with rho = -1 and short steps, resolving the
    kernel takes too many nodes. Lines then follow the noise, and the transform interpolates between them.
    """
    from_features = transposed(lower_inverse(transposed(view.features)))
    direction = applied(from_features, bisecting)
    axes, sizes = IDENTITY, ZERO
    for attempt in range(3):
        axes = _spaced_axes(view, direction, slope, resolution)
        sizes, alignment = _extents(view, axes)
        if _nodes(sizes, math.inf) <= resolution.resolving_nodes:
            return axes, False
        if attempt == 0:
            along_noise = steepest_direction(product(view.standardise, from_features), bisecting)
            direction, slope = applied(from_features, along_noise), 0.0
        elif alignment < _MIN_ALIGNMENT:  # then the lines that fill their box best
            spread = lower_inverse(view.standardise)
            direction = applied(dots(spread, spread), orthonormal_rows(view.step)[0])
        else:
            break
    cap = resolution.thinned_nodes
    while _nodes(sizes, cap) > resolution.thinned_nodes:
        cap *= 0.9
    thinning = max(1.0, sizes[0] / (2 * cap)), max(1.0, sizes[1] / cap), max(1.0, sizes[2] / cap)
    return product(diagonal(thinning), axes), True


@inner_kernel
def _spaced_axes(view: _View, direction: Vector, slope: float, resolution: Resolution) -> Matrix:
    """Axes with lines along `direction`, such that step @ axes' is lower triangular."""
    step = view.step
    if dot(step[0], step[0]) == 0:  # nothing follows, so take the axes that fit the ellipse best
        step = (
            applied(transposed(view.standardise), applied(view.standardise, direction)),
            ZEROS[1],
            ZEROS[2],
        )
    others = orthonormal_rows(step)
    axes = (direction, others[1], others[2])
    lengths = _triangle(axes, view.features)
    across = min(resolution.cross_spacing, resolution.corner_spacing / math.sqrt(1 + slope**2))
    return (
        scaled(math.copysign(resolution.line_spacing / lengths[0][0], dot(step[0], axes[0])), axes[0]),
        scaled(math.copysign(across / lengths[1][1], dot(step[1], axes[1])), axes[1]),
        scaled(math.copysign(across / lengths[2][2], dot(step[2], axes[2])), axes[2]),
    )


@inner_kernel
def _triangle(axes: Matrix, measure: Matrix) -> Matrix:
    """The lower triangular L with |L' @ i| = |measure @ axes' @ i|."""
    measured = dots(axes, measure)
    return root(dots(measured, measured))


@inner_kernel
def _extents(view: _View, axes: Matrix) -> tuple[Vector, float]:
    """The ellipse's width in nodes along each axis, and how well it fills its box: 1 if it is not tilted."""
    lower = _triangle(axes, view.standardise)
    spreads = transposed(lower_inverse(lower))
    a, b, c = math.sqrt(dot(spreads[0], spreads[0])), math.sqrt(dot(spreads[1], spreads[1])), spreads[2][2]
    width = 2 * view.radius
    sizes = width * a, width * b if view.factors > 1 else 0.5, width * c if view.factors > 2 else 0.5
    return sizes, 1 / (a * lower[0][0] * b * lower[1][1])


@inner_kernel
def _nodes(sizes: Vector, cap: float) -> float:
    """The box's nodes, with at most `cap` lines along each axis and twice as many nodes on a line."""
    return min(sizes[0], 2 * cap) * max(min(sizes[1], cap), 1.0) * max(min(sizes[2], cap), 1.0)


@inner_kernel
def _record(grid: Grid, axes: Matrix, view: _View) -> Matrix:
    """Fill in what follows from the axes, and return the orthonormal frame in which they are triangular."""
    frame = orthonormal_rows(axes)
    frame = (frame[0], frame[1], scaled(math.copysign(1.0, dot(frame[2], axes[2])), frame[2]))
    source, target = dots(frame, axes), dots(view.step, axes)
    sizes, _ = _extents(view, axes)
    grid["factors"], grid["radius"] = view.factors, view.radius
    for i in range(3):
        grid["sizes"][i] = int(min(sizes[i], _MAX_AXIS)) + 1
        for j in range(i + 1):
            grid["source"][j, i], grid["target"][i, j] = source[j][i], target[i][j]
    put(grid["standard"], transposed(_triangle(axes, view.standardise)))
    put(grid["metric"], transposed(_triangle(axes, view.features)))
    return frame
