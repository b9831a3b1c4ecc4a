"""Which exercise dates a trade's model is fitted to. The choice depends on the schedule and on today alone.

Dates a few days apart would make the fit amplify the quotes' noise. So dense dates are thinned, counting back from the
last, which gives the same choice on every day as the trade ages.

Two further rules do depend on today. The first call after a long wait is preferred to the thinned date behind it, and
a date with a very short swap is used only once no other is left. Each rule hands over gradually: for a while, one
piece of the model is fitted to a weighted mean of the errors of both dates.
"""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._fit.smoothing import smooth_step

# This is the least gap in days between targets. It keeps all quarterly dates, whatever holidays do to them.
SPACING = 85


class FittedDates(NamedTuple):
    """The targets among some dates, in order. Each piece of the model has one target, or two."""

    places: Ints  # (targets,) the index of each among the dates
    pieces: Ints  # (targets,) the piece that each belongs to
    weights: Floats  # (targets,) the weight of each in its piece; those of a piece add up to 1

    def mixing(self) -> Floats:
        """Return the matrix, of shape (pieces, targets), that takes each piece's mean over its targets."""
        return np.asarray((self.pieces == np.arange(self.pieces[-1] + 1)[:, None]) * self.weights)


def fitted_dates(days: Ints, is_long: NDArray[np.bool_], today: int) -> FittedDates:
    """Return the targets among these sorted days, which are all after today.

    `is_long` is True for the days, always the earliest, whose swaps last at least `SPACING` days. The vol of a shorter
    swap says more of its day count than of the market. So the last day is used only as the last long one comes near,
    and then takes over from it.
    """
    long = days[: int(is_long.sum()) or len(days)].tolist()
    thinned = _thinned(long)
    if len(thinned) == len(days):
        return FittedDates(np.arange(len(days)), np.arange(len(days)), np.ones(len(days)))
    # Each entry is a day's index, its piece and its weight. Every piece has two entries, and usually one has no weight.
    chosen = []
    for piece, (before, place) in enumerate(zip([-1, *thinned], thinned[:-1], strict=False)):
        first, weight = _start_of_run(long, before, place, today)
        chosen += [(first, piece, weight), (place, piece, 1 - weight)]
    weight = 1.0 if len(long) == len(days) else _fade_in(long[-1] - today)
    last = bisect_left(days.tolist(), days[-1])
    chosen += [(thinned[-1], len(thinned) - 1, weight), (last, len(thinned) - 1, 1 - weight)]
    places, pieces, weights = zip(*(entry for entry in chosen if entry[2] > 0), strict=True)
    return FittedDates(np.array(places), np.array(pieces), np.array(weights))


def _thinned(days: list[int]) -> list[int]:
    """Return the indices of days at least `SPACING` apart, ending with the last. Of equal days it takes the first."""
    kept = [bisect_left(days, days[-1])]
    while (place := bisect_right(days, days[kept[-1]] - SPACING) - 1) >= 0:
        kept.append(bisect_left(days, days[place]))
    return kept[::-1]


def _start_of_run(days: list[int], before: int, place: int, today: int) -> tuple[int, float]:
    """Return the index of the first day after `before`, and the weight that it takes from the thinned day at `place`.

    The first call after a long wait matters most, so it has all the weight. As today comes near it, it becomes one
    dense date among others.
    """
    previous = days[before] if before >= 0 else today
    first = bisect_right(days, previous)
    return first, 0.0 if first == place else _fade_in(days[first] - previous - SPACING)


def _fade_in(days: int) -> float:
    """Return a weight that rises smoothly from 0 to 1 over `SPACING` days."""
    return float(smooth_step(np.array(days, float), 0, SPACING))
