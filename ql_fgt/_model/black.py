"""Black's and Bachelier's formulas for  E[max(side * (F - strike), 0)],  where F has the mean `forward`.

    Black:      side * (forward * N(side * d1) - strike * N(side * d2)),    d1, d2 = log(forward / strike) / s +- s / 2
    Bachelier:  s * (d * N(d) + n(d)),                                      d = side * (forward - strike) / s

The deviation s is that of log F, or of F itself. `side` is 1 for a call and -1 for a put.
"""

import math

import numpy as np

from ql_fgt._base.jit import lean_kernel

# Coupons on a grid read N and n from a table, which is several times faster than erfc and exp. Six Taylor terms at
# these points leave absolute errors of 1e-15 in N and 1e-12 in n, and N(-8.5) is 1e-17.
_TERMS, _POINTS_PER_UNIT, _REACH = 6, 64, 8.5


@lean_kernel
def normal_cdf(x: float) -> float:
    """Return the standard normal distribution function N(x)."""
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@lean_kernel
def normal_density(x: float) -> float:
    """Return the standard normal density n(x)."""
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


_POINTS = np.arange(-_REACH * _POINTS_PER_UNIT, _REACH * _POINTS_PER_UNIT + 1) / _POINTS_PER_UNIT
_HERMITE = np.polynomial.hermite_e.hermevander(-_POINTS, _TERMS - 2) / np.cumprod(np.arange(1, _TERMS))
_TAYLOR = np.c_[[normal_cdf(x) for x in _POINTS], _HERMITE * [[normal_density(x)] for x in _POINTS]].copy()


@lean_kernel
def tabulated_normal(x: float) -> tuple[float, float]:
    """Return the standard normal distribution function N(x) and density n(x), from the table of Taylor series."""
    x = min(max(x, -_REACH), _REACH) + _REACH
    point = int(x * _POINTS_PER_UNIT + 0.5)
    gap, value, slope = x - point / _POINTS_PER_UNIT, 0.0, 0.0
    for power in range(_TERMS - 1, -1, -1):
        value, slope = value * gap + _TAYLOR[np.uint64(point), power], slope * gap + value
    return value, slope


@lean_kernel
def black_d1(log_moneyness: float, deviation: float) -> float:
    """Return Black's d1 = log(forward / strike) / s + s / 2."""
    return log_moneyness / deviation + deviation / 2


@lean_kernel
def black(side: float, forward: float, strike: float, deviation: float) -> float:
    """Return Black's undiscounted option value, for a log F with this standard deviation."""
    if deviation == 0:
        return max(side * (forward - strike), 0.0)
    d1 = black_d1(math.log(forward / strike), deviation)
    return side * (forward * normal_cdf(side * d1) - strike * normal_cdf(side * (d1 - deviation)))


@lean_kernel
def bachelier(side: float, forward: float, strike: float, deviation: float) -> float:
    """Return Bachelier's undiscounted option value, for an F with this standard deviation."""
    if deviation == 0:
        return max(side * (forward - strike), 0.0)
    d = side * (forward - strike) / deviation
    return deviation * (d * normal_cdf(d) + normal_density(d))
