"""The common case from contract to price in one call, which never takes the GIL.

It is `Problem.solve` for a contract without caplets, with one right on each date and small grids. There the
Python between the kernels would cost as much as they do, and would keep a book's threads waiting.
"""

import math

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel
from ql_fgt._induction.chain import model_chain
from ql_fgt._induction.doubt import boundary_doubt
from ql_fgt._induction.exercise import add_on_intervals, gaining_intervals, line_spans, trim
from ql_fgt._induction.grid_sums import grid_sum
from ql_fgt._induction.grids import GRID, Grids, grid_shape, shape_before, step_map
from ql_fgt._induction.outline import linear_outline
from ql_fgt._induction.planning import fill_grids
from ql_fgt._induction.refinement import (
    CHEAP_NODES,
    MAX_GROWTH,
    TRUSTED_DOUBT,
    Refinement,
    Solution,
    count_nodes,
)
from ql_fgt._induction.resolution import RESOLVING, choose_resolution
from ql_fgt._induction.stencils import Stencils, stencils
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import linear_terms
from ql_fgt._transform.lattice import lattice_transform

_LEVELS = 2
_MOST_NODES = 20_000_000  # a fraction of a second, in which Ctrl-C is not seen


def solve_plain_option(
    contract: Contract, model: FactorModel, horizon: float, accuracy: float
) -> Solution | None:
    """The solution, or None if the contract is not of this kind or its grids need more care."""
    if len(contract.caplets.weight):
        return None
    grids = np.zeros(len(contract.times), GRID)
    value, level = _solve(
        grids, contract.flows, contract.times, contract.owners, model, horizon, accuracy, stencils()
    )
    return Solution(value, grids, Refinement(level), measured=False) if math.isfinite(value) else None


@kernel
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
