"""A contract's payoffs as functions of the state.

Values are deflated by the bond that matures at a `horizon` no earlier than the last right, scaled to be
worth 1 today. Under that bond's measure, with the factors centred on their mean, the state follows
x(T) = mu(t, T) x(t) + noise, with no drift and no discounting, and each payoff is a sum of exponentials.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import brief_kernel, inner_kernel, kernel, lean_kernel
from ql_fgt._model.contract import Caplets, Contract, Flows
from ql_fgt._model.factors import FactorModel, bond_loading, covariance, forward_mean, loading_to
from ql_fgt._model.shapes import same_shape, sorted_shapes


class Exponentials(NamedTuple):
    """Terms  amount * exp(shift - loading . x).  Right k has the rows offsets[k]:offsets[k + 1]."""

    offsets: Ints  # (rights + 1,)
    amount: Floats  # (rows,)
    shift: Floats  # (rows,)
    loading: Floats  # (rows, factors)


class Payoffs(NamedTuple):
    """Right k pays its `linear` terms, plus weight * Black(side, forward, strike, deviation) for its options.

    `forward`, `strike` and the last three arrays share their rows.
    """

    linear: Exponentials
    forward: Exponentials
    strike: Exponentials
    weight: Floats
    side: Floats
    deviation: Floats  # of the log growth, from the right's time on; 0 once the rate is set


def deflated_payoffs(contract: Contract, model: FactorModel, horizon: float) -> Payoffs:
    """Each right's payoff in today's currency, with the flows that move alike merged into one term."""
    linear = linear_terms(contract.flows, contract.times, model, horizon)
    if len(contract.caplets.weight):
        return _with_options(linear, contract.caplets, contract.times, model, horizon)
    empty = linear.amount[:0]
    none = Exponentials(np.zeros(len(linear.offsets), np.int64), empty, empty, linear.loading[:0])
    return Payoffs(linear, none, none, empty, empty, empty)


@kernel
def flow_totals(flows: Flows, rights: int, by_row: Floats) -> Floats:
    """The merging of flows into rows, transposed: for each flow, the sum of `by_row` over the rows it went into."""
    shapes, order = sorted_shapes(flows)
    totals, row = np.zeros(len(order)), -1
    for right in range(rights):
        previous = -1
        for term in order:
            if flows.first[term] <= right <= flows.last[term]:
                row += previous < 0 or not same_shape(shapes, term, previous)
                totals[term] += by_row[row]
                previous = term
    return totals


@inner_kernel
def _new_terms(rights: int, rows: int, factors: int) -> Exponentials:
    return Exponentials(
        np.zeros(rights + 1, np.int64), np.zeros(rows), np.zeros(rows), np.zeros((rows, factors))
    )


@lean_kernel
def _deliveries(first: Ints, last: Ints) -> int:
    """How many (term, right) pairs there are."""
    count = 0
    for term in range(len(first)):
        count += max(last[term] - first[term] + 1, 0)
    return count


@brief_kernel
def linear_terms(flows: Flows, times: Floats, model: FactorModel, horizon: float) -> Exponentials:
    """One row for each right and each distinct shape of the flows that it delivers."""
    shapes, order = sorted_shapes(flows)
    terms = _new_terms(len(times), _deliveries(flows.first, flows.last), len(model.correlation))
    scratch = np.empty((4, len(model.correlation)))
    rows = 0
    for right in range(len(times)):
        state_covariance = _start_date(scratch, model, times[right], horizon)
        previous = -1
        for term in order:
            if not flows.first[term] <= right <= flows.last[term]:
                continue
            if previous < 0 or not same_shape(shapes, term, previous):
                shape = (shapes[0, term], shapes[1, term], shapes[2, term], shapes[3, term])
                _set_exponent(terms, rows, shape, model, times[right], state_covariance, scratch)
                rows += 1
            terms.amount[rows - 1] += flows.value[term]
            previous = term
        terms.offsets[right + 1] = rows
    return Exponentials(terms.offsets, terms.amount[:rows], terms.shift[:rows], terms.loading[:rows])


@inner_kernel
def _start_date(scratch: Floats, model: FactorModel, time: float, horizon: float) -> Floats:
    """Put the numeraire's loading in scratch[3], and return the state's covariance at `time`."""
    for i in range(scratch.shape[1]):
        scratch[3, i] = loading_to(model, i, time, horizon)
    return covariance(model, 0.0, time)


@lean_kernel
def _set_exponent(
    terms: Exponentials,
    row: int,
    shape: tuple[float, float, float, float],
    model: FactorModel,
    time: float,
    state_covariance: Floats,
    scratch: Floats,
) -> None:
    """Write  p(payment) * (p(start) / p(end))**power / p(horizon)  as  exp(shift - loading . x).

    Each bond over the numeraire is exp(-b . x - b' S b / 2), with b = B(time, maturity) - B(time, horizon).
    """
    payment, start, end, power = shape
    factors = scratch.shape[1]
    for i in range(factors):
        scratch[0, i] = loading_to(model, i, time, payment) - scratch[3, i]
        scratch[1, i] = loading_to(model, i, time, start) - scratch[3, i] if power != 0 else 0.0
        scratch[2, i] = loading_to(model, i, time, end) - scratch[3, i] if power != 0 else 0.0
        terms.loading[row, i] = scratch[0, i] + power * (scratch[1, i] - scratch[2, i])
    variance = 0.0
    for i in range(factors):
        for j in range(factors):
            period = (scratch[1, i] - scratch[2, i]) * (scratch[1, j] + scratch[2, j])
            variance += state_covariance[i, j] * (scratch[0, i] * scratch[0, j] + power * period)
    terms.shift[row] = -variance / 2


@kernel
def _with_options(
    linear: Exponentials, caplets: Caplets, times: Floats, model: FactorModel, horizon: float
) -> Payoffs:
    """Add one option row for each right and caplet that it delivers."""
    rows, factors = _deliveries(caplets.first, caplets.last), len(model.correlation)
    forward, strike = _new_terms(len(times), rows, factors), _new_terms(len(times), rows, factors)
    payoffs = Payoffs(linear, forward, strike, np.zeros(rows), np.zeros(rows), np.zeros(rows))
    scratch = np.empty((4, factors))
    row = 0
    for right in range(len(times)):
        state_covariance = _start_date(scratch, model, times[right], horizon)
        for caplet in range(len(caplets.weight)):
            if caplets.first[caplet] <= right <= caplets.last[caplet]:
                dates = (caplets.payment[caplet], caplets.start[caplet], caplets.end[caplet])
                _set_exponent(forward, row, (*dates, 1.0), model, times[right], state_covariance, scratch)
                _set_exponent(strike, row, (*dates, 0.0), model, times[right], state_covariance, scratch)
                forward.amount[row], strike.amount[row] = caplets.forward[caplet], caplets.strike[caplet]
                payoffs.weight[row], payoffs.side[row] = caplets.weight[caplet], caplets.side[caplet]
                payoffs.deviation[row] = growth_deviation(caplets, caplet, model, times[right])
                row += 1
        forward.offsets[right + 1] = strike.offsets[right + 1] = row
    return payoffs


@kernel
def growth_deviation(caplets: Caplets, caplet: int, model: FactorModel, time: float) -> float:
    """The standard deviation, seen from `time`, of a caplet's log growth.

    Noise before a reset moves all of the period from that reset's start on, by B(end) - B(start).
    """
    factors = len(model.correlation)
    loading = np.empty(factors)
    variance = 0.0
    for reset in range(caplets.reset_offsets[caplet], caplets.reset_offsets[caplet + 1]):
        fixing = caplets.reset_fixing[reset]
        if fixing <= time:
            continue
        noise = covariance(model, time, fixing)
        for i in range(factors):
            loading[i] = loading_to(model, i, fixing, caplets.end[caplet])
            loading[i] -= loading_to(model, i, fixing, caplets.reset_start[reset])
        for i in range(factors):
            for j in range(factors):
                variance += loading[i] * noise[i, j] * loading[j]
        time = fixing
    return math.sqrt(max(variance, 0.0))


@lean_kernel
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@lean_kernel
def black(side: float, forward: float, strike: float, deviation: float) -> float:
    """E[max(side * (F - strike), 0)] for a lognormal F with this mean and standard deviation of its log."""
    if deviation == 0:
        return max(side * (forward - strike), 0.0)
    upper = math.log(forward / strike) / deviation + deviation / 2
    return side * (forward * normal_cdf(side * upper) - strike * normal_cdf(side * (upper - deviation)))


@lean_kernel
def term_value(terms: Exponentials, row: int, state: Floats) -> float:
    """amount * exp(shift - loading . state), for a state of shape (factors,)."""
    exponent = terms.shift[row]
    for i in range(len(state)):
        exponent -= terms.loading[row, i] * state[i]
    return float(terms.amount[row] * math.exp(exponent))


@kernel
def payoff_values(payoffs: Payoffs, right: int, states: Floats) -> Floats:
    """A right's deflated payoff at scattered states of shape (points, factors); shape (points,)."""
    values = np.zeros(len(states))
    for point in range(len(states)):
        state = states[point]
        for row in range(payoffs.linear.offsets[right], payoffs.linear.offsets[right + 1]):
            values[point] += term_value(payoffs.linear, row, state)
        for row in range(payoffs.forward.offsets[right], payoffs.forward.offsets[right + 1]):
            forward, strike = term_value(payoffs.forward, row, state), term_value(payoffs.strike, row, state)
            values[point] += payoffs.weight[row] * black(
                payoffs.side[row], forward, strike, payoffs.deviation[row]
            )
    return values


def state_offset(model: FactorModel, time: float, horizon: float) -> Floats:
    """What to add to the centred state to get the model's own factors, shape (factors,)."""
    numeraire = np.array([bond_loading(model, i, time, horizon) for i in range(model.factors)])
    return np.asarray(forward_mean(model, time) - covariance(model, 0.0, time) @ numeraire)
