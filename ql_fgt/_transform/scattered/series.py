"""Polynomial series of the Gaussian between two boxes, along one axis.

With u and v in [-1, 1] the positions of source and target in their boxes, which are `step` boxes apart,

    exp(-ratio^2 (step + (v - u) / 2)^2)  =  sum over a, b of  P_a(u) * matrices[reach + step, a, b] * P_b(v),

where ratio is the box's width over sqrt(delta).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats

_SAMPLES = 40  # The Chebyshev coefficients of the widest box fall below rounding well before this degree.


class Series(NamedTuple):
    """A series in the polynomials  P_0 = 1,  P_1 = u,  P_(a+1) = (1 + bend) u P_a - bend P_(a-1).

    These are Chebyshev's polynomials if `bend` is 1, and plain powers if it is 0.
    """

    matrices: Floats  # (2 * reach + 1, terms, terms)
    bend: float

    @property
    def terms(self) -> int:
        """The number of polynomials in the series."""
        return int(self.matrices.shape[1])


@lru_cache(maxsize=16)
def chebyshev_series(ratio: float, reach: int, error: float) -> Series:
    """Return the shortest Chebyshev series whose dropped coefficients sum to less than `error` in size."""
    odd = 2 * np.arange(_SAMPLES) + 1
    # Whole turns are taken out in integers, which keeps the cosines of high degree good to rounding.
    cosines = np.cos(np.outer(np.arange(_SAMPLES), odd) % (4 * _SAMPLES) * (np.pi / (2 * _SAMPLES)))
    nodes, analysis = cosines[1], cosines * (2 / _SAMPLES)
    analysis[0] /= 2
    steps = np.arange(-reach, reach + 1)[:, None, None]
    matrices = analysis @ np.exp(-((ratio * (steps + (nodes - nodes[:, None]) / 2)) ** 2)) @ analysis.T
    # Smaller coefficients are only rounding.
    sizes = np.where(np.abs(matrices) > 3e-16, np.abs(matrices), 0.0)
    terms = next(
        terms
        for terms in range(2, _SAMPLES + 1)
        if (sizes[:, terms:].sum(axis=(1, 2)) + sizes[:, :terms, terms:].sum(axis=(1, 2))).max() < error
    )
    return Series(matrices[:, :terms, :terms].copy(), 1.0)
