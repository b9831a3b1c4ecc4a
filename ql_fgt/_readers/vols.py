"""A swaption vol structure, read as QuantLib's Bachelier and Black engines read it.

They take the vol at the exercise date's time on the structure's own clock, at the swap's length rounded to
months, and at the strike net of the floating leg's spread.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql
from numpy.typing import ArrayLike

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.vol_ranges import LARGEST_VOL
from ql_fgt._readers.bindings import native
from ql_fgt._readers.market import explained
from ql_fgt._readers.releases import is_normal

_STRIKE_STEP = 1e-6  # short, so that it seldom straddles a node of an interpolated smile
_NO_LEVEL = ql.nullDouble()


class Smile(NamedTuple):
    """The vol at one strike, and its first two derivatives to the strike."""

    vol: float
    shift: float  # 0 for normal vols
    slope: float = 0.0
    curvature: float = 0.0
    level: float = 0.0  # the at-the-money rate that it follows, if it has a slope


def swap_lengths(starts: ArrayLike, ends: ArrayLike) -> Floats:
    """In years, rounded to months, from the swaps' first and last days."""
    return np.asarray(np.maximum(np.floor(np.subtract(ends, starts) / 365.25 * 12 + 0.5), 1) / 12)


class VolReader:
    """The structure as it stands at each call. Times are on its own clock, and lengths are in years."""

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
        with self._explaining():
            return is_normal(self.handle)

    @property
    def reference(self) -> int:
        with self._explaining():
            return int(self.handle.referenceDate().serialNumber())

    def first_day(self) -> tuple[int, float]:
        """The reference day, and that day's length on the structure's clock."""
        return self.reference, float(self.times([self.reference + 1])[0])

    def times(self, days: Iterable[int]) -> Floats:
        time_of, this = native.SwaptionVolatilityStructureHandle_timeFromReference, self.handle.this
        with self._explaining():
            return np.array([time_of(this, native.new_Date(int(day))) for day in days])

    def at(self, times: Floats, lengths: Floats, strikes: Floats) -> Floats:
        """The vols alone, quickly and with no check of the range: for reading again after a quote has moved."""
        columns = repeat(self.handle.this), times.tolist(), lengths.tolist(), strikes.tolist(), repeat(True)
        return np.array(list(map(native.SwaptionVolatilityStructureHandle_volatility, *columns)))

    def section(self, time: float, length: float, *, extrapolate: bool = True) -> Any:
        """The `ql.SmileSection` of a cube, which follows its at-the-money level; None if the strike plays no part."""
        section = self.handle.smileSection(time, length, extrapolate)
        return None if section.atmLevel() == _NO_LEVEL else section

    def smiles(self, times: Floats, lengths: Floats, strikes: Floats, reach: Floats) -> list[Smile]:
        """At each point. Lengths past `reach` are extrapolated even if the structure does not allow it."""
        this, normal, smiles = self.handle.this, self.normal, list[Smile]()
        has_smile = True
        with self._explaining():
            for time, length, strike, longest in np.column_stack([times, lengths, strikes, reach]).tolist():
                beyond = length > longest
                shift = (
                    0.0
                    if normal
                    else native.SwaptionVolatilityStructureHandle_shift(this, time, length, beyond)
                )
                section = self.section(time, length, extrapolate=beyond) if has_smile else None
                if has_smile := section is not None:
                    smiles.append(_on_section(section, strike, shift, normal))
                else:
                    vol = native.SwaptionVolatilityStructureHandle_volatility(
                        this, time, length, strike, beyond
                    )
                    smiles.append(Smile(vol, shift))
                level = smiles[-1].vol if section is None else section.volatility(section.atmLevel())
                self._check(level if math.isfinite(sum(smiles[-1])) else math.nan, time, length, normal)
        return smiles

    def _check(self, vol: float, time: float, length: float, normal: bool) -> None:
        if not 0 < vol < LARGEST_VOL[normal]:
            example = "0.01 for a normal vol of 100 bp" if normal else "0.2 for a lognormal vol of 20%"
            raise FgtError(
                f"`{self._name}` gives a vol of {vol:g} for an expiry of {time:.3g} years and a length of "
                f"{length:.3g}: give positive quotes, such as {example}"
            )

    @contextmanager
    def _explaining(self) -> Iterator[None]:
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


def _on_section(section: Any, strike: float, shift: float, normal: bool) -> Smile:
    """A vol of 0 where the option has no time value: under a lognormal rate's floor, or where a wing runs out."""
    if not normal and strike + shift <= _STRIKE_STEP:
        return Smile(0.0, shift)
    down, vol, up = (section.volatility(strike + step) for step in (-_STRIKE_STEP, 0.0, _STRIKE_STEP))
    if vol <= 0:
        return Smile(0.0, shift)
    slope, curvature = (up - down) / (2 * _STRIKE_STEP), (up - 2 * vol + down) / _STRIKE_STEP**2
    return Smile(vol, shift, slope, curvature, section.atmLevel())
