"""The first pass of `Problem.solve`, for many contracts in one call that never takes the GIL.

This is a second route, kept for speed. On small grids the Python between the kernels costs as much as they do: an
annual Bermudan takes 1.7 times as long with it, and a book's threads wait for the GIL at every call. It runs the
same kernels, and leaves to `Problem.solve` whatever has coupons, shares a date, is large or needs a second pass.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel
from ql_fgt._induction.exercise.boundary_error import boundary_error
from ql_fgt._induction.grid.chain import model_chain, whitened
from ql_fgt._induction.grid.grids import GRID, Grids, grid_shape
from ql_fgt._induction.grid.layout import Layout, fill_grids
from ql_fgt._induction.grid.payoff_geometry import linear_geometry
from ql_fgt._induction.grid.resolution import choose_resolution
from ql_fgt._induction.limits import MAX_GROWTH, count_nodes
from ql_fgt._induction.pass_setup import set_up_pass
from ql_fgt._induction.refinement import Pass
from ql_fgt._induction.steering import steer
from ql_fgt._induction.step import exercise_flows, hold_before
from ql_fgt._model.contract import Contract, Flows
from ql_fgt._model.factors import FactorModel
from ql_fgt._model.payoffs import linear_terms

_MOST_NODES = 120_000_000  # So many planned nodes take under a second, during which Ctrl-C is not seen.
_LARGEST_GRID = 5_000_000  # A larger grid is left to `Planner.hopeful_grids`.


class LinearOption(NamedTuple):
    contract: Contract  # The contract has only its useful rights, and no coupons.
    model: FactorModel
    horizon: float
    accuracy: float


def first_passes(options: list[LinearOption]) -> list[Pass | None]:
    """Return each option's first pass, or None if it is left to `Problem.solve`.

    All the models have the same number of factors.
    """
    contracts, models, horizons, accuracies = zip(*options, strict=True)
    dates, terms, pieces = [0], [0], [0]
    for contract, model in zip(contracts, models, strict=True):
        dates.append(dates[-1] + len(contract.times))
        terms.append(terms[-1] + len(contract.flows.value))
        pieces.append(pieces[-1] + len(model.reversion))
    grids, values = np.zeros(dates[-1], GRID), np.empty(len(options))
    offsets, numbers = np.array((dates, terms, pieces), np.int64), np.array((horizons, accuracies))
    _pass_each(values, grids, *_joined(contracts), _joined_models(models), offsets, numbers)
    return [
        Pass(value, grids[dates[k] : dates[k + 1]]) if math.isfinite(value) else None
        for k, value in enumerate(values.tolist())
    ]


def _joined(contracts: tuple[Contract, ...]) -> tuple[Flows, Floats, Ints]:
    """Return the contracts' flows, times and owners, laid end to end."""
    if len(contracts) == 1:
        return contracts[0].flows, contracts[0].times, contracts[0].owners
    *flows, times, owners = map(
        np.concatenate, zip(*((*c.flows, c.times, c.owners) for c in contracts), strict=True)
    )
    return Flows(*flows), times, owners


def _joined_models(models: tuple[FactorModel, ...]) -> FactorModel:
    """Return a `FactorModel` that holds each of the models' arrays, laid end to end."""
    return (
        models[0] if len(models) == 1 else FactorModel._make(map(np.concatenate, zip(*models, strict=True)))
    )


@kernel
def _pass_each(
    values: Floats,
    grids: Grids,
    flows: Flows,
    times: Floats,
    owners: Ints,
    models: FactorModel,
    offsets: Ints,
    numbers: Floats,
) -> None:
    """Fill in each option's value and grids.

    The rows of `offsets` say where its rights, its flows and its model's pieces start. Those of `numbers` hold its
    horizon and its accuracy.
    """
    value, payment, start, end, power, fixing, first, last = flows
    breaks, reversion, volatility, correlation = models
    factors = correlation.shape[1]
    for k in range(len(values)):
        d, f = slice(offsets[0, k], offsets[0, k + 1]), slice(offsets[1, k], offsets[1, k + 1])
        own = Flows(value[f], payment[f], start[f], end[f], power[f], fixing[f], first[f], last[f])
        low, high = offsets[2, k], offsets[2, k + 1]
        model = FactorModel(
            breaks[low - k : high - k - 1],  # each model has one break fewer than it has pieces
            reversion[low:high],
            volatility[low:high],
            correlation[k * factors : (k + 1) * factors],
        )
        values[k] = _first_pass(grids[d], own, times[d], owners[d], numbers[0, k], numbers[1, k], model)


@inner_kernel
def _first_pass(
    grids: Grids,
    flows: Flows,
    times: Floats,
    owners: Ints,
    horizon: float,
    accuracy: float,
    model: FactorModel,
) -> float:
    """Return one option's value from a first pass, and fill in its grids. Return NaN if it is left to
    `Problem.solve`.
    """
    dates, date_offsets = len(times), np.zeros(len(times) + 1, np.int64)
    for date in range(dates):
        date_offsets[date + 1] = date + 1
        if date and times[date] == times[date - 1]:
            return math.nan
    terms, chain = linear_terms(flows, times, model, horizon), model_chain(model, times)
    geometry = linear_geometry(terms, owners, date_offsets, chain)
    if not (geometry.growth[0] <= MAX_GROWTH and math.isfinite(geometry.amplitude)):
        return math.nan
    factors = len(model.correlation)
    resolution = choose_resolution(accuracy, geometry.amplitude, dates, factors)
    layout = Layout(chain, whitened(chain), geometry, resolution)
    # date_offsets[0] is 0. Given the literal, numba would compile `fill_grids` twice.
    fill_grids(grids, layout, date_offsets[0], dates)
    largest, nodes = count_nodes(grids, geometry.growth)
    if not (nodes <= _MOST_NODES and largest <= _LARGEST_GRID):
        return math.nan
    terms, less_payoff, first_payoff, steering = set_up_pass(terms, date_offsets, grids, layout, accuracy)
    values = np.zeros(grid_shape(grids[-1]))
    for date in range(dates - 1, -1, -1):
        intervals, gain, spans = exercise_flows(values, terms, date, owners[date], less_payoff, grids[date])
        grids[date]["error"] = boundary_error(intervals, gain, spans, grids[date])
        steer(grids, date, steering, layout)
        values = hold_before(values, grids, date)
    return float(first_payoff + values[0, 0, 0])
