"""The induction's transpose. Given the exercise regions it is linear, and run forward it gives state prices."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel
from ql_fgt._induction.backward import GridScheme, Region
from ql_fgt._induction.exercise.intervals import add_on_intervals, line_spans, trim
from ql_fgt._induction.grid.grids import Grids, grid_shape, step_map
from ql_fgt._transform.lattice.transform import transposed_lattice_transform


class StatePrices(NamedTuple):
    """The price's derivatives on one date. They are probabilities, under the measure of the deflated values."""

    date: int
    exercised: list[tuple[Region, Floats]]  # to each right's payoff on this date's grid
    waiting: Floats  # to the value of holding on
    spans: Ints


@kernel
def arriving_prices(waiting: Floats, grids: Grids, date: int, spans: Ints) -> Floats:
    """The transpose of `hold_before`, and of cutting a date's values to its ellipse."""
    arriving = transposed_lattice_transform(waiting, step_map(grids, date), grid_shape(grids[date]))
    trim(arriving, spans)
    return arriving


def state_prices(
    scheme: GridScheme, step: Callable[[Floats, Grids, int, Ints], Floats] = arriving_prices
) -> Iterator[StatePrices]:
    """Date by date, for a scheme that has been rolled back and has kept its regions."""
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
