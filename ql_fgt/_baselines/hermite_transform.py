"""The paper's Gauss transform: Hermite series in every block, of width 2 sqrt(delta)."""

import math
from functools import cache

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._transform.scattered.boxes import bounds, lay_out
from ql_fgt._transform.scattered.expansions import add_expanded_sums
from ql_fgt._transform.scattered.series import Series

_ORDER = 32  # The paper uses this order.
_CUTOFF = 6.0  # The cutoff is in units of sqrt(delta), and exp(-36) is at the level of rounding.


def hermite_sums(sources: Floats, weights: Floats, targets: Floats, delta: float) -> Floats:
    """Return the sum of  w * exp(-|x - y|^2 / delta)  over the sources y for each target x, in one or two dimensions.

    A pair of blocks is dropped according to the gap between them, and not the distance between their centres.
    """
    sources, targets = sources / math.sqrt(delta), targets / math.sqrt(delta)
    layout = lay_out(sources, targets, bounds(sources, targets), 2.0, _CUTOFF)
    assert layout is not None  # In two dimensions the boxes' keys always fit in 64 bits.
    series = hermite_series(int(layout.reach.max()))
    sums, weights = np.zeros(len(targets)), layout.sources.arranged(weights)
    add_expanded_sums(sums, layout, weights, series, layout.sources.keys, layout.targets.keys)
    return sums.take(layout.targets.places)


@cache
def hermite_series(reach: int) -> Series:
    """Return the series with the terms  u^a h_(a+b)(2 step) (-v)^b / (a! b!)  for a, b <= `_ORDER`.

    Here h_n(x) = H_n(x) exp(-x^2) is the Hermite function.
    """
    distance, degrees = 2.0 * np.arange(-reach, reach + 1), np.arange(_ORDER + 1)
    hermite = np.polynomial.hermite.hermvander(distance, 2 * _ORDER) * np.exp(-(distance**2))[:, None]
    inverse_factorials = np.array([1 / math.factorial(degree) for degree in degrees])
    factors = np.outer(inverse_factorials, inverse_factorials * (-1.0) ** degrees)
    return Series(np.ascontiguousarray(hermite[:, degrees[:, None] + degrees] * factors), 0.0)
