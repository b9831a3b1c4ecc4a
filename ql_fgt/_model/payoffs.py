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
from ql_fgt._base.matrices import Matrix, applied, as_matrix, dot, plus, product, put, scaled
from ql_fgt._model.black import black
from ql_fgt._model.contract import Caplets, Contract, Flows
from ql_fgt._model.factors import FactorModel, bond_loading, bond_loadings, covariance, joint_covariance
from ql_fgt._model.loadings import decay_matrix, loading_vector, term_bonds
from ql_fgt._model.shapes import number_shapes, shape_of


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
    shapes, order = number_shapes(flows)
    totals, row = np.zeros(len(order)), -1
    for right in range(rights):
        previous = -1
        for term in order:
            if flows.first[term] <= right <= flows.last[term]:
                row += shapes[term] != previous
                totals[term] += by_row[row]
                previous = shapes[term]
    return totals


@inner_kernel
def _new_terms(rights: int, first: Ints, last: Ints, factors: int) -> Exponentials:
    """With a row for each term and each right, from its `first` to its `last`, that delivers it."""
    rows = 0
    for term in range(len(first)):
        rows += max(last[term] - first[term] + 1, 0)
    offsets = np.zeros(rights + 1, np.int64)
    return Exponentials(offsets, np.zeros(rows), np.zeros(rows), np.zeros((rows, factors)))


@brief_kernel
def linear_terms(flows: Flows, times: Floats, model: FactorModel, horizon: float) -> Exponentials:
    """One row for each right and each distinct shape of the flows that it delivers.

    The last right comes first: for bonds that outlive the next one,  b(time) = mu(time, next) b(next),  with no exp.
    """
    shapes, order = number_shapes(flows)
    terms = _new_terms(len(times), flows.first, flows.last, len(model.correlation))
    kept = np.empty((len(order), 3, 3))  # by shape, its `term_bonds` at the right `kept_for`
    kept_for = np.zeros(len(order), np.int64)
    row = len(terms.amount)
    for right in range(len(times) - 1, -1, -1):
        time, later = times[right], times[min(right + 1, len(times) - 1)]
        state, decays = as_matrix(covariance(model, 0.0, time), 0.0), decay_matrix(model, time, later)
        numeraire, previous = loading_vector(model, time, horizon), -1
        terms.offsets[right + 1] = row
        for place in range(len(order) - 1, -1, -1):
            term = order[place]
            if flows.first[term] <= right <= flows.last[term]:
                if shapes[term] != previous:
                    previous = k = shapes[term]
                    shape = payment, start, end, power = shape_of(flows, term)
                    earliest = min(payment, min(start, end)) if power else payment
                    if kept_for[k] == right + 1 and later <= earliest:
                        bonds = product(as_matrix(kept[k], 0.0), decays)
                    else:
                        bonds = term_bonds(model, time, shape, numeraire)
                    put(kept[k], bonds)
                    kept_for[k], row = right, row - 1
                    _set_exponent(terms, row, bonds, power, state)
                terms.amount[row] += flows.value[term]
    for right in range(len(times)):
        terms.offsets[right + 1] -= row
    return Exponentials(terms.offsets, terms.amount[row:], terms.shift[row:], terms.loading[row:])


@lean_kernel
def _set_exponent(terms: Exponentials, row: int, bonds: Matrix, power: float, state: Matrix) -> None:
    """Write  p(payment) * (p(start) / p(end))**power / p(horizon)  as  exp(shift - loading . x).

    Each of the `term_bonds` over the numeraire is exp(-b . x - b' S b / 2), with S the covariance `state`.
    """
    payment, start, end = bonds
    period = scaled(power, plus(start, scaled(-1.0, end)))
    loading = plus(payment, period)
    for i in range(terms.loading.shape[1]):
        terms.loading[row, i] = loading[i]
    variance = dot(payment, applied(state, payment)) + dot(period, applied(state, plus(start, end)))
    terms.shift[row] = -variance / 2


@kernel
def _with_options(
    linear: Exponentials, caplets: Caplets, times: Floats, model: FactorModel, horizon: float
) -> Payoffs:
    """Add one option row for each right and caplet that it delivers."""
    sizes = len(times), caplets.first, caplets.last, len(model.correlation)
    forward, strike = _new_terms(*sizes), _new_terms(*sizes)
    weight, side, deviation = np.zeros((3, len(forward.amount)))
    row = forward.offsets[0]  # for a plain 0, numba would compile `_set_exponent` twice
    for right in range(len(times)):
        time = times[right]
        state, numeraire = as_matrix(covariance(model, 0.0, time), 0.0), loading_vector(model, time, horizon)
        for caplet in range(len(caplets.weight)):
            if caplets.first[caplet] <= right <= caplets.last[caplet]:
                shape = (caplets.payment[caplet], caplets.start[caplet], caplets.end[caplet], 1.0)
                bonds = term_bonds(model, time, shape, numeraire)
                _set_exponent(forward, row, bonds, 1.0, state)
                _set_exponent(strike, row, bonds, 0.0, state)
                forward.amount[row], strike.amount[row] = caplets.forward[caplet], caplets.strike[caplet]
                weight[row], side[row] = caplets.weight[caplet], caplets.side[caplet]
                deviation[row] = growth_deviation(caplets, caplet, model, time)
                row += 1
        forward.offsets[right + 1] = strike.offsets[right + 1] = row
    return Payoffs(linear, forward, strike, weight, side, deviation)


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
            loading[i] = bond_loading(model, i, fixing, caplets.end[caplet])
            loading[i] -= bond_loading(model, i, fixing, caplets.reset_start[reset])
        for i in range(factors):
            for j in range(factors):
                variance += loading[i] * noise[i, j] * loading[j]
        time = fixing
    return math.sqrt(max(variance, 0.0))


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
            option = black(payoffs.side[row], forward, strike, payoffs.deviation[row])
            values[point] += payoffs.weight[row] * option
    return values


def state_offset(model: FactorModel, time: float, horizon: float) -> Floats:
    """What to add to the centred state to get the model's own factors, shape (factors,)."""
    forward_mean = -joint_covariance(model, 0.0, time)[:-1, -1]  # under the measure of the bond to `time`
    return np.asarray(forward_mean - covariance(model, 0.0, time) @ bond_loadings(model, time, horizon))
