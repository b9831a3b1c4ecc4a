"""The common case from contracts to prices in one call, which never takes the GIL.

It is `Problem.solve` for a contract without caplets, with one right on each date and small grids. There the
Python between the kernels would cost as much as they do, and would keep a book's threads waiting.
"""

import math
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._induction.exercise.boundary_error import boundary_doubt
from ql_fgt._induction.exercise.intervals import add_on_intervals, gaining_intervals, line_spans, trim
from ql_fgt._induction.exercise.stencils import Stencils, stencils
from ql_fgt._induction.grid.chain import model_chain
from ql_fgt._induction.grid.grids import GRID, Grids, grid_shape, shape_before, step_map
from ql_fgt._induction.grid.outline import linear_outline
from ql_fgt._induction.grid.planning import fill_grids
from ql_fgt._induction.grid.resolution import RESOLVING, choose_resolution
from ql_fgt._induction.grid.sums import grid_sum
from ql_fgt._induction.refinement import (
    CHEAP_NODES,
    MAX_GROWTH,
    TRUSTED_DOUBT,
    Refinement,
    Solution,
    count_nodes,
)
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import linear_terms
from ql_fgt._transform.lattice.transform import lattice_transform

_LEVELS = 2
_MOST_NODES = 20_000_000  # a fraction of a second, in which Ctrl-C is not seen


class PlainOption(NamedTuple):
    contract: Contract  # with its useful rights only, and no caplets
    horizon: float
    accuracy: float


def solve_plain_options(options: list[PlainOption], model: FactorModel) -> list[Solution | None]:
    """Each option's solution, or None if it has two rights on a date or its grids need more care."""
    contracts, horizons, accuracies = zip(*options, strict=True)
    times, owners, *flows = map(
        _joined, zip(*((c.times, c.owners, *c.flows) for c in contracts), strict=True)
    )
    dates = [0, *accumulate(len(contract.times) for contract in contracts)]
    bounds = np.array([dates, [0, *accumulate(len(contract.flows.value) for contract in contracts)]])
    grids, outcomes = np.zeros(len(times), GRID), np.empty((len(options), 2))
    settings = np.array([horizons, accuracies])
    _solve_each(outcomes, grids, Flows(*flows), times, owners, bounds, settings, model, stencils())
    return [
        Solution(value, grids[first:stop], Refinement(int(level)), measured=False)
        if math.isfinite(value)
        else None
        for (value, level), (first, stop) in zip(outcomes.tolist(), pairwise(dates), strict=True)
    ]


def _joined(arrays: tuple[Any, ...]) -> Any:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


@kernel
def _solve_each(
    outcomes: Floats,
    grids: Grids,
    flows: Flows,
    times: Floats,
    owners: Ints,
    bounds: Ints,
    settings: Floats,
    model: FactorModel,
    stencils: Stencils,
) -> None:
    """`_solve` for options laid end to end.

    Each has a column in `bounds` (its first date and flow) and in `settings` (its horizon and accuracy).
    """
    for option in range(len(outcomes)):
        dates, rows = (
            slice(bounds[0, option], bounds[0, option + 1]),
            slice(bounds[1, option], bounds[1, option + 1]),
        )
        value, payment, start, end, power, fixing, first, last = flows
        own = Flows(
            value[rows],
            payment[rows],
            start[rows],
            end[rows],
            power[rows],
            fixing[rows],
            first[rows],
            last[rows],
        )
        horizon, accuracy = settings[0, option], settings[1, option]
        outcomes[option, 0], outcomes[option, 1] = _solve(
            grids[dates], own, times[dates], owners[dates], model, horizon, accuracy, stencils
        )


@inner_kernel
def _solve(
    grids: Grids,
    flows: Flows,
    times: Floats,
    owners: Ints,
    model: FactorModel,
    horizon: float,
    accuracy: float,
    stencils: Stencils,
) -> tuple[float, int]:
    """The value, or NaN, and the level of the `grids` that it fills."""
    dates, date_offsets = len(times), np.zeros(len(times) + 1, np.int64)
    for date in range(dates):
        date_offsets[date + 1] = date + 1
        if date and times[date] == times[date - 1]:
            return math.nan, 0
    terms, chain = linear_terms(flows, times, model, horizon), model_chain(model, times)
    outline = linear_outline(terms, owners, date_offsets, chain)
    for level in range(
        _LEVELS if outline.growth[0] <= MAX_GROWTH and math.isfinite(outline.amplitude) else 0
    ):
        resolution = choose_resolution(
            accuracy, outline.amplitude, dates, len(model.correlation), level, RESOLVING
        )
        fill_grids(grids, chain, outline, resolution)
        if not count_nodes(grids, outline.growth)[1] <= min(CHEAP_NODES * dates, _MOST_NODES):
            break
        hold, doubt = np.zeros(grid_shape(grids[-1])), 0.0
        for date in range(dates - 1, -1, -1):
            spans = line_spans(grids[date])
            gain = grid_sum(terms, terms.offsets[date], terms.offsets[date + 1], grids[date], spans)
            intervals = gaining_intervals(gain, hold, owners[date], spans, stencils)
            add_on_intervals(hold, gain, intervals, spans, stencils)
            trim(hold, spans)
            doubt += boundary_doubt(intervals, gain, spans, grids[date])
            hold = lattice_transform(hold, step_map(grids, date), shape_before(grids, date))
        if doubt < TRUSTED_DOUBT * accuracy:
            return hold[0, 0, 0], level
    return math.nan, 0
