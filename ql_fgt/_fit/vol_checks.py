"""Checks that tell a quoted vol from a typing error, by its range and by its neighbours.

The dicts are keyed by whether the vol is normal.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError
from ql_fgt._base.tables import some_of

USUAL_VOLS = {True: (2e-4, 0.05), False: (0.02, 3.0)}  # Markets have quoted vols in these ranges.
LARGEST_VOL = {True: 0.15, False: 5.0}  # A larger vol must have been given in percent or in basis points.
VOL_UNITS = {
    True: "a normal vol of 75 bp is 0.0075",
    False: "a lognormal vol of 20% is 0.2, and a normal vol needs its type to be ql.Normal",
}
# A market's surface is steep in places, but no point of it is twice, or half, both of its neighbours along an axis.
_STRAY_RATIO = 2.0
_LEVEL_RATIO = 1.3  # Two neighbours within this factor of each other show no trend.


def check_above_floor(forwards: Floats, shifts: Floats) -> None:
    """Refuse forward rates that lognormal vols with these shifts cannot describe."""
    if (forwards + shifts <= 0).any():
        raise FgtError(
            f"a forward rate of {forwards.min():.3%} is not above the floor of the lognormal vols: give normal "
            "vols, or shifted ones with a larger shift"
        )


class StrayVol(NamedTuple):
    """A quote that is far from all its neighbours."""

    name: str
    vol: float
    usual: float  # This is the median of the neighbours.
    weights: Floats  # These are the quote's shares in the vols of the swaptions that are being read.

    def __str__(self) -> str:
        return f"the vol of {self.name}, {self.vol:.4g}, is far from its neighbours, which are about {self.usual:.4g}"


def stray_cells(vols: Floats) -> list[tuple[tuple[int, ...], float]]:
    """Return the index of each stray cell in a grid of vols, with the median of the neighbours that it is far from.

    A cell has two neighbours along each axis, which at an edge are the next two inward. It is a stray if it is far
    from all of them, or from two along one axis that agree with each other. The second case finds a whole row.
    """
    if vols.size < 3:  # Of two vols that differ, neither can be called the stray.
        return []
    pairs = []
    for axis, size in enumerate(vols.shape):
        if size > 1:
            lower, upper = np.arange(-1, size - 1), np.arange(1, size + 1)
            lower[0], upper[-1] = min(2, size - 1), max(size - 3, 0)
            pairs.append((size, np.array([vols.take(lower, axis), vols.take(upper, axis)])))
    around = np.concatenate([pair for _, pair in pairs])
    usual = np.where(_is_far(vols, around), np.median(around, axis=0), np.nan)
    for size, pair in pairs:
        is_level = (pair.max(axis=0) < _LEVEL_RATIO * pair.min(axis=0)) & (size > 3)
        # Two strays side by side make the sound cell next to them look odd, but not beside the whole grid.
        is_odd = _is_far(vols, np.median(vols, keepdims=True)[None])
        usual = np.where(np.isnan(usual) & is_level & is_odd & _is_far(vols, pair), pair.mean(axis=0), usual)
    cells = np.argwhere(~np.isnan(usual)).tolist()
    return list(zip(map(tuple, cells), usual[~np.isnan(usual)].tolist(), strict=True))


def _is_far(vols: Floats, others: Floats) -> NDArray[np.bool_]:
    """Return whether each vol is far above, or far below, all the `others` along their first axis."""
    above, below = vols > _STRAY_RATIO * np.abs(others).max(axis=0), _STRAY_RATIO * vols < others.min(axis=0)
    return np.asarray(above | below)


def strays_in_words(strays: Sequence[StrayVol]) -> str:
    """Return a clause that describes the first stray vol and names the others."""
    others = some_of([stray.name for stray in strays[1:]])
    return f"{strays[0]}, and so are those of {others}" if others else str(strays[0])
