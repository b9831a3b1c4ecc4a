"""The loop over blocks of paths, which values the set, subtracts the collateral, and accumulates statistics."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._exposure.margin import Margin, MarginAccount
from ql_fgt._exposure.netting import NettingSet, PathValues
from ql_fgt._exposure.paths import BLOCK_PATHS, Simulation
from ql_fgt._exposure.running_statistics import BatchSums, DateAccumulator, Statistics

# A keeper is called with a requested date's row, the block's slice of all the paths, their values, and their
# collateral.
Keeper = Callable[[int, slice, PathValues, Floats], None]


class Timetable(NamedTuple):
    """The days on which exposure is measured, as serial numbers, and the margin calls that lead up to them."""

    requested: Sequence[int]
    charged: Sequence[int]  # CVA and DVA integrate over these days, from today to the last requested one.
    # These are the times of both kinds of day, in order. A 30/360 clock gives some days the same time.
    times: Mapping[int, float]
    # These are today's discount factors to each of those times, and to each call.
    discounts: Mapping[float, float]
    margin: Margin | None

    def days_by_time(self) -> defaultdict[float, list[int]]:
        """Return the measured days, grouped by their time."""
        days = defaultdict(list)
        for day, time in self.times.items():
            days[time].append(day)
        return days


class Measured(NamedTuple):
    """The results of a simulation: statistics for the profile, and batch sums for CVA and DVA."""

    statistics: list[Statistics]  # There is one for each requested day.
    owed_to_us: BatchSums  # This is the discounted positive exposure on the charged days.
    owed_by_us: BatchSums  # This is the size of the discounted negative exposure on those days.


def measure(
    netting_set: NettingSet,
    simulation: Simulation,
    timetable: Timetable,
    quantile: float,
    keep: Keeper | None,
) -> Measured:
    """Return the exposure's statistics on the requested days, and its batch sums on the charged days."""
    paths = sum(simulation.block_sizes)
    requested, charged = _rows(timetable.requested), _rows(timetable.charged)
    accumulators = [DateAccumulator(quantile, paths) for _ in requested]
    owed_to_us, owed_by_us = BatchSums(len(charged), paths), BatchSums(len(charged), paths)
    days_at = timetable.days_by_time()

    for block, size in enumerate(simulation.block_sizes):
        account = MarginAccount(timetable.margin, netting_set.last_time) if timetable.margin else None
        for values in netting_set.walk(simulation, block, timetable.discounts):
            if account:
                account.record(values)
            for day in days_at[values.now.time]:
                collateral = account.held(day, values) if account else np.zeros(size)
                if day in charged:
                    exposure = (values.value - collateral) * values.discount
                    owed_to_us.add(charged[day], np.maximum(exposure, 0.0))
                    owed_by_us.add(charged[day], np.maximum(-exposure, 0.0))
                if day in requested:
                    accumulators[requested[day]].add(values, collateral)
                    if keep:
                        first = block * BLOCK_PATHS
                        keep(requested[day], slice(first, first + size), values, collateral)
    return Measured([accumulator.statistics() for accumulator in accumulators], owed_to_us, owed_by_us)


def _rows(days: Sequence[int]) -> dict[int, int]:
    """Return a map from each day to its index."""
    return {day: row for row, day in enumerate(days)}
