"""Backward induction: the loop over dates, and the default scheme that it runs."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._induction.exercise.boundary_error import boundary_error
from ql_fgt._induction.exercise.intervals import (
    Intervals,
    line_spans,
)
from ql_fgt._induction.grid.grids import Grids, grid_shape, node_counts
from ql_fgt._induction.step import exercise_right, hold_before

_KEPT_NODES = 20_000_000  # The values on this many nodes take 160 MB.


class Scheme(Protocol):
    """A choice of nodes, quadrature and transform for each date."""

    def exercise(self, date: int, hold: Floats | None) -> Floats:
        """Return the option's values on a date's nodes, given the continuation values (None on the last date)."""

    def step_back(self, date: int, values: Floats) -> Floats:
        """Return the values' conditional expectation on the previous date's nodes, or today's value from date 0."""


def roll_back(scheme: Scheme, dates: int, advance: Callable[[], object] = lambda: None) -> float:
    """Return today's value of an option with this many exercise dates. `advance` is called after each date."""
    hold = None
    for date in reversed(range(dates)):
        hold = scheme.step_back(date, scheme.exercise(date, hold))
        advance()
    return 0.0 if hold is None else float(hold.item())


class Piece(NamedTuple):
    """A right's payoff on a grid."""

    right: int
    owner: int
    payoff: Floats  # This has the grid's shape, and exercise overwrites it.


class Region(NamedTuple):
    """Where on a grid a right is exercised."""

    right: int
    intervals: Intervals


class GridScheme:
    """Rotated lattices, end-corrected trapezoid weights and the lattice transform, for any payoff.

    `pieces(date, spans)` gives the payoffs on a date's grid. If `less_payoff` is set, it gives payoff increments
    instead, and the values are the option's less the date's first payoff, as `increments` explains.
    """

    def __init__(
        self,
        grids: Grids,
        pieces: Callable[[int, Ints], Iterable[Piece]],
        *,
        keep_regions: bool = True,
        less_payoff: bool = False,
    ) -> None:
        self.grids = grids
        self.pieces = pieces
        self.keep_regions, self.less_payoff = keep_regions, less_payoff
        # This is called with each date, once that date's error is known.
        self.steer: Callable[[int], None] | None = None
        # This adds to a date's continuation values what waiting earns before the next date, as `coupons.schedule`
        # explains.
        self.accrue: Callable[[Floats, int, Ints], None] | None = None
        self.regions: dict[int, list[Region]] = {}

    def exercise(self, date: int, hold: Floats | None) -> Floats:
        grid = self.grids[date]
        spans, values = line_spans(grid), np.zeros(grid_shape(grid)) if hold is None else hold.copy()
        if self.accrue:
            self.accrue(values, date, spans)
        hold = values.copy() if self.accrue or hold is None else hold
        self.regions[date], grid["error"] = [], 0.0
        for place, (right, owner, payoff) in enumerate(self.pieces(date, spans)):
            less_payoff = self.less_payoff and place == 0
            intervals, gain, _ = exercise_right(values, payoff, hold, owner, less_payoff, spans)
            grid["error"] += boundary_error(intervals, gain, spans, grid)
            if self.keep_regions:
                self.regions[date].append(Region(right, intervals))
        if self.steer:
            self.steer(date)
        return values

    def step_back(self, date: int, values: Floats) -> Floats:
        return hold_before(values, self.grids, date)


def values_in_order(scheme: GridScheme) -> Iterator[Floats]:
    """Yield each date's values, starting with the first date.

    They are found last date first. Where all would not fit in `_KEPT_NODES`, only checkpoints are kept, and
    the dates between two of them are worked out again when their turn comes.
    """
    nodes = node_counts(scheme.grids)
    # The square root makes a stretch take as much memory as all the checkpoints do.
    stretch = max(_KEPT_NODES, math.sqrt(nodes.sum() * nodes.max()))
    starts = np.flatnonzero(np.diff((np.cumsum(nodes) - nodes) // stretch, prepend=-1)).tolist()
    stretches = list(pairwise([*starts, len(nodes)]))
    # A checkpoint is the continuation value on the date before a stretch starts.
    checkpoints: dict[int, Floats] = {}

    def stretch_values(start: int, stop: int) -> list[Floats]:
        """Return the values on the dates start:stop, last date first, rolled back from the checkpoint at `stop`."""
        values: list[Floats] = []
        for date in reversed(range(start, stop)):
            hold = scheme.step_back(date + 1, values[-1]) if values else checkpoints.get(stop)
            values.append(scheme.exercise(date, hold))
        return values

    for start, stop in reversed(stretches[1:]):
        checkpoints[start] = scheme.step_back(start, stretch_values(start, stop)[-1])
    for start, stop in stretches:
        yield from reversed(stretch_values(start, stop))
