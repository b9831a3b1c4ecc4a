"""A swaption vol structure, read as QuantLib's Bachelier and Black engines read it.

They take the vol at the exercise date's time on the structure's own clock, at the swap's length rounded to
months, and at the strike net of the floating leg's spread.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
import QuantLib as ql
from numpy.typing import ArrayLike

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.warning import FgtApproximationWarning, warn
from ql_fgt._fit.smiles import READING_SHIFT, SmileMotion, Smiles
from ql_fgt._fit.vol_checks import LARGEST_VOL, StrayVol
from ql_fgt._readers.bindings import native
from ql_fgt._readers.market import explained
from ql_fgt._readers.releases import failure, is_normal
from ql_fgt._readers.vols.constructor_arguments import arguments_of, structure_of
from ql_fgt._readers.vols.cube_copies import ShiftedCurves, quick_twin
from ql_fgt._readers.vols.points import VolPoints
from ql_fgt._readers.vols.strays import stray_vols


def swap_lengths(starts: ArrayLike, ends: ArrayLike) -> Floats:
    """Return lengths in years, rounded to months, from the swaps' first and last days."""
    return np.asarray(np.maximum(np.floor(np.subtract(ends, starts) / 365.25 * 12 + 0.5), 1) / 12)


class VolReader:
    """Reads a vol structure as it stands at each call. Times are on its own clock, and lengths are in years."""

    def __init__(self, vols: Any, name: str = "vols") -> None:
        if isinstance(vols, ql.SwaptionVolatilityStructure):
            vols = ql.SwaptionVolatilityStructureHandle(vols)
        if not isinstance(vols, ql.SwaptionVolatilityStructureHandle):
            raise FgtError(
                f"`{name}` must be a ql.SwaptionVolatilityStructure or a handle of one, such as "
                f"ql.SwaptionVolatilityMatrix or ql.ConstantSwaptionVolatility, not {type(vols).__name__}"
            )
        self.handle, self._name = vols, name

    @property
    def normal(self) -> bool:
        """Whether the vols are normal, as opposed to shifted lognormal."""
        with self.explaining():
            return is_normal(self.handle)

    @property
    def reference(self) -> int:
        """The serial number of the structure's reference date."""
        with self.explaining():
            return int(
                native.SwaptionVolatilityStructureHandle_referenceDate(self.handle.this).serialNumber()
            )

    def times(self, days: Iterable[int]) -> Floats:
        """Return the times of these serial days on the structure's clock."""
        time_of, this = native.SwaptionVolatilityStructureHandle_timeFromReference, self.handle.this
        with self.explaining():
            return np.array([time_of(this, native.new_Date(int(day))) for day in days])

    def at(self, times: Floats, lengths: Floats, strikes: Floats) -> Floats:
        """Return the vols at these points, with no check of their range. This is for reading again after a bump."""
        this = quick_twin(self.handle).this
        columns = repeat(this), times.tolist(), lengths.tolist(), strikes.tolist(), repeat(True)
        return np.array(list(map(native.SwaptionVolatilityStructureHandle_volatility, *columns)))

    def points(self, times: Floats, lengths: Floats) -> VolPoints:
        """Return the smiles at these expiries and lengths, of one shape, if the structure reaches them."""
        with self.explaining():
            normal, extrapolates = is_normal(self.handle), self.handle.allowsExtrapolation()
            points = VolPoints(
                quick_twin(self.handle), times, lengths, normal=normal, extrapolate=extrapolates
            )
        is_sound = (points.money_vols > 0) & (points.money_vols < LARGEST_VOL[normal])
        if not is_sound.all():
            vol, time, length = (values[~is_sound][0] for values in (points.money_vols, times, lengths))
            example = "0.01 for a normal vol of 100 bp" if normal else "0.2 for a lognormal vol of 20%"
            strays = self.strays(np.array([time]), np.array([length]), np.zeros(1))
            raise FgtError(
                f"`{self._name}` gives a vol of {vol:g} for an expiry of {time:.3g} years and a length of "
                f"{length:.3g}: give positive quotes as fractions, such as {example}"
                + (f". There {strays[0]}" if strays else "")
            )
        return points

    def shortest_length(self) -> float:
        """Return the shortest length that is quoted, or a month if the structure does not show it."""
        structure = structure_of(self.handle)
        while isinstance(structure, ql.SpreadedSwaptionVolatility) and (arguments := arguments_of(structure)):
            structure = structure_of(arguments.get(0, "baseVol"))
        return (
            float(structure.swapLengths()[0])
            if isinstance(structure, ql.SwaptionVolatilityDiscrete)
            else 1 / 12
        )

    def longest_length(self, time: float, needed: float) -> float:
        """Return the longest length that may be read, or infinity if the `needed` one may."""
        check = partial(native.SwaptionVolatilityStructureHandle_shift, self.handle.this, time)

        def is_refused(months: int) -> bool:
            """Return whether the structure refuses a swap of this many months when it may not extrapolate."""
            return bool(failure(partial(check, months / 12, False)))

        months = int(np.ceil(12 * needed))
        # The count of months that are not refused is the longest length.
        return bisect_left(range(1, months), True, key=is_refused) / 12 if is_refused(months) else np.inf

    def strays(self, times: Floats, lengths: Floats, distances: Floats) -> tuple[StrayVol, ...]:
        """Return the quotes that are far from their neighbours, and bear on these swaptions."""
        with self.explaining():
            return stray_vols(self.handle, times, lengths, distances)

    def motions(self, smiles: Sequence[Smiles], clock: Any) -> list[SmileMotion]:
        """Return how these points of a cube move with a parallel shift on the clock of the curve `clock`."""
        shifted = ShiftedCurves(clock)
        with self.explaining():
            if (twin := shifted.vols(self.handle)) is None:
                warn(
                    FgtApproximationWarning,
                    f"`{self._name}` was built before `import ql_fgt`, which hides how its smiles move with the "
                    "curves. They are taken to move rigidly with a yearly swap rate, so under SABR `delta` and "
                    "`gamma` can be off by tens of percent. `quote_deltas` are exact. Import ql_fgt first",
                )
                return list(map(_rigid_motion, smiles))
            opened = partial(VolPoints, twin, normal=self.normal, extrapolate=True)
            middles = [opened(each.times, each.lengths) for each in smiles]
            distances = [each.strikes - middle.levels for each, middle in zip(smiles, middles, strict=True)]
            sides = []
            for side in (0, -1, 1):
                shifted.shift.setValue(side * READING_SHIFT)
                points = [opened(each.times, each.lengths) for each in smiles] if side else middles
                sides.append([np.array(p.at(p.levels + d)) for p, d in zip(points, distances, strict=True)])
        # The copy's changes are added to the user's own readings, from which the copy may differ by its calibration.
        return [
            SmileMotion(*(Smiles(*(np.array(own) + moved - middle)) for moved in (down, up)))
            for own, middle, down, up in zip(smiles, *sides, strict=True)
        ]

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Return a context that turns the structure's errors into FgtErrors with advice."""
        if not self.handle:
            raise FgtError(f"the handle of `{self._name}` is empty: link it to a vol structure")
        try:
            yield
        except FgtError:
            raise
        except RuntimeError as error:
            if "past max" in str(error):
                cure = "extend it, or call enableExtrapolation() on it and on any curve or matrix under it"
                raise FgtError(f"`{self._name}` does not reach this swaption ({error}): {cure}") from error
            raise FgtError(f"`{self._name}` cannot be read: {explained(error)}") from error


def _rigid_motion(smiles: Smiles) -> SmileMotion:
    """Return the motion of smiles that keep their shape and move with a yearly swap rate.

    A yearly rate R moves by 1 + R times a shift of the continuous rates.
    """
    move = READING_SHIFT * (1 + smiles.strikes)
    return SmileMotion(*(smiles._replace(strikes=smiles.strikes + side * move) for side in (-1, 1)))
