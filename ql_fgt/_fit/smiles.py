"""Quoted vols near given strikes, and how they move when the curves shift."""

from types import EllipsisType
from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats

# A vol structure is read again at this parallel shift. It is wide enough for the noise of a SABR calibration.
# A vol at a fixed distance from the money is smooth, so a parabola through three readings serves any smaller shift.
READING_SHIFT = 2e-4
_TINY_SHIFT = 1e-7  # This is the step in a finite difference of that parabola.


def shifted_readings(down: Floats, middle: Floats, up: Floats, shift: float) -> list[Floats]:
    """Return what would be read at -`READING_SHIFT`, 0 and `READING_SHIFT` from a market that has shifted."""
    return [_on_parabola(down, middle, up, shift + side * READING_SHIFT) for side in (-1, 0, 1)]


def _on_parabola(down: Floats, middle: Floats, up: Floats, shift: float) -> Floats:
    """Return the value at `shift` of the parabola through readings at -`READING_SHIFT`, 0 and `READING_SHIFT`."""
    share = shift / READING_SHIFT
    return middle + share * (up - down) / 2 + share**2 * (up - 2 * middle + down) / 2


class Smiles(NamedTuple):
    """Points of a swaption vol structure. All fields have one shape."""

    times: Floats  # These are the times to expiry, on the structure's own clock.
    lengths: Floats  # These are the swaps' lengths, in years.
    shifts: Floats  # These are the shifts of lognormal vols, or 0 for normal vols.
    strikes: Floats
    vols: Floats
    slopes: Floats  # This is the vol's first derivative to the strike.
    curvatures: Floats  # This is its second derivative.

    def at(self, strikes: Floats, points: int | EllipsisType = ...) -> Floats:
        """Return the vols at strikes close to those that were read, for all the points or for one row of them."""
        move = strikes - self.strikes[points]
        return np.asarray(
            self.vols[points] + move * (self.slopes[points] + move * self.curvatures[points] / 2)
        )


class SmileMotion(NamedTuple):
    """The same points after all curves fall and rise by `READING_SHIFT`, each at its distance from the money."""

    down: Smiles
    up: Smiles

    def shifted(self, smiles: Smiles, shift: float) -> Smiles:
        """Return the smiles after a parallel shift."""
        return Smiles(*_on_parabola(np.array(self.down), np.array(smiles), np.array(self.up), shift))

    def vol_rates(self, smiles: Smiles, strikes: Floats) -> Floats:
        """Return the derivatives to the shift of the vols at these fixed strikes."""
        down, up = (self.shifted(smiles, shift).at(strikes) for shift in (-_TINY_SHIFT, _TINY_SHIFT))
        return (up - down) / (2 * _TINY_SHIFT)

    def centred_on(self, smiles: Smiles, shift: float) -> "SmileMotion":
        """Return the motion of the smiles that `shifted` gives."""
        return SmileMotion(*(self.shifted(smiles, shift + side * READING_SHIFT) for side in (-1, 1)))
