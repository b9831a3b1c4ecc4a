"""Flows of one shape (payment, start, end, power) move alike, and so merge. A floating leg telescopes this way."""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import brief_kernel, inner_kernel, lean_kernel
from ql_fgt._model.contract import Flows

Shape = tuple[float, float, float, float]


@lean_kernel
def _shape_of(flows: Flows, term: int) -> Shape:
    """Every plain bond is written the same way, as is a growth that is paid at its end: a bond to its start."""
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


@brief_kernel
def merge_flows(flows: Flows) -> tuple[MergedFlows, Ints, Ints]:
    """The flows added up by shape, the row that each went into, and an order of the flows by those rows."""
    order, rows = np.arange(len(flows.value)), np.empty(len(flows.value), np.int64)
    shapes = [_shape_of(flows, term) for term in range(len(order))]
    _sort(order, shapes)
    value, payment, start, end, power = np.zeros((5, len(order)))
    row = -1
    for term in order:
        row += row < 0 or shapes[term] != (payment[row], start[row], end[row], power[row])
        payment[row], start[row], end[row], power[row] = shapes[term]
        value[row] += flows.value[term]
        rows[term] = row
    used = slice(row + 1)
    return MergedFlows(value[used], payment[used], start[used], end[used], power[used]), rows, order


@inner_kernel
def _sort(order: Ints, shapes: list[Shape]) -> None:
    """Shell's method: numba has no lexsort, and its argsort takes seconds to compile."""
    gap = len(order)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for start in range(gap, len(order)):
            term, place = order[start], start
            while place >= gap and shapes[term] < shapes[order[place - gap]]:
                order[place] = order[place - gap]
                place -= gap
            order[place] = term
