"""Rolling back the value less the payoff, which speeds up a large pass because it is zero in the exercise region.

With P[k] the payoff of date k's first right, and W = value - P,

    payoff - hold = (payoff - E[P[k + 1]]) - E[W[k + 1]].

The bracket is the payoff increment, which holds only the few flows between two dates. So the payoffs cost almost
nothing, and the transform skips the exercise region, which is about half of a grid. That region also loses the jump at
the ellipse's rim, whose ripples could outweigh one day's increment. A pass is then 1.3 to 1.6 times as fast, and daily
calls need only one pass.

Small passes do not use this form, because an option far out of the money becomes the small difference of two large
numbers.
"""

import math

import numpy as np

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.jit import inner_kernel, lean_kernel
from ql_fgt._base.matrices import as_matrix, as_vector, quadratic
from ql_fgt._induction.grid.chain import Chain
from ql_fgt._induction.grid.grids import Grids
from ql_fgt._model.payoffs import Exponentials

_MANY_NODES = 500_000  # A pass with fewer nodes than this takes a few milliseconds either way.
# This limit is in nodes. Rounding is about 1e-16 times the axis's length times the payoff, which may dwarf the option.
_LONGEST_AXIS = 50_000
_ALIKE = 1e-13  # Two terms whose relative difference is smaller than this are one flow, seen from two dates.


@inner_kernel
def should_use_increments(grids: Grids, nodes: float) -> bool:
    """Return whether a pass on these grids, with this many nodes in all, should roll back the value less the payoff."""
    longest = 0
    for date in range(len(grids)):
        for axis in range(3):
            longest = max(longest, grids[date]["sizes"][axis])
    return nodes >= _MANY_NODES and longest <= _LONGEST_AXIS


@inner_kernel
def increment_terms(terms: Exponentials, date_offsets: Ints, chain: Chain) -> tuple[Exponentials, float]:
    """Return each right's increment,  payoff - E[P[k + 1]],  and today's value of the first payoff P[0]."""
    rights, factors, offsets = date_offsets[-1], chain.decay.shape[1], terms.offsets
    # A date has at most two rights, so this is enough room. Few of the rows are ever touched.
    room = 3 * len(terms.amount)
    increments = Exponentials(
        np.zeros(rights + 1, np.int64), np.empty(room), np.empty(room), np.empty((room, factors))
    )
    rows = 0
    for date in range(len(chain.decay)):
        later, first, stop = min(date + 1, len(chain.decay) - 1), 0, 0
        if later > date:
            first, stop = offsets[date_offsets[later]], offsets[date_offsets[later] + 1]
        for right in range(date_offsets[date], date_offsets[date + 1]):
            # Both payoffs end with the same flows, which cancel.
            own, other = offsets[right + 1] - 1, stop - 1
            while own >= offsets[right] and other >= first and _cancel(terms, own, other, chain, later):
                own, other = own - 1, other - 1
            for row in range(offsets[right], own + 1):
                increments.amount[rows], increments.shift[rows] = terms.amount[row], terms.shift[row]
                for i in range(factors):
                    increments.loading[rows, i] = terms.loading[row, i]
                rows += 1
            for row in range(first, other + 1):
                increments.amount[rows], increments.shift[rows] = (
                    -terms.amount[row],
                    _shift_before(terms, row, chain.noise[later]),
                )
                for i in range(factors):
                    increments.loading[rows, i] = terms.loading[row, i] * chain.decay[later, i]
                rows += 1
            increments.offsets[right + 1] = rows
    today = 0.0
    for row in range(offsets[1]):
        today += terms.amount[row] * math.exp(_shift_before(terms, row, chain.noise[0]))
    return increments, today


@lean_kernel
def _shift_before(terms: Exponentials, row: int, noise: Floats) -> float:
    """Return shift + b' noise b / 2,  which is the shift of the expectation of exp(shift - b . x) over one step.

    The loading of that expectation is b * decay.
    """
    return float(terms.shift[row] + quadratic(as_matrix(noise, 0.0), as_vector(terms.loading[row])) / 2)


@lean_kernel
def _cancel(terms: Exponentials, own: int, other: int, chain: Chain, later: int) -> bool:
    """Return whether row `own` equals the one-step expectation of row `other`, which belongs to the date `later`."""
    gap = (
        abs(terms.amount[other] / terms.amount[own] - 1) if terms.amount[own] != terms.amount[other] else 0.0
    )
    gap += abs(terms.shift[own] - _shift_before(terms, other, chain.noise[later]))
    for i in range(terms.loading.shape[1]):
        gap += abs(terms.loading[own, i] - terms.loading[other, i] * chain.decay[later, i])
    return bool(gap < _ALIKE)
