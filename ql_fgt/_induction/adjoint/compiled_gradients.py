"""The adjoint of options with one right a date and no coupons, in calls that never take the GIL.

This is a second route, kept for speed. A trade's risk makes over a hundred short calls otherwise, and each hands the
GIL over: two threads then take longer over a book than one does. `add_gradients` is the loop of `Gradients` for one
option. `linear_gradients` also plans the grids, and does so for a whole batch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import kernel
from ql_fgt._base.simd import peek, poke
from ql_fgt._induction.adjoint.state_prices import arriving_prices
from ql_fgt._induction.adjoint.step_gradients import arriving_with_hessian, by_noise
from ql_fgt._induction.adjoint.term_gradients import add_through_payoffs
from ql_fgt._induction.exercise.intervals import add_on_intervals
from ql_fgt._induction.grid.grids import GRID, Grids, grid_shape
from ql_fgt._induction.grid.sums import add_moments
from ql_fgt._induction.linear_options import DATES, TERMS, LinearOption, PackedOptions, lay_out, unpacked
from ql_fgt._induction.step import exercise_flows, hold_before
from ql_fgt._model.payoffs import Exponentials, flow_totals

# The size is limited because all dates' values are kept, and Ctrl-C is not seen during the call.
MOST_NODES = 5_000_000


class LinearGradients(NamedTuple):
    """The derivatives of an option's price that a book's deltas and a fit to the trade need."""

    by_flow: Floats  # This is the gradient to the value of each of the option's flows.
    times: Floats  # These are the option's dates.
    by_covariance: Floats  # This is the result of `Gradients.by_covariance`.


def linear_gradients(
    options: Sequence[LinearOption], levels: Sequence[Floats]
) -> list[LinearGradients | None]:
    """Return each option's gradients on grids at its dates' `levels`, or None if it is left to `Gradients`.

    All the models have the same number of factors.
    """
    packed, factors = PackedOptions.of(options), options[0].model.factors
    grids, by_flow = np.zeros(len(packed.times), GRID), np.zeros(len(packed.flows.value))
    grids["level"] = np.concatenate(levels)
    hessians, by_covariance = np.zeros((len(grids), 3, 3)), np.zeros((len(grids), factors, factors))
    is_done = _gradients_each(by_flow, hessians, by_covariance, grids, packed, MOST_NODES)
    by_covariance += by_noise(grids, hessians, factors)
    return [
        LinearGradients(by_flow[terms], packed.times[dates], by_covariance[dates]) if done else None
        for done, dates, terms in zip(
            is_done.tolist(), packed.slices(DATES), packed.slices(TERMS), strict=True
        )
    ]


@kernel
def _gradients_each(
    by_flow: Floats,
    hessians: Floats,
    by_covariance: Floats,
    grids: Grids,
    options: PackedOptions,
    most_nodes: int,
) -> Floats:
    """Fill in the gradients of each option that is small enough, and return 1 for those options and 0 for the rest.

    `by_covariance` gets only the part that comes through the payoffs. The rest follows from `hessians`.
    """
    is_done = np.zeros(options.numbers.shape[1])
    for k in range(len(is_done)):
        option, dates = unpacked(options, k), slice(options.starts[DATES, k], options.starts[DATES, k + 1])
        terms, date_offsets, _, _, nodes = lay_out(grids[dates], option)
        if nodes <= most_nodes:
            by_amount, moments = np.zeros(len(terms.amount)), np.zeros(terms.loading.shape)
            add_gradients(by_amount, moments, hessians[dates], terms, option.owners, grids[dates])
            add_through_payoffs(
                by_covariance[dates],
                by_amount,
                option.flows,
                option.times,
                date_offsets,
                option.model,
                option.horizon,
            )
            for term, total in enumerate(flow_totals(option.flows, len(option.times), by_amount)):
                by_flow[options.starts[TERMS, k] + term] = total
            is_done[k] = 1.0
    return is_done


@kernel
def add_gradients(
    by_amount: Floats, moments: Floats, hessians: Floats, terms: Exponentials, owners: Ints, grids: Grids
) -> None:
    """Fill in the arrays of `TermGradients`, and those of `StepGradients` unless `hessians` is empty."""
    values, kept = np.zeros(grid_shape(grids[-1])), []
    for date in range(len(grids) - 1, -1, -1):
        intervals, _, spans = exercise_flows(values, terms, date, owners[date], False, grids[date])
        kept.append((values, intervals, spans))
        values = hold_before(values, grids, date)
    waiting = np.ones((1, 1, 1))
    for date in range(len(grids)):
        values, intervals, spans = kept.pop()
        if len(hessians):
            waiting = arriving_with_hessian(hessians[date], values, waiting, grids, date, spans)
        else:
            waiting = arriving_prices(waiting, grids, date, spans)
        exercised = np.zeros(values.shape)
        add_on_intervals(exercised, waiting, intervals, spans)
        add_moments(
            by_amount, moments, terms, terms.offsets[date], terms.offsets[date + 1], grids[date], exercised
        )
        for node in range(waiting.size):
            poke(waiting, node, peek(waiting, node) - peek(exercised, node))
