"""Flows of one shape (payment, start, end, power) move alike, and so merge. A floating leg telescopes this way."""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, kernel, lean_kernel
from ql_fgt._model.contract import Flows

Shape = tuple[float, float, float, float]


@lean_kernel
def shape_of(flows: Flows, term: int) -> Shape:
    """Return a term's shape (payment, start, end, power) in canonical form.

    A known amount is a bond to its payment. A period's growth that is paid at the period's end is a bond to its start.
    """
    if flows.power[term] == 0:
        return flows.payment[term], 0.0, 0.0, 0.0
    if flows.power[term] == 1 and flows.end[term] == flows.payment[term]:
        return flows.start[term], 0.0, 0.0, 0.0
    return flows.payment[term], flows.start[term], flows.end[term], flows.power[term]


class MergedFlows(NamedTuple):
    """One row for each shape, with the fields of `Flows`."""

    value: Floats
    payment: Floats
    start: Floats
    end: Floats
    power: Floats


@kernel
def merge_flows(flows: Flows) -> tuple[MergedFlows, Ints, Ints]:
    """Return the flows added up by shape, the row that each flow went into, and an order of the flows by those rows."""
    rows, order = number_shapes(flows)
    value, payment, start, end, power = np.zeros((5, rows[order[-1]] + 1 if len(order) else 0))
    for term in order:
        row = rows[term]
        payment[row], start[row], end[row], power[row] = shape_of(flows, term)
        value[row] += flows.value[term]
    return MergedFlows(value, payment, start, end, power), rows, order


@inner_kernel
def number_shapes(flows: Flows) -> tuple[Ints, Ints]:
    """Return the index of each flow's shape among the distinct shapes, and an order of the flows by those indices."""
    numbers, order = np.empty(len(flows.value), np.int64), np.empty(len(flows.value), np.int64)
    _sort(order, flows)
    number, previous = -1, (math.nan, 0.0, 0.0, 0.0)
    for place in range(len(order)):
        shape = shape_of(flows, order[place])
        number += shape != previous
        numbers[order[place]], previous = number, shape
    return numbers, order


@lean_kernel
def _sort(order: Ints, flows: Flows) -> None:
    """Fill `order` with the flows' indices, sorted by shape.

    This is Shell's sort, because numba has no lexsort and its argsort takes seconds to compile.
    """
    for term in range(len(order)):
        order[term] = term
    gap = len(order)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for start in range(gap, len(order)):
            term, place = order[start], start
            shape = shape_of(flows, term)
            while place >= gap and shape < shape_of(flows, order[place - gap]):
                order[place] = order[place - gap]
                place -= gap
            order[place] = term
