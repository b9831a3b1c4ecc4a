"""The exact quantile of values that come in blocks, in memory that grows as the root of their number.

Paths are independent, so those seen so far are a random sample of all. The number of them that lie below the
final quantile is hypergeometric, and only values whose rank is within reach of that number need be kept
(Munro and Paterson, "Selection and sorting with limited storage").
"""

import math

import numpy as np

from ql_fgt._base.arrays import Floats

# The reach is this many deviations plus this many ranks. By Bernstein's inequality, a count strays further with
# a probability under exp(-32) = 1e-14 on each side. The result would then be the nearest value that was kept.
_DEVIATIONS, _RANKS = 8, 24


class RunningQuantile:
    """A streaming quantile, which equals `numpy.quantile` of all the values once `total` of them have been added."""

    def __init__(self, level: float, total: int) -> None:
        self._level, self._total = level, total
        # These count the values added, and those of them that rank below the kept ones.
        self._seen = self._below = 0
        self._low, self._high = -math.inf, math.inf  # The quantile lies between these.
        self.kept = np.empty(0)  # These values are sorted.

    def add(self, values: Floats) -> None:
        """Add a block of values, and drop those that can no longer be the quantile."""
        self._seen += len(values)
        self._below += int(np.count_nonzero(values < self._low))
        kept = np.sort(np.append(self.kept, values[(self._low <= values) & (values <= self._high)]))
        variance = self._seen * self._level * (1 - self._level) * (1 - self._seen / self._total)
        expected, reach = self._seen * self._level - self._below, _DEVIATIONS * math.sqrt(variance) + _RANKS
        # Equal values at a bound may have been dropped, so these ranks can lie outside those kept.
        first, last = min(math.floor(expected - reach), len(kept) - 1), max(math.ceil(expected + reach), 0)
        if last < len(kept):
            self._high, kept = kept[last], kept[: last + 1]
        if first >= 0:
            self._low, kept = kept[first], kept[first:]
            self._below += first
        self.kept = kept.copy()

    def value(self) -> float:
        """Return the quantile, interpolated linearly between the two nearest ranks."""
        rank = (self._total - 1) * self._level - self._below
        return float(np.interp(rank, np.arange(len(self.kept)), self.kept))
