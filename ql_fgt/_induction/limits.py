"""The sizes past which a price is refused. Each is checked before the memory is allocated."""

import math

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import kernel
from ql_fgt._induction.grid.grids import Grids

LOOSEST, TIGHTEST = 1e-4, 1e-11  # These bound the tolerance. Below the tightest, rounding shows.
MAX_RIGHTS = 20_000  # This allows a right on every day for 50 years.
MAX_DELIVERIES = 20_000_000  # So many pairs of a right and a term that it delivers take about 1 GB.
MAX_GRID_NODES = 30_000_000  # A pass holds five grids, which then take about 1 GB.
MAX_TOTAL_NODES = 4_000_000_000  # A pass of this size takes about a minute.
# This bounds the growth of a payoff's log over one standard deviation of the state. No market comes near it.
MAX_GROWTH = 10.0
# This bounds an exponent along each axis, so that a product of two exponentials stays finite.
_MAX_EXPONENT = 340.0


@kernel
def count_nodes(grids: Grids, growth: Floats) -> tuple[float, float]:
    """Return the largest number of nodes on one date, and the total over all dates.

    Between its passes the transform holds one grid's first axes with the next grid's others; that counts too.
    A box so slanted that the payoffs' exponentials would leave the range of a double counts as infinite.
    """
    largest = total = 0.0
    for date in range(len(grids)):
        own, later = grids[date]["sizes"], grids[min(date + 1, len(grids) - 1)]["sizes"]
        lines = max(max(1.0 * own[1] * own[2], 1.0 * own[1] * later[2]), 1.0 * later[1] * later[2])
        nodes, standard = lines * own[0], grids[date]["standard"]
        for axis in range(grids[date]["factors"]):
            step = math.sqrt(standard[0, axis] ** 2 + standard[1, axis] ** 2 + standard[2, axis] ** 2)
            nodes = nodes if growth[date] * step * own[axis] / 2 < _MAX_EXPONENT else math.inf
        largest, total = max(largest, nodes), total + nodes
    return largest, total
