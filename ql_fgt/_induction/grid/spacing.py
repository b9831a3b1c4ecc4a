"""The coarsest lattice that will do for one date, with its lines in a given direction."""

import math
from typing import NamedTuple

from ql_fgt._base.jit import lean_kernel
from ql_fgt._base.matrices import (
    AXES,
    ZERO,
    Matrix,
    Vector,
    applied,
    as_vector,
    dot,
    inverse,
    orthonormal_rows,
    quadratic,
    root,
    sandwich,
    scaled,
)
from ql_fgt._induction.grid.kink_normals import KinkNormals, View, allowed_error
from ql_fgt._induction.grid.kinks import LEAK, slant_reach, widest_slanted_spacing, widest_spacing
from ql_fgt._induction.grid.resolution import Resolution

# Interpolating, or another direction for the lines, must cut the nodes by this factor to repay its cost.
CLEAR_GAIN = 1.25
# The filter along the lines spreads the ripples from the rim, so the spacing on them is multiplied by this.
_STEEP_RIM = 0.7
_PAST_ROUNDING = 1.001  # This margin keeps a spacing that is at its bound from counting as over it.


class Lattice(NamedTuple):
    """A candidate lattice for one date, in whitened coordinates, with its cost."""

    axes: Matrix  # Each row leads from a node to its neighbour.
    frame: Matrix  # orthonormal rows, in which the axes are triangular
    coarsest: Vector  # as in `LatticeMap`
    cost: float  # in nodes, for an ellipse of diameter 1


@lean_kernel
def coarsest_lattice(
    direction: Vector,
    kink_normals: KinkNormals,
    sides: KinkNormals,
    is_strip: bool,
    view: View,
    resolution: Resolution,
) -> Lattice:
    """Return the coarsest lattice that meets the resolution, with its lines along `direction`.

    `sides` are those of the normals that belong to the date's own boundary.
    """
    (first, second, third), frame = _axis_directions(direction, view)
    # The diagonal holds the smooth part's inverse width along each axis, given the axes before it.
    smooth = root(sandwich(frame, view.smooth))
    along, unfiltered = _node_spacing(kink_normals, frame[0], smooth[0][0], view, resolution)
    slant = _slanted_spacing(sides, is_strip, frame[0], frame[1], along, view)
    second = _across(kink_normals, second, frame[1], smooth[1][1], slant, view, resolution)
    slant = _slanted_spacing(sides, is_strip, frame[0], frame[2], along, view)
    third = _across(kink_normals, third, frame[2], smooth[2][2], slant, view, resolution)
    # Refinement applies after all the bounds, because two passes must differ for their agreement to count.
    axes = (
        _as_target(scaled(view.closer_nodes * along, first), AXES[0], view),
        _as_target(scaled(view.closer_lines, second), AXES[1], view),
        _as_target(scaled(view.closer_lines, third), AXES[2], view),
    )
    coarsest = scaled(_PAST_ROUNDING, (unfiltered, resolution.kernel_spacing, resolution.kernel_spacing))
    return Lattice(axes, frame, coarsest, _cost(axes, frame, view))


@lean_kernel
def _axis_directions(direction: Vector, view: View) -> tuple[Matrix, Matrix]:
    """Return the unit directions of a lattice's axes, and the orthonormal frame in which they are triangular.

    The first axis runs along `direction`. The others make step @ axes' lower triangular, as the transform needs.
    """
    step = view.step
    if dot(step[0], step[0]) == 0:  # No date follows, so the axes are those that fit the ellipse best.
        step = (applied(view.precision, direction), ZERO, ZERO)
    _, second, third = orthonormal_rows(step)
    axes = _facing(direction, step[0]), _facing(second, step[1]), _facing(third, step[2])
    frame = orthonormal_rows(axes)
    return axes, (frame[0], frame[1], _facing(frame[2], axes[2]))


@lean_kernel
def _node_spacing(
    kink_normals: KinkNormals, axis: Vector, smooth: float, view: View, resolution: Resolution
) -> tuple[float, float]:
    """Return the spacing of the nodes on lines along a unit `axis`, and the widest that needs no interpolation."""
    unfiltered, across_normal = resolution.kernel_spacing, 0.0
    for place in range(len(kink_normals)):
        unfiltered = min(unfiltered, kink_normals[place]["unfiltered"])
        across_normal = max(across_normal, abs(dot(as_vector(kink_normals[place]["normal"]), axis)))
    summed = min(unfiltered, resolution.line_spacing / smooth)
    leaking = widest_spacing(view.slack * view.kink_error / LEAK, 0.0, 0.0) / across_normal
    interpolated = min(leaking, _STEEP_RIM * _smooth_part_spacing(axis, view, resolution))
    return _spacing(kink_normals, axis, summed, interpolated), unfiltered


@lean_kernel
def _cost(axes: Matrix, frame: Matrix, view: View) -> float:
    """Return a lattice's cost in nodes, for an ellipse of diameter 1.

    A node outside the ellipse, whether in the grid's box or in the box between the transform's passes, costs about a
    quarter of one inside.
    """
    extents, numbers = sandwich(frame, view.state), inverse(sandwich(axes, view.precision))
    heights, ellipse, between, box = root(extents), 1.0, 1.0, 1.0
    for axis in range(view.factors):
        spacing = dot(frame[axis], axes[axis])
        ellipse *= heights[axis][axis] / spacing
        between *= math.sqrt(extents[axis][axis]) / spacing
        box *= math.sqrt(numbers[axis][axis])
    return ellipse / 2 + (between + box) / 4


@lean_kernel
def _facing(vector: Vector, towards: Vector) -> Vector:
    """Return `vector` or its opposite, whichever points the same way as `towards`."""
    return scaled(math.copysign(1.0, dot(vector, towards)), vector)


@lean_kernel
def _across(
    kink_normals: KinkNormals,
    axis: Vector,
    height: Vector,
    smooth: float,
    widest: float,
    view: View,
    resolution: Resolution,
) -> Vector:
    """Return `axis`, which leads from line to line, scaled to the widest distance allowed between the lines.

    That distance is measured along `height`, the matching axis of the frame.
    """
    for place in range(len(kink_normals)):
        widest = min(
            widest, kink_normals[place]["across"] / abs(dot(as_vector(kink_normals[place]["normal"]), height))
        )
    summed = min(min(widest, resolution.kernel_spacing), resolution.cross_spacing / smooth)
    distance = _spacing(
        kink_normals, height, summed, min(widest, _smooth_part_spacing(height, view, resolution))
    )
    return scaled(distance / dot(height, axis), axis)


@lean_kernel
def _smooth_part_spacing(axis: Vector, view: View, resolution: Resolution) -> float:
    """Return the widest spacing along a unit axis at which interpolation resolves the values' smooth part."""
    return resolution.interpolated_spacing / math.sqrt(quadratic(view.smooth, axis))


@lean_kernel
def _spacing(kink_normals: KinkNormals, axis: Vector, summed: float, interpolated: float) -> float:
    """Return the spacing along a unit `axis`, after every normal has tightened the two bounds that are passed in.

    It is the `summed` bound, which resolves the kernel, unless the `interpolated` bound is clearly wider.
    """
    for place in range(len(kink_normals)):
        moved = abs(dot(as_vector(kink_normals[place]["normal"]), axis))
        summed = min(summed, kink_normals[place]["summed"] / moved)
        interpolated = min(interpolated, kink_normals[place]["interpolated"] / moved)
    return interpolated if interpolated > CLEAR_GAIN * summed else summed


@lean_kernel
def _slanted_spacing(
    sides: KinkNormals, is_strip: bool, direction: Vector, axis: Vector, along: float, view: View
) -> float:
    """Return the distance between lines that the most slanted side allows, for nodes that are `along` apart."""
    lowest, highest = math.inf, -math.inf
    lengthwise, crosswise, size = 1.0, 0.0, 0.0
    for place in range(len(sides)):
        normal = as_vector(sides[place]["normal"])
        forward, sideways = dot(normal, direction), abs(dot(normal, axis))
        lowest, highest = min(lowest, forward), max(highest, forward)
        size = max(size, sides[place]["size"])
        if sideways * lengthwise > crosswise * abs(forward):
            lengthwise, crosswise = abs(forward), sideways
    if lowest < 0 < highest and not is_strip:  # Somewhere between two sides, the lines graze the boundary.
        lengthwise = 0.0
    error = allowed_error(size, view)
    damped = widest_slanted_spacing(error, slant_reach(lengthwise, along))
    return max(damped, widest_slanted_spacing(error * view.slack, 0.0)) / crosswise


@lean_kernel
def _as_target(axis: Vector, number: int, view: View) -> Vector:
    """Return an axis, shortened if necessary so that it samples the result of the next step's transform.

    That result holds faint images of the next date's kink, at all frequencies that its Gaussian passes. On wider
    targets one of them could alias to a constant, and so count in full.
    """
    return scaled(min(1.0, view.widest_targets[number] / abs(dot(view.step[number], axis))), axis)
