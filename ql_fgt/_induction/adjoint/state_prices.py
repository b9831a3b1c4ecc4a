"""The induction's adjoint. Given the exercise regions the induction is linear, and its transpose gives state prices."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel
from ql_fgt._induction.backward import GridScheme, Region
from ql_fgt._induction.exercise.intervals import add_on_intervals, line_spans, trim
from ql_fgt._induction.grid.grids import Grids, grid_shape, step_map
from ql_fgt._transform.lattice.lattice_transform import transposed_lattice_transform


class StatePrices(NamedTuple):
    """The price's derivatives on one date. They are probabilities, under the measure of the deflated values."""

    date: int
    # These are the derivatives to each right's payoff on this date's grid.
    exercised: list[tuple[Region, Floats]]
    waiting: Floats  # These are the derivatives to the continuation value.
    spans: Ints


@kernel
def arriving_prices(waiting: Floats, grids: Grids, date: int, spans: Ints) -> Floats:
    """Return the state prices that arrive on a date's grid from those of `waiting` on the date before.

    This is the transpose of cutting the date's values to its ellipse and then applying `hold_before`.
    """
    arriving = transposed_lattice_transform(waiting, step_map(grids, date), grid_shape(grids[date]))
    trim(arriving, spans)
    return arriving


def state_prices(
    scheme: GridScheme, step: Callable[[Floats, Grids, int, Ints], Floats] = arriving_prices
) -> Iterator[StatePrices]:
    """Yield each date's state prices in order. The scheme must have been rolled back, and have kept its regions."""
    waiting = np.ones((1, 1, 1))
    for date, grid in enumerate(scheme.grids):
        spans = line_spans(grid)
        arriving = step(waiting, scheme.grids, date, spans)
        exercised = [(region, np.zeros(arriving.shape)) for region in scheme.regions[date]]
        for region, prices in exercised:
            add_on_intervals(prices, arriving, region.intervals, spans)
        waiting = arriving
        for _, prices in exercised:
            waiting -= prices
        yield StatePrices(date, exercised, waiting, spans)
