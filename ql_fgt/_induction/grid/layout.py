"""Laying out the grids.

A grid must resolve the spectrum of the values, which can be far narrower than that of the kernel: beyond the state's
own scale it lies along the normals of the exercise boundary. So each axis is as fine as those normals ask, by `kinks`,
and the transform interpolates along any axis that leaves the kernel unresolved. One rule thus serves long steps, daily
ones, and noise that is nearly of lower rank than the state, as with rho = -1.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import kernel, lean_kernel
from ql_fgt._base.matrices import (
    AXES,
    IDENTITY,
    Matrix,
    Vector,
    added,
    applied,
    as_matrix,
    as_vector,
    diagonal,
    dot,
    dots,
    inverse,
    lower_inverse,
    product,
    put,
    root,
    sandwich,
    scaled,
    transposed,
)
from ql_fgt._induction.grid.chain import Chain, Whitened, whitened
from ql_fgt._induction.grid.directions import ACROSS_STRIP, DIRECTIONS, line_direction
from ql_fgt._induction.grid.grids import GRID, Grid, Grids, Levels
from ql_fgt._induction.grid.kink_normals import (
    BETWEEN_SIDES,
    KINK_NORMAL,
    KinkNormals,
    View,
    add_between,
    add_sides,
    outer_sides,
    set_spacings,
)
from ql_fgt._induction.grid.payoff_geometry import PayoffGeometry
from ql_fgt._induction.grid.resolution import Resolution
from ql_fgt._induction.grid.spacing import CLEAR_GAIN, Lattice, coarsest_lattice
from ql_fgt._transform.lattice.lattice_transform import summed_width

# Each level of refinement multiplies the spacings by these. The sum across the lines has the lower order, so its
# spacing shrinks more. Together they make a grid 1.8 times as costly.
CLOSER_NODES, _CLOSER_LINES = 0.8, 0.7
_SLACK = 10.0  # Each level below zero multiplies `View.slack` by this.
_FEW_NODES = 5000  # On fewer nodes than this, trying other directions takes longer than it could save.
# Lines across a strip must save this factor, because they may graze its tip and need more passes.
_STRIP_GAIN = 8.0
# Every step keeps at least this share of the state, however fast the reversion, so that it can be inverted.
_REMEMBERED = 1e-6
_MAX_AXIS = 1e15  # This cap keeps an absurd plan countable, so that it can be refused.


class Layout(NamedTuple):
    """Everything that determines the grids, except their levels of refinement."""

    chain: Chain
    white: Whitened
    geometry: PayoffGeometry
    resolution: Resolution


def plan_grids(
    chain: Chain,
    geometry: PayoffGeometry,
    resolution: Resolution,
    levels: Levels = 0,
    onward: Floats | None = None,
) -> Grids:
    """Return one grid for each date, without allocating any values on them.

    To have another plan's later grids follow these, pass the `onward` matrix of its grid for the last date here.
    """
    grids = np.zeros(len(chain.decay), GRID)
    grids["level"] = levels
    if onward is not None:
        grids["onward"][-1] = onward
    fill_grids(grids, Layout(chain, whitened(chain), geometry, resolution), 0, len(grids))
    return grids


class _Sides(NamedTuple):
    """The two outermost normals of a date's boundary, and where each group of normals ends in the date's table."""

    one: Vector
    other: Vector
    sides_end: int  # The boundary's own sides come first.
    own_end: int  # The normals between those sides follow.
    end: int  # The next and the previous date's sides come last.


@kernel
def fill_grids(grids: Grids, layout: Layout, first: int, stop: int) -> None:
    """Lay out grids[first:stop] at their levels, last date first, as each must fit the one after it."""
    kink_normals = np.empty(3 * layout.geometry.normals.shape[1] + BETWEEN_SIDES, KINK_NORMAL)
    for date in range(stop - 1, first - 1, -1):
        grid, to_state = grids[date], as_matrix(layout.white.to_state[date], 0.0)
        _set_extent(grid, layout, date)
        view = _link_to_next(grids, layout, date, to_state)
        sides = _collect_normals(kink_normals, layout, date, to_state, view, grid)
        lattice = _cheapest_lattice(kink_normals, sides, view, layout.resolution, grid["radius"])
        _record(grid, lattice, view, to_state)


@lean_kernel
def _set_extent(grid: Grid, layout: Layout, date: int) -> None:
    """Fill in the fields of a grid that do not depend on its lattice: its radius, its cutoff and its step's noise."""
    chain, white, geometry, resolution = layout
    grid["factors"] = chain.decay.shape[1]
    grid["fresh"], grid["lingering"] = white.fresh[date], white.lingering[date]
    grid["radius"] = resolution.radius + geometry.growth[date]
    grid["cutoff"] = resolution.cutoff + geometry.growth[date]


@lean_kernel
def _link_to_next(grids: Grids, layout: Layout, date: int, to_state: Matrix) -> View:
    """Set a grid's `onward` map from the next grid, and return the `View` that the grid is planned from."""
    chain, white, geometry, resolution = layout
    grid = grids[date]
    onward, widths, later_level = as_matrix(grid["onward"], 0.0), (1.0, 1.0, 1.0), 0.0
    if date + 1 < len(grids):
        onward, widths = _step_to(grids[date + 1], as_vector(chain.decay[date + 1]))
        later_level = grids[date + 1]["level"]
    put(grid["onward"], onward)
    sharpness = sandwich(transposed(to_state), as_matrix(geometry.sharpness[date], 0.0))
    state, step = as_matrix(white.state[date], 0.0), product(onward, to_state)
    return _view(grid, state, step, widths, later_level, sharpness, resolution)


@lean_kernel
def _collect_normals(
    kink_normals: KinkNormals, layout: Layout, date: int, to_state: Matrix, view: View, grid: Grid
) -> _Sides:
    """Fill the table with the normals on this date and the two beside it, and return how they are grouped.

    Each normal gets the widest spacings that it allows.
    """
    normals, decay, to_white = layout.geometry.normals, layout.chain.decay, transposed(to_state)
    empty = len(kink_normals[:0])  # Given a literal 0, numba would compile `add_sides` twice.
    sides = add_sides(kink_normals, empty, normals[date], to_white, view)
    one, other = outer_sides(kink_normals[:sides], view.state)
    own = later = add_between(kink_normals, sides, one, other, view)
    if date + 1 < len(decay):
        back = diagonal(as_vector(decay[date + 1]))
        later = add_sides(kink_normals, own, normals[date + 1], product(to_white, back), view)
    count = later
    if date:
        x, y, z = as_vector(decay[date])
        forth = diagonal((1 / (x + 1e-30), 1 / (y + 1e-30), 1 / (z + 1e-30)))
        count = add_sides(kink_normals, later, normals[date - 1], product(to_white, forth), view)
    set_spacings(kink_normals[:count], own, later, view, grid)
    return _Sides(one, other, sides, own, count)


@lean_kernel
def _cheapest_lattice(
    kink_normals: KinkNormals, sides: _Sides, view: View, resolution: Resolution, radius: float
) -> Lattice:
    """Return the cheapest lattice among the directions for the lines. A later direction must be clearly cheaper."""
    best = Lattice(IDENTITY, IDENTITY, (1.0, 1.0, 1.0), math.inf)
    for choice in range(DIRECTIONS if view.factors > 1 else 1):
        direction, is_strip = line_direction(choice, sides.one, sides.other, view), choice >= ACROSS_STRIP
        if is_strip and dot(sides.one, applied(view.state, sides.other)) >= 0:
            break
        boundary = kink_normals[: sides.sides_end if is_strip else sides.own_end]
        lattice = coarsest_lattice(direction, kink_normals[: sides.end], boundary, is_strip, view, resolution)
        if choice == 0 or lattice.cost * (_STRIP_GAIN if is_strip else CLEAR_GAIN) < best.cost:
            best = lattice
        if best.cost * (2 * radius) ** float(view.factors) < _FEW_NODES:
            break
    return best


@lean_kernel
def _step_to(grid: Grid, decay: Vector) -> tuple[Matrix, Vector]:
    """Return the map from the previous state to its mean in a grid's frame, and the `summed_width` of each axis."""
    source, coarsest = as_matrix(grid["source"], 0.0), as_vector(grid["coarsest"])
    return product(as_matrix(grid["to_frame"], 0.0), diagonal(decay)), (
        summed_width(source[0][0], coarsest, AXES[0]),
        summed_width(source[1][1], coarsest, AXES[1]),
        summed_width(source[2][2], coarsest, AXES[2]),
    )


@lean_kernel
def _view(
    grid: Grid,
    state: Matrix,
    step: Matrix,
    widths: Vector,
    later_level: float,
    sharpness: Matrix,
    resolution: Resolution,
) -> View:
    """Return what a date's grid is planned from, given the step to the next grid and that grid's widths and level."""
    # The next grid leaves nothing in the hold value that is finer than the Gaussian that it is summed with.
    resolved = transposed(product(diagonal((1 / widths[0], 1 / widths[1], 1 / widths[2])), step))
    precision, outgoing = inverse(state), dots(resolved, resolved)
    # The precision of a product of Gaussians is the sum of their precisions.
    both = added(IDENTITY, outgoing)
    least = product(diagonal((_REMEMBERED, _REMEMBERED, _REMEMBERED)), precision)
    finer, looser = max(grid["level"], 0.0), max(-grid["level"], 0.0)
    closer_nodes = resolution.closer_nodes * CLOSER_NODES**finer
    closer_lines = resolution.closer_lines * _CLOSER_LINES**finer
    # An interpolated axis of the next grid is already closer by that grid's level, which must not count twice.
    ahead = max(finer - max(later_level, 0.0), 0.0)
    targets = (
        widths[0] * CLOSER_NODES**ahead if widths[0] > 1 else closer_nodes,
        widths[1] * _CLOSER_LINES**ahead if widths[1] > 1 else closer_lines,
        widths[2] * _CLOSER_LINES**ahead if widths[2] > 1 else closer_lines,
    )
    return View(
        state=state,
        outgoing=inverse(added(outgoing, least)),
        finest=inverse(both),
        precision=precision,
        smooth=added(both if resolution.pointwise else precision, sharpness),
        step=step,
        widest_targets=scaled(resolution.target_spacing, targets),
        factors=grid["factors"],
        kink_error=resolution.kink_error,
        slack=_SLACK**looser,
        usual_side=resolution.usual_side,
        closer_nodes=closer_nodes,
        closer_lines=closer_lines,
    )


@lean_kernel
def _record(grid: Grid, lattice: Lattice, view: View, to_state: Matrix) -> None:
    """Fill in the fields of a grid that follow from its lattice."""
    axes, frame, coarsest, _ = lattice
    source, target = dots(frame, axes), dots(view.step, axes)
    measured = dots(axes, lower_inverse(root(view.state)))
    standard = root(dots(measured, measured))
    # The length of row a is the standard deviation of node index a.
    spreads = transposed(lower_inverse(standard))
    for i in range(3):
        width = 2 * grid["radius"] * math.sqrt(dot(spreads[i], spreads[i])) if i < view.factors else 0.0
        grid["sizes"][i], grid["coarsest"][i] = int(min(width, _MAX_AXIS)) + 1, coarsest[i]
        for j in range(i + 1):
            grid["source"][j, i], grid["target"][i, j] = source[j][i], target[i][j]
    put(grid["standard"], transposed(standard))
    put(grid["basis"], dots(to_state, axes))
    put(grid["to_frame"], product(frame, lower_inverse(to_state)))
    put(grid["outgoing"], sandwich(frame, view.outgoing))
