"""Laying out the grids.

A grid's lines are turned to cross the exercise boundary as squarely as they can. Its other axes are those
that make the map to the next date's grid triangular, as the transform needs.

Where the noise is nearly of lower rank than the state, as with rho = -1 and short steps, resolving the kernel
takes a great many nodes that the values have no use for. A blurred plan resolves a blurred kernel instead.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import kernel, lean_kernel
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
    quadratic,
    root,
    sandwich,
    scaled,
    transposed,
    unit,
)
from ql_fgt._induction.grid.chain import Chain, whitened
from ql_fgt._induction.grid.directions import bisector, steepest_direction, steepest_slope, tilted_towards
from ql_fgt._induction.grid.grids import GRID, Grid, Grids
from ql_fgt._induction.grid.outline import Outline
from ql_fgt._induction.grid.resolution import Resolution

_BLUR_ALONG_NOISE = 0.01
_ELONGATED = 4.0  # the ratio of the state's largest to its smallest variance, counted in steps
_BLURRED_SLOPE = 1.0  # blurred plans are refined until they agree, so they need not allow for the worst
_MAX_AXIS = 1e15  # keeps an absurd plan countable, so that it can be refused


class _View(NamedTuple):
    """One date, in the coordinates that whiten its incoming step. Each matrix acts on a vector in them."""

    factors: int
    radius: float
    standardise: Matrix  # makes the state standard normal
    features: Matrix  # gives lengths in units of the finest feature
    kernel: Matrix  # gives lengths in units of the incoming kernel
    step: Matrix  # gives the mean at the next date, in the frame of that date's grid


def plan_grids(chain: Chain, outline: Outline, resolution: Resolution, onward: Floats | None = None) -> Grids:
    """One grid for each date. Nothing of their size is allocated.

    To have another plan's later grids follow these, pass the `onward` matrix of its grid for the last date here.
    """
    grids = np.zeros(len(chain.decay), GRID)
    if onward is not None:
        grids["onward"][-1] = onward
    fill_grids(grids, chain, outline, resolution)
    return grids


@kernel
def fill_grids(grids: Grids, chain: Chain, outline: Outline, resolution: Resolution) -> None:
    """The work of `plan_grids`, last date first, on an array of zeros."""
    white = whitened(chain)
    onward = resolved_onward = as_matrix(grids[-1]["onward"], 0.0)
    for date in range(len(grids) - 1, -1, -1):
        grid, to_state, state = (
            grids[date],
            as_matrix(white.to_state[date], 0.0),
            as_matrix(white.state[date], 0.0),
        )
        factors, standardise = chain.decay.shape[1], lower_inverse(root(state))
        noise_direction = steepest_direction(standardise, factors)
        sharpen = _kernel_features(state, noise_direction, resolution.blur)
        # A sum over this grid multiplies the incoming kernel, the outgoing one's image and the payoff.
        outgoing = transposed(product(resolved_onward, to_state))
        precision = added(product(transposed(sharpen), sharpen), dots(outgoing, outgoing))
        lower = root(
            added(precision, sandwich(transposed(to_state), as_matrix(outline.sharpness[date], 0.0)))
        )
        radius = resolution.radius + outline.growth[date]
        view = _View(factors, radius, standardise, transposed(lower), sharpen, product(onward, to_state))
        unreached = _unreached_direction(state, noise_direction, factors) if resolution.blur > 0 else ZERO
        direction, slope = _line_direction(
            view, outline.normals[date], to_state, noise_direction, unreached, resolution
        )
        axes = _spaced_axes(view, direction, slope, resolution)
        frame = _record(grid, axes, view)
        grid["cutoff"], grid["coarsest"] = resolution.cutoff + outline.growth[date], resolution.coarsest
        put(grid["basis"], dots(to_state, axes))
        put(grid["onward"], onward)
        step = as_matrix(white.step[date], 0.0)
        onward, resolved_onward = product(frame, step), product(sharpen, step)


@lean_kernel
def _kernel_features(state: Matrix, noise_direction: Vector, blur: float) -> Matrix:
    """The matrix that measures lengths in units of the step's kernel, widened by `blur` times the state's variance.

    Along the noise the widening is far less, as the kernel is seldom too narrow to resolve there.
    """
    spared = (1 - _BLUR_ALONG_NOISE) * quadratic(state, noise_direction)
    x, y, z = scaled(-spared, noise_direction)
    widening = added(
        state, (scaled(x, noise_direction), scaled(y, noise_direction), scaled(z, noise_direction))
    )
    return lower_inverse(root(added(IDENTITY, product(diagonal((blur, blur, blur)), widening))))


@lean_kernel
def _unreached_direction(state: Matrix, noise_direction: Vector, factors: int) -> Vector:
    """The direction that the noise hardly reaches, if there is one; otherwise zero."""
    direction = steepest_direction(state, factors)
    return direction if quadratic(state, direction) > _ELONGATED * quadratic(state, noise_direction) else ZERO


@lean_kernel
def _line_direction(
    view: _View,
    normals: Floats,
    to_state: Matrix,
    noise_direction: Vector,
    unreached: Vector,
    resolution: Resolution,
) -> tuple[Vector, float]:
    """Which way the lines run, and the boundary's slope that their spacing must allow for."""
    to_features = lower_inverse(transposed(view.features))
    normal_to_features = dots(to_features, to_state)
    if resolution.along_noise and dot(unreached, unreached) > 0:
        direction = unit(applied(view.features, noise_direction))
    else:
        direction = bisector(normals, normal_to_features, applied(to_features, unreached))
        # The other axes must lie in the plane that the step's first row annuls, so the lines may not.
        direction = tilted_towards(direction, unit(applied(to_features, view.step[0])))
    slope = steepest_slope(normals, normal_to_features, direction)
    return applied(transposed(to_features), direction), min(
        slope, _BLURRED_SLOPE
    ) if resolution.blur > 0 else slope


@lean_kernel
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
    lengths, widths = _triangle(axes, view.features), _triangle(axes, view.kernel)
    corner = resolution.corner_spacing / math.sqrt(1 + slope**2)
    second = min(resolution.cross_spacing / widths[1][1], corner / lengths[1][1])
    third = min(resolution.cross_spacing / widths[2][2], corner / lengths[2][2])
    return (
        scaled(math.copysign(resolution.line_spacing / lengths[0][0], dot(step[0], axes[0])), axes[0]),
        scaled(math.copysign(second, dot(step[1], axes[1])), axes[1]),
        scaled(math.copysign(third, dot(step[2], axes[2])), axes[2]),
    )


@lean_kernel
def _triangle(axes: Matrix, measure: Matrix) -> Matrix:
    """The lower triangular L with |L' @ i| = |measure @ axes' @ i|."""
    measured = dots(axes, measure)
    return root(dots(measured, measured))


@lean_kernel
def _record(grid: Grid, axes: Matrix, view: _View) -> Matrix:
    """Fill in what follows from the axes, and return the orthonormal frame in which they are triangular."""
    frame = orthonormal_rows(axes)
    frame = (frame[0], frame[1], scaled(math.copysign(1.0, dot(frame[2], axes[2])), frame[2]))
    source, target = dots(frame, axes), dots(view.step, axes)
    standard = _triangle(axes, view.standardise)
    spreads = transposed(lower_inverse(standard))  # row a has the length of index a's standard deviation
    grid["factors"], grid["radius"] = view.factors, view.radius
    for i in range(3):
        width = 2 * view.radius * math.sqrt(dot(spreads[i], spreads[i])) if i < view.factors else 0.0
        grid["sizes"][i] = int(min(width, _MAX_AXIS)) + 1
        for j in range(i + 1):
            grid["source"][j, i], grid["target"][i, j] = source[j][i], target[i][j]
    put(grid["standard"], transposed(standard))
    put(grid["metric"], transposed(_triangle(axes, view.features)))
    return frame
