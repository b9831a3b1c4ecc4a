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
        ("sizes", np.int64, 3),  # The box around the ellipse has this many nodes along each axis.
        ("basis", np.float64, (3, 3)),  # The state at a node is basis @ i.
        # This is upper triangular, and standard @ i is a standard normal vector.
        ("standard", np.float64, (3, 3)),
        ("radius", np.float64),  # The ellipse is |standard @ i| <= radius.
        # This maps the state to the frame, in which the incoming step's noise is standard normal.
        ("to_frame", np.float64, (3, 3)),
        # This is the next step's covariance, mapped back to this date and written in the frame.
        ("outgoing", np.float64, (3, 3)),
        # This is to_frame @ basis, upper triangular. It places the nodes as sources of the incoming step's transform.
        ("source", np.float64, (3, 3)),
        ("fresh", np.float64),  # as in `Whitened`
        ("lingering", np.float64),  # as in `Whitened`
        ("cutoff", np.float64),  # This is the cutoff of the incoming step's transform.
        ("coarsest", np.float64, 3),  # An axis with a wider spacing than this is interpolated.
        ("target", np.float64, (3, 3)),  # This places the nodes as targets of the outgoing step's transform.
        # This maps a state to its mean in the next grid's frame, so target = onward @ basis.
        ("onward", np.float64, (3, 3)),
        # A coupon's kink or jump is smoothed to at least this width, in standard deviations of the state.
        ("smoothing", np.float64),
        ("precision", np.float64),  # This is the error allowed in a coupon's rate.
    ],
    align=True,
)
Grid = np.void
Grids = NDArray[np.void]  # (dates,)
Levels = float | Floats  # There is one level for all dates, or one for each date.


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
