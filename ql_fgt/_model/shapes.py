"""Which flows move alike, and so can share one exponential. A swap's floating leg telescopes this way."""

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, lean_kernel
from ql_fgt._model.contract import Flows


@inner_kernel
def sorted_shapes(flows: Flows) -> tuple[Floats, Ints]:
    """Rows (payment, start, end, power), shape (4, terms), and an order that puts equal columns side by side.

    Every plain bond is written the same way.
    """
    shapes, order = np.zeros((4, len(flows.value))), np.empty(len(flows.value), np.int64)
    for term in range(len(order)):
        order[term] = term
        if flows.power[term] == 0:
            shapes[0, term] = flows.payment[term]
        elif flows.power[term] == 1 and flows.end[term] == flows.payment[term]:
            shapes[0, term] = flows.start[term]
        else:
            shapes[0, term], shapes[1, term] = flows.payment[term], flows.start[term]
            shapes[2, term], shapes[3, term] = flows.end[term], flows.power[term]
    _sort(order, shapes)
    return shapes, order


@lean_kernel
def _sort(order: Ints, shapes: Floats) -> None:
    """Shell's method: numba has no lexsort, and its argsort takes seconds to compile."""
    gap = len(order)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for start in range(gap, len(order)):
            term, place = order[start], start
            while place >= gap and _difference(shapes, term, order[place - gap]) < 0:
                order[place] = order[place - gap]
                place -= gap
            order[place] = term


@lean_kernel
def _difference(shapes: Floats, one: int, other: int) -> float:
    """In the first row where two columns differ; 0 if there is none."""
    for row in range(len(shapes)):
        if shapes[row, one] != shapes[row, other]:
            return float(shapes[row, one] - shapes[row, other])
    return 0.0


@lean_kernel
def same_shape(shapes: Floats, one: int, other: int) -> bool:
    return _difference(shapes, one, other) == 0
