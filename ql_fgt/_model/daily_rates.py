"""Sums of a few ratio terms that stand for a period of daily rates.

Day i has the window (start_i, end_i), whose growth is today's forward growth times R_i, the ratio of
`Flows`. The log of a ratio is the integral over its window of the move in the instantaneous forward rate.
That move is smooth in the maturity, so windows can be merged by matching moments.

Rows are `Ratio`s, which stand for their sum.
Only the coefficients depend on rates. The constant that restores today's value is left to the caller.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats

# A block is a month of business days, over which the move is almost linear in the maturity.
_DAYS_IN_BLOCK = 21
_BLOCKS = 5  # There is one block for each moment that is matched within the period.
# These finite-difference steps in the power balance truncation error against the size of terms that must cancel.
_POWER_STEP, _LOG_STEP = 1 / 4, 1 / 16
LONGEST_DAILY = 7 / 365  # Resets that are further apart than this, on average, belong to an Ibor index.


class Ratio(NamedTuple):
    """The term  coefficient * ratio**power,  where the ratio is that of the window from `start` to `end`."""

    coefficient: float
    start: float
    end: float
    power: float


def averaged_rows(starts: Floats, ends: Floats, weights: Floats, growths: Floats) -> list[Ratio]:
    """Return about one row a month, whose sum equals  sum(weights * growths * R)  to second order in the move.

    A day whose weight is not 1, as at a period's end on a holiday, keeps a row of its own.
    """
    blocks = -(-len(starts) // _DAYS_IN_BLOCK)
    uneven = np.flatnonzero(np.abs(weights - 1) > 1e-12)
    firsts = np.unique(np.concatenate((np.arange(blocks) * len(starts) // blocks, uneven, uneven + 1)))
    firsts = firsts[firsts < len(starts)]
    lasts = np.append(firsts[1:], len(starts)) - 1
    lengths = ends - starts
    spans = np.maximum(ends[lasts] - starts[firsts], 1e-300)
    masses = np.add.reduceat(weights * lengths, firsts)
    powers = np.add.reduceat(weights * lengths**2, firsts) / np.maximum(masses, 1e-300) / spans
    powers[masses <= 0] = 1.0
    coefficients = np.add.reduceat(weights * growths * lengths, firsts) / spans / powers
    return list(map(Ratio, *(a.tolist() for a in (coefficients, starts[firsts], ends[lasts], powers))))


def logarithm_rows(start: float, end: float) -> list[Ratio]:
    """Return rows whose sum is log(ratio), by a five-point derivative in the power.

    The error is 5e-7 * log(ratio)**5.
    """
    stencil = ((8, 1), (-8, -1), (-1, 2), (1, -2))
    return [Ratio(weight / (12 * _LOG_STEP), start, end, step * _LOG_STEP) for weight, step in stencil]


def compounded_rows(starts: Floats, ends: Floats, weights: Floats, elasticities: Floats) -> list[Ratio]:
    """Return rows that stand for  prod(1 + elasticities * (R - 1)),  as a lookback or a lockout needs.

    `weights` are the elasticities at zero rates, which such features move away from 1. One window matches their mass,
    mean and variance, and three powers of its ratio give the product's slope and convexity under a level move. Small
    rows on a few blocks then put the slope and the convexity where they belong within the period.
    """
    lengths, middles = ends - starts, (starts + ends) / 2
    mass = float(weights @ lengths)
    if mass <= 0:
        return []
    centre = float((weights * lengths) @ middles) / mass
    width = math.sqrt((weights * lengths) @ (12 * (middles - centre) ** 2 + lengths**2) / mass)
    start, end, power = centre - width / 2, centre + width / 2, mass / width

    # In y = power * log(ratio) the product is exp(y) * (1 + slope * y + (bend + slope**2) * y**2 / 2).
    bends = elasticities * (1 - elasticities) * lengths
    slope, bend = float(elasticities @ lengths) / mass - 1, float(bends @ lengths) / mass**2
    step = power * _POWER_STEP
    rows = [Ratio(1 - (bend + slope**2) / _POWER_STEP**2, start, end, power)]
    rows += _pair(start, end, power, step, slope / _POWER_STEP, (bend + slope**2) / _POWER_STEP**2)
    rows += _pair(start, end, 0.0, step, 0.0, -bend / _POWER_STEP**2)

    def moments(lows: Floats, highs: Floats) -> Floats:
        """Return the integrals of k u^(k - 1) over each window, for k from 1 to `_BLOCKS`, shape (k, windows).

        Here u = (time - centre) / width.
        """
        orders = np.arange(1, _BLOCKS + 1)[:, None]
        return np.asarray(((highs - centre) / width) ** orders - ((lows - centre) / width) ** orders)

    edges = np.linspace(starts.min(), ends.max(), _BLOCKS + 1)
    daily, blocks = moments(starts, ends), moments(np.append(edges[:-1], start), np.append(edges[1:], end))
    missing = daily @ elasticities - (1 + slope) * power * blocks[:, -1], daily @ bends
    for k, (first, second) in enumerate(np.linalg.solve(blocks[:, :-1], np.transpose(missing))):
        rows += _pair(edges[k], edges[k + 1], 0.0, 1.0, first, second / (edges[k + 1] - edges[k]))
    return rows


def window(starts: Floats, ends: Floats, weights: Floats, elasticities: Floats) -> tuple[float, float, float]:
    """Return (start, end, slope) such that  1 + slope * (ratio - 1)  stands for the product of `compounded_rows`.

    An option needs this form, because it takes only one ratio.

    The window has the days' mass and mean, so the error is of second order in the move.
    """
    lengths = ends - starts
    mass = float(weights @ lengths)
    if mass <= 0:
        return float(starts[0]), float(ends[-1]), 1.0
    centre = float((weights * lengths) @ (starts + ends)) / (2 * mass)
    return centre - mass / 2, centre + mass / 2, float(elasticities @ lengths) / mass


def _pair(start: float, end: float, power: float, step: float, odd: float, even: float) -> list[Ratio]:
    """Return two rows whose sum is  ratio**power * (odd * sinh(z) + even * cosh(z)),  with z = step * log(ratio)."""
    return [Ratio((even + side * odd) / 2, start, end, power + side * step) for side in (1, -1)]
