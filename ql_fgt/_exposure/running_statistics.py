"""Statistics that accumulate over blocks of paths, in memory that grows more slowly than the number of paths."""

import math
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._exposure.netting import PathValues
from ql_fgt._exposure.quantile import RunningQuantile

# An error estimated from this many batches is itself good to 1 / sqrt(2 * 1024) = 2%. It divides BLOCK_PATHS.
_BATCHES = 1024


class Statistics(NamedTuple):
    """One date's entries of an `ExposureProfile`."""

    epe: float
    ene: float
    epe_error: float
    pfe: float
    exercised: float
    cash_paid: float
    collateral: float


class DateAccumulator:
    """The running sums behind one date's statistics. The sums are of discounted amounts."""

    def __init__(self, quantile: float, paths: int) -> None:
        self._quantile, self._count = RunningQuantile(quantile, paths), 0
        self._positive = self._negative = self._exercised = self._cash = self._collateral = 0.0
        self._squares = 0.0  # This is the sum of the positive exposure's squared deviations from its mean.

    def add(self, values: PathValues, collateral: Floats) -> None:
        """Add one block of paths to the sums."""
        net, size = values.value - collateral, len(collateral)
        self._quantile.add(net)
        positive = np.maximum(net, 0.0) * values.discount
        self._squares += size * positive.var()
        if self._count:  # The gap between the two means adds its part to the squares, with no cancellation.
            gap = positive.mean() - self._positive / self._count
            self._squares += gap**2 * size * self._count / (size + self._count)
        self._count += size
        self._positive += positive.sum()
        self._negative += (np.minimum(net, 0.0) * values.discount).sum()
        self._exercised += size * values.exercised
        self._cash += values.cash.sum()
        self._collateral += (collateral * values.discount).sum()

    def statistics(self) -> Statistics:
        """Return the statistics of all the paths that have been added."""
        count = self._count
        return Statistics(
            epe=self._positive / count,
            ene=self._negative / count,
            epe_error=math.sqrt(self._squares / (count - 1) / count),
            pfe=max(self._quantile.value(), 0.0),
            exercised=self._exercised / count,
            cash_paid=self._cash / count,
            collateral=self._collateral / count,
        )


class BatchSums:
    """An amount on each of some days, summed over each batch of paths.

    A batch is the same paths on every day. So the scatter between batches gives the error of any weighted sum
    over the days, with their correlation, though the weights come only after the paths are gone.
    """

    def __init__(self, days: int, paths: int) -> None:
        batches = min(_BATCHES, paths)
        self._sizes = paths // batches + (np.arange(batches) < paths % batches)
        self._sums = np.zeros((days, batches))

    def add(self, day: int, amounts: Floats) -> None:
        """Deal a block's paths out to the batches in turn."""
        sums = self._sums[day]
        rest = len(amounts) % len(sums)
        sums += amounts[rest:].reshape(-1, len(sums)).sum(axis=0)
        sums[:rest] += amounts[:rest]

    def any_on(self, day: int) -> bool:
        """Return whether any batch has a sum other than zero on this day."""
        return bool(self._sums[day].any())

    def mean_and_error(self, weights: Floats) -> tuple[float, float]:
        """Return the mean over the paths of  sum over days of weight * amount,  and its standard error."""
        totals, paths = weights @ self._sums, self._sizes.sum()
        mean = totals.sum() / paths
        variance = ((totals - self._sizes * mean) ** 2 / self._sizes).sum() / (len(totals) - 1)
        return float(mean), math.sqrt(variance / paths)
