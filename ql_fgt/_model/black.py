"""Black's and Bachelier's formulas for  E[max(side * (F - strike), 0)],  where F has the mean `forward`.

    Black:      side * (forward * N(side * d1) - strike * N(side * d2)),    d1, d2 = log(forward / strike) / s +- s / 2
    Bachelier:  s * (d * N(d) + n(d)),                                      d = side * (forward - strike) / s

The deviation s is that of log F, or of F itself. `side` is 1 for a call and -1 for a put.
"""

import math

import numpy as np

from ql_fgt._base.jit import lean_kernel

# A grid of caplets reads N from a table, which prices a capped Bermudan 2.5 times faster than erfc does. Six
# Taylor terms at these points leave an absolute error of 1e-15, and N(-8.5) is 1e-17.
_TERMS, _POINTS_PER_UNIT, _REACH = 6, 64, 8.5


@lean_kernel
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@lean_kernel
def normal_density(x: float) -> float:
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


_POINTS = np.arange(-_REACH * _POINTS_PER_UNIT, _REACH * _POINTS_PER_UNIT + 1) / _POINTS_PER_UNIT
_HERMITE = np.polynomial.hermite_e.hermevander(-_POINTS, _TERMS - 2) / np.cumprod(np.arange(1, _TERMS))
_TAYLOR = np.c_[[normal_cdf(x) for x in _POINTS], _HERMITE * [[normal_density(x)] for x in _POINTS]].copy()


@lean_kernel
def _tabulated_cdf(x: float) -> float:
    x = min(max(x, -_REACH), _REACH) + _REACH
    point = int(x * _POINTS_PER_UNIT + 0.5)
    gap, value = x - point / _POINTS_PER_UNIT, 0.0
    for power in range(_TERMS - 1, -1, -1):
        value = value * gap + _TAYLOR[np.uint64(point), power]
    return value


@lean_kernel
def black_slopes(side: float, d1: float, deviation: float, tabulated: bool) -> tuple[float, float]:
    """Black's derivatives to the forward and the strike. It is homogeneous, so they are its weights too."""
    upper, lower = side * d1, side * (d1 - deviation)
    if tabulated:
        return side * _tabulated_cdf(upper), -side * _tabulated_cdf(lower)
    return side * normal_cdf(upper), -side * normal_cdf(lower)


@lean_kernel
def black_d1(log_moneyness: float, deviation: float) -> float:
    return log_moneyness / deviation + deviation / 2


@lean_kernel
def black(side: float, forward: float, strike: float, deviation: float) -> float:
    if deviation == 0:
        return max(side * (forward - strike), 0.0)
    d1 = black_d1(math.log(forward / strike), deviation)
    by_forward, by_strike = black_slopes(side, d1, deviation, False)
    return forward * by_forward + strike * by_strike


@lean_kernel
def bachelier(side: float, forward: float, strike: float, deviation: float) -> float:
    if deviation == 0:
        return max(side * (forward - strike), 0.0)
    d = side * (forward - strike) / deviation
    return deviation * (d * normal_cdf(d) + normal_density(d))
