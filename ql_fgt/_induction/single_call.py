"""The first pass of `Problem.solve`, for many contracts in one call that never takes the GIL.

This is a second route, kept for speed. On small grids the Python between the kernels costs as much as they do: an
annual Bermudan takes 1.7 times as long with it, and a book's threads wait for the GIL at every call. It runs the
same kernels, and leaves to `Problem.solve` whatever has caplets, shares a date, is large or needs a second pass.
"""

import math
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._base.simd import peek, poke
from ql_fgt._induction.backward import add_gain, hold_before
from ql_fgt._induction.carry import carry_pays, carry_terms
from ql_fgt._induction.exercise.intervals import gaining_intervals, line_spans, trim
from ql_fgt._induction.grid.chain import model_chain, whitened
from ql_fgt._induction.grid.grids import GRID, Grids, grid_shape
from ql_fgt._induction.grid.outline import linear_outline
from ql_fgt._induction.grid.planning import Layout, fill_grids
from ql_fgt._induction.grid.resolution import choose_resolution
from ql_fgt._induction.grid.sums import grid_sum
from ql_fgt._induction.limits import MAX_GROWTH, count_nodes
from ql_fgt._induction.refinement import Pass
from ql_fgt._induction.steering import steer, steering_for
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import linear_terms

_MOST_NODES = 120_000_000  # as planned: under a second, in which Ctrl-C is not seen
_LARGEST_GRID = 5_000_000  # a larger one is worth `Planner.hopeful_grids`

# Contracts are laid end to end, and each has one of these. The kernel fills in the value.
_ENTRY = np.dtype(
    [(name, np.int64) for name in ("first_date", "stop_date", "first_flow", "stop_flow")]
    + [(name, np.float64) for name in ("horizon", "accuracy", "value")]
)


class LinearOption(NamedTuple):
    contract: Contract  # with its useful rights only, and no caplets
    horizon: float
    accuracy: float


def first_passes(options: list[LinearOption], model: FactorModel) -> list[Pass | None]:
    """Each option's first pass, or None if it is left to `Problem.solve`."""
    contracts = [option.contract for option in options]
    times, owners, *flows = map(
        _joined, zip(*((c.times, c.owners, *c.flows) for c in contracts), strict=True)
    )
    dates = list(pairwise([0, *accumulate(len(contract.times) for contract in contracts)]))
    rows = pairwise([0, *accumulate(len(contract.flows.value) for contract in contracts)])
    listed = [(*d, *r, o.horizon, o.accuracy, math.nan) for d, r, o in zip(dates, rows, options, strict=True)]
    entries, grids = np.array(listed, _ENTRY), np.zeros(len(times), GRID)
    _pass_each(entries, grids, Flows(*flows), times, owners, model)
    return [
        Pass(value, grids[first:stop]) if math.isfinite(value) else None
        for first, stop, *_, value in entries.tolist()
    ]


def _joined(arrays: tuple[Any, ...]) -> Any:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


@kernel
def _pass_each(
    entries: Any,
    grids: Grids,
    flows: Flows,
    times: Floats,
    owners: Ints,
    model: FactorModel,
) -> None:
    value, payment, start, end, power, fixing, first, last = flows
    for number in range(len(entries)):
        entry = entries[number]
        d, f = slice(entry["first_date"], entry["stop_date"]), slice(entry["first_flow"], entry["stop_flow"])
        own = Flows(value[f], payment[f], start[f], end[f], power[f], fixing[f], first[f], last[f])
        _first_pass(entry, grids[d], own, times[d], owners[d], model)


@inner_kernel
def _first_pass(
    entry: Any, grids: Grids, flows: Flows, times: Floats, owners: Ints, model: FactorModel
) -> None:
    dates, date_offsets = len(times), np.zeros(len(times) + 1, np.int64)
    for date in range(dates):
        date_offsets[date + 1] = date + 1
        if date and times[date] == times[date - 1]:
            return
    terms, chain = linear_terms(flows, times, model, entry["horizon"]), model_chain(model, times)
    outline = linear_outline(terms, owners, date_offsets, chain)
    if not (outline.growth[0] <= MAX_GROWTH and math.isfinite(outline.amplitude)):
        return
    factors = len(model.correlation)
    resolution = choose_resolution(entry["accuracy"], outline.amplitude, dates, factors)
    layout = Layout(chain, whitened(chain), outline, resolution)
    fill_grids(grids, layout, date_offsets[0], dates)  # for a plain 0, numba would compile it twice
    largest, nodes = count_nodes(grids, outline.growth)
    if not (nodes <= _MOST_NODES and largest <= _LARGEST_GRID):
        return
    first_payoff = 0.0
    less_payoff, steering = carry_pays(grids, nodes), steering_for(grids, layout, entry["accuracy"])
    if less_payoff:
        terms, first_payoff = carry_terms(terms, date_offsets, chain)
    values = np.zeros(grid_shape(grids[-1]))
    for date in range(dates - 1, -1, -1):
        spans = line_spans(grids[date])
        gain = grid_sum(terms, terms.offsets[date], terms.offsets[date + 1], grids[date], spans)
        intervals = gaining_intervals(gain, values, owners[date], spans)
        for node in range(values.size if less_payoff else 0):
            poke(values, node, -peek(gain, node))
        add_gain(values, gain, intervals, spans, grids[date])
        trim(values, spans)
        steer(grids, date, steering, layout)
        values = hold_before(values, grids, date)
    entry["value"] = first_payoff + values[0, 0, 0]
