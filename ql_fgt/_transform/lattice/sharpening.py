"""Interpolation, for sources that are too far apart for the Gaussian.

They are summed with a wider Gaussian, after a filter that undoes the extra blur. With s = sin^2(w / 2) its response is

    (1 - s)^zeros * (the series in s of  exp(variance * w^2 / 2) / (1 - s)^zeros,  up to the power lags - zeros).

Every term is positive, so it never gains more than the blur loses, and repeated steps are stable. Both filters here
are right to 1e-7 up to w = 1, and to 1e-3 up to 1.6.
"""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import inner_kernel, lean_kernel
from ql_fgt._base.simd import WIDTH, load, peek, poke, splat, store
from ql_fgt._transform.lattice.row_transforms import row_supports


class Filter(NamedTuple):
    """The design of a sharpening filter, in the terms of the formula above."""

    # This is the Gaussian's width in source spacings. The image of a constant is exp(-2 pi^2 width^2), which is under
    # 4e-14.
    width: float
    zeros: int
    lags: int  # The filter has this even number of taps on each side.


# Rows along the first axis may hold anything up to w = pi. The zeros there keep its images under 2e-4, and not 0.1.
_STEEP = Filter(1.4, 2, 20)
# The first pass has smoothed what the others see, and a gentler filter spreads the ripples from a row's ends less.
_GENTLE = Filter(1.25, 0, 12)
# This many nodes are added to each end of a row, as far as the Gaussian reaches. Without them ripples become bias.
MARGIN = 12
_POINTS = _STEEP.lags + 1
_FREQUENCIES = (np.arange(_POINTS) + 0.5) * np.pi / _POINTS
_SINES = np.sin(_FREQUENCIES / 2) ** 2
_TO_TAPS = np.cos(np.outer(np.arange(_POINTS), _FREQUENCIES)) / _POINTS
# These are the coefficients of w^2 / 2 as a power series in s.
_HALF_SQUARE = np.array([n and 4**n / (n * n * math.comb(2 * n, n)) for n in range(_POINTS)])


@lean_kernel
def filter_of(axis: int) -> Filter:
    """Return the filter for an axis: the steep one for the first pass, and the gentle one for the others."""
    return _GENTLE if axis else _STEEP


@inner_kernel
def sharpen(rows: Floats, variance: float, design: Filter, margin: int) -> Floats:
    """Return the rows with a Gaussian blur of this variance undone.

    The variance is in nodes squared, and the shape goes from (R, n) to (R, n + 2 * margin).
    """
    taps, supports = _taps(variance, design), row_supports(rows)
    sources, length, start = rows.shape[1], rows.shape[1] + 2 * margin, 2 * design.lags
    sharp, padded = np.zeros((len(rows), length)), np.zeros(sources + 2 * start + WIDTH)
    filtered = np.empty(length + WIDTH)
    for row in range(len(rows)):
        for node in range(sources):
            poke(padded, start + node, peek(rows, row * sources + node))
        low, high = (
            max(supports[row, 0] - design.lags + margin, 0),
            min(supports[row, 1] + design.lags + margin, length),
        )
        for node in range(low, high if supports[row, 0] < supports[row, 1] else low, WIDTH):
            centre = start + node - margin
            odd, even = splat(0.0), splat(peek(taps, 0)) * load(padded, centre)
            for lag in range(1, design.lags, 2):
                odd = odd + splat(peek(taps, lag)) * (load(padded, centre - lag) + load(padded, centre + lag))
                even = even + splat(peek(taps, lag + 1)) * (
                    load(padded, centre - lag - 1) + load(padded, centre + lag + 1)
                )
            store(filtered, node, odd + even)
        for node in range(low, high if supports[row, 0] < supports[row, 1] else low):
            poke(sharp, row * length + node, peek(filtered, node))
    return sharp


@inner_kernel
def _taps(variance: float, design: Filter) -> Floats:
    """Return the taps on one side of the filter, shape (lags + 1,).

    They are the cosine transform of the response at Chebyshev's frequencies, a sum in which no terms cancel.
    """
    series, taps = np.zeros(design.lags - design.zeros + 1), np.zeros(design.lags + 1)
    series[0] = 1.0
    for n in range(1, len(series)):  # This recurrence gives the exponential of a power series.
        for k in range(1, n + 1):
            series[n] += (variance * k * _HALF_SQUARE[k] + design.zeros) * series[n - k] / n
    for point in range(_POINTS):
        response = 0.0
        for n in range(len(series) - 1, -1, -1):
            response = response * _SINES[point] + series[n]
        for lag in range(design.lags + 1):
            taps[lag] += _TO_TAPS[lag, point] * response * (1 - _SINES[point]) ** float(design.zeros)
    return taps
