"""A date's rotated grid: parallel lines of equispaced nodes, inside the ellipse that the state reaches."""

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import kernel
from ql_fgt._base.matrices import ZERO, ZEROS, as_matrix, as_vector
from ql_fgt._transform.lattice.lattice_transform import LatticeMap, Shape

# Node indices i are centred on zero, axis 0 runs along the lines, and axes past `factors` have one node.
GRID = np.dtype(
    [
        ("factors", np.int64),
        ("level", np.float64),  # The plan is given this level of refinement. Below zero the grid is coarser.
        ("error", np.float64),  # A pass fills this in from `boundary_error`.
        ("sizes", np.int64, 3),  # nodes along each axis of the box around the ellipse
        ("basis", np.float64, (3, 3)),  # the state at a node is basis @ i
        ("standard", np.float64, (3, 3)),  # upper triangular; standard @ i is a standard normal vector
        ("radius", np.float64),  # the ellipse is |standard @ i| <= radius
        ("to_frame", np.float64, (3, 3)),  # from the state to the frame, where the incoming noise is standard
        ("outgoing", np.float64, (3, 3)),  # in that frame, the next step's covariance, taken back to here
        ("source", np.float64, (3, 3)),  # to_frame @ basis, upper triangular: the nodes as sources
        ("fresh", np.float64),  # as in `Whitened`
        ("lingering", np.float64),  # as in `Whitened`
        ("cutoff", np.float64),  # This is the cutoff of the incoming step's transform.
        ("coarsest", np.float64, 3),  # an axis with a wider spacing is interpolated
        ("target", np.float64, (3, 3)),  # the nodes as targets of the step out of this date
        ("onward", np.float64, (3, 3)),  # target = onward @ basis
        ("smoothing", np.float64),  # the least width of a coupon's kink or jump, in deviations of the state
        ("precision", np.float64),  # the error allowed in a coupon's rate
    ],
    align=True,
)
Grid = np.void
Grids = NDArray[np.void]  # (dates,)
Levels = float | Floats  # one for all dates, or one for each


@kernel
def grid_shape(grid: Grid) -> Shape:
    """Return the shape of the array of values on a grid."""
    sizes = grid["sizes"]
    return sizes[2], sizes[1], sizes[0]


@kernel
def shape_before(grids: Grids, date: int) -> Shape:
    """Return the shape of the values on the date before. Before date 0 comes today, which is a single node."""
    return grid_shape(grids[date - 1]) if date else (1, 1, 1)


@kernel
def step_map(grids: Grids, date: int) -> LatticeMap:
    """Return the geometry of the transform from a date's grid back to the grid before it."""
    grid = grids[date]
    target = as_matrix(grids[date - 1]["target"], 0.0) if date else ZEROS
    return LatticeMap(
        grid["factors"],
        as_matrix(grid["source"], 0.0),
        target,
        ZERO,
        grid["cutoff"],
        as_vector(grid["coarsest"]),
    )


def node_counts(grids: Grids) -> Floats:
    """Return the number of nodes in each date's box, shape (dates,)."""
    return np.asarray(grids["sizes"].prod(axis=1, dtype=float))


def node_states(grid: Grid) -> Floats:
    """Return the state at every node of a grid's box, shape (n2, n1, n0, factors)."""
    axes = np.meshgrid(*(np.arange(n) - (n - 1) / 2 for n in grid_shape(grid)), indexing="ij")
    return np.asarray(np.stack(axes[::-1], axis=-1) @ grid["basis"][: grid["factors"]].T)
