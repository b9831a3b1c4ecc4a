"""A contract's flows as functions of the state.

Values are deflated by the bond that matures at a `horizon` no earlier than the last right, scaled to be
worth 1 today. Under that bond's measure, with the factors centred on their mean, the state follows
x(T) = mu(t, T) x(t) + noise, with no drift and no discounting, and each right's flows are a sum of exponentials.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import brief_kernel, inner_kernel, kernel, lean_kernel
from ql_fgt._base.matrices import Matrix, applied, as_matrix, dot, plus, product, put, scaled
from ql_fgt._model.contract import Flows
from ql_fgt._model.factors import FactorModel, bond_loadings, covariance, joint_covariance
from ql_fgt._model.loadings import decay_matrix, loading_vector, term_bonds
from ql_fgt._model.shapes import number_shapes, shape_of


class Exponentials(NamedTuple):
    """Terms  amount * exp(shift - loading . x).  Right k has the rows offsets[k]:offsets[k + 1]."""

    offsets: Ints  # (rights + 1,)
    amount: Floats  # (rows,)
    shift: Floats  # (rows,)
    loading: Floats  # (rows, factors)


@kernel
def flow_totals(flows: Flows, rights: int, by_row: Floats) -> Floats:
    """Return for each flow the sum of `by_row` over the rows of `linear_terms` that it went into.

    This is the adjoint of merging the flows into rows.
    """
    shapes, order = number_shapes(flows)
    starts, delivered = _by_right(rights, flows.first, flows.last, order)
    totals, row = np.zeros(len(order)), -1
    for right in range(rights):
        previous = -1
        for place in range(starts[right], starts[right + 1]):
            term = delivered[place]
            row += shapes[term] != previous
            totals[term] += by_row[row]
            previous = shapes[term]
    return totals


@inner_kernel
def _by_right(rights: int, first: Ints, last: Ints, order: Ints) -> tuple[Ints, Ints]:
    """Return `starts` and `delivered`. Right k delivers the terms delivered[starts[k]:starts[k + 1]], in this order."""
    # The array holds counts at first. Its entries lie one place late until `delivered` has been filled.
    starts = np.zeros(rights + 2, np.int64)
    for term in range(len(order)):
        for right in range(max(first[term], 0), min(last[term] + 1, rights)):
            starts[right + 2] += 1
    for right in range(rights):
        starts[right + 2] += starts[right + 1]
    delivered = np.empty(starts[rights + 1], np.int64)
    for term in order:
        for right in range(max(first[term], 0), min(last[term] + 1, rights)):
            delivered[starts[right + 1]] = term
            starts[right + 1] += 1
    return starts, delivered


@brief_kernel
def linear_terms(flows: Flows, times: Floats, model: FactorModel, horizon: float) -> Exponentials:
    """Return each right's payoff as a sum of exponentials, with a row for each distinct shape of its flows.

    The rights are worked through from last to first, because a bond that outlives the next right has the loading
    b(time) = mu(time, next) b(next), which needs no new exponential.
    """
    shapes, order = number_shapes(flows)
    starts, delivered = _by_right(len(times), flows.first, flows.last, order)
    row, offsets = len(delivered), np.zeros(len(times) + 1, np.int64)
    terms = Exponentials(offsets, np.zeros(row), np.zeros(row), np.zeros((row, len(model.correlation))))
    # For each shape, this holds its `term_bonds` at the right `kept_for`.
    kept = np.empty((len(order), 3, 3))
    kept_for = np.zeros(len(order), np.int64)
    for right in range(len(times) - 1, -1, -1):
        time, later = times[right], times[min(right + 1, len(times) - 1)]
        state, decays = as_matrix(covariance(model, 0.0, time), 0.0), decay_matrix(model, time, later)
        numeraire, previous = loading_vector(model, time, horizon), -1
        terms.offsets[right + 1] = row
        for place in range(starts[right + 1] - 1, starts[right] - 1, -1):
            term = delivered[place]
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


@lean_kernel
def term_value(terms: Exponentials, row: int, state: Floats) -> float:
    """Return amount * exp(shift - loading . state) for one row, at a state of shape (factors,)."""
    exponent = terms.shift[row]
    for i in range(len(state)):
        exponent -= terms.loading[row, i] * state[i]
    return float(terms.amount[row] * math.exp(exponent))


@kernel
def linear_values(terms: Exponentials, right: int, states: Floats) -> Floats:
    """Return the sum of a right's terms at scattered states of shape (points, factors), with shape (points,)."""
    values = np.zeros(len(states))
    for point in range(len(states)):
        state = states[point]
        for row in range(terms.offsets[right], terms.offsets[right + 1]):
            values[point] += term_value(terms, row, state)
    return values


def state_offset(model: FactorModel, time: float, horizon: float) -> Floats:
    """Return the factors' mean under the `horizon`-forward measure, shape (factors,).

    Adding it to the centred state gives the model's own factors.
    """
    # This is the mean under the `time`-forward measure.
    forward_mean = -joint_covariance(model, 0.0, time)[:-1, -1]
    return np.asarray(forward_mean - covariance(model, 0.0, time) @ bond_loadings(model, time, horizon))
