"""A vol structure's smiles at some expiries and lengths, opened once and read at any strikes."""

from itertools import repeat
from typing import Any

import numpy as np
import QuantLib as ql

from ql_fgt._base.arrays import Floats, Ints
from ql_fgt._base.errors import FgtError
from ql_fgt._fit.smiles import Smiles
from ql_fgt._readers.bindings import native, pointers

_STRIKE_STEP = 1e-6  # This step is short, so that it seldom straddles a node of an interpolated smile.
# Strikes are kept this far above the floor of a lognormal rate. QuantLib's SABR smiles are flat below that too.
_LOWEST_STRIKE = 1e-5
_NO_LEVEL = ql.nullDouble()


def distinct_points(times: Floats, lengths: Floats) -> tuple[Floats, Floats, Ints]:
    """Return the times and the lengths of the distinct points, and the index of each given point among those."""
    # Complex numbers stand for the points, because numpy sorts them far faster than it sorts rows.
    points, places = np.unique(times + 1j * lengths, return_inverse=True)
    return points.real, points.imag, places.reshape(times.shape)


class VolPoints:
    """The smiles of a vol structure at some (expiry, length) points.

    Arrays have the shape of `times`. The smile section of a repeated point is built only once.

    Attributes:
        has_smile: Whether the vols depend on the strike, as a cube's do.
        levels: The at-the-money rates that the smiles follow; 0 if there are no smiles.
        money_vols: The vols at those rates.
    """

    def __init__(
        self, handle: Any, times: Floats, lengths: Floats, *, normal: bool, extrapolate: bool
    ) -> None:
        self._times, self._lengths, self._normal = times, lengths, normal
        distinct_times, distinct_lengths, self._places = distinct_points(times, lengths)
        this, expiries, tenors = handle.this, distinct_times.tolist(), distinct_lengths.tolist()

        def each(read: Any, *strike: Any) -> Any:
            """Call one of the handle's accessors at each distinct point, lazily."""
            return map(read, repeat(this), expiries, tenors, *strike, repeat(extrapolate))

        sections = each(native.SwaptionVolatilityStructureHandle_smileSection)
        first = next(sections).this
        self.has_smile = native.SmileSection_atmLevel(first) != _NO_LEVEL
        if self.has_smile:
            self._sections = [first, *pointers(sections)]
            levels = list(map(native.SmileSection_atmLevel, self._sections))
            vols = list(map(native.SmileSection_volatility, self._sections, levels))
        else:
            levels = [0.0] * len(expiries)
            vols = list(each(native.SwaptionVolatilityStructureHandle_volatility, levels))
        shifts = (
            [0.0] * len(expiries) if normal else list(each(native.SwaptionVolatilityStructureHandle_shift))
        )
        self.levels, self.money_vols, self._shifts = np.array([levels, vols, shifts])[:, self._places]

    def vols_at(self, strikes: Floats) -> Floats:
        """Return the vols at these strikes, without derivatives. The structure must have a smile."""
        if not self._normal:
            strikes = np.maximum(strikes, _LOWEST_STRIKE - self._shifts)
        sections = map(self._sections.__getitem__, self._places.ravel().tolist())
        vols = np.array(list(map(native.SmileSection_volatility, sections, strikes.ravel().tolist())))
        if not np.isfinite(vols).all():
            strike = strikes.ravel()[~np.isfinite(vols)][0]
            raise FgtError(f"the cube gives no finite vol at a strike of {strike:.3%}: check its quotes")
        return vols.reshape(strikes.shape)

    def at(self, strikes: Floats) -> Smiles:
        """Return the vols at these strikes, with their first two derivatives.

        An interpolated smile has a kink at each node. There the slope is the mean of both sides, and the curvature is
        that of the side which the kink does not reach.
        """
        strikes, zeros = strikes + np.zeros_like(self.levels), np.zeros_like(self.levels)
        if not self.has_smile:
            return Smiles(self._times, self._lengths, self._shifts, strikes, self.money_vols, zeros, zeros)
        far_down, down, vols, up, far_up = (self.vols_at(strikes + n * _STRIKE_STEP) for n in range(-2, 3))
        below, above = far_down - 2 * down + vols, vols - 2 * up + far_up
        slopes = (up - down) / (2 * _STRIKE_STEP)
        curvatures = np.where(np.abs(below) < np.abs(above), below, above) / _STRIKE_STEP**2
        return Smiles(self._times, self._lengths, self._shifts, strikes, vols, slopes, curvatures)

    def at_the_money(self) -> Smiles:
        """Return the vols at `levels`. They stay at the money, so they have no slope."""
        zeros = np.zeros_like(self.levels)
        return Smiles(self._times, self._lengths, self._shifts, self.levels, self.money_vols, zeros, zeros)
