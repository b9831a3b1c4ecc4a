"""What tells a quoted vol from a slip: its range, and its neighbours. The dicts are keyed by whether it is normal."""

from typing import NamedTuple

import numpy as np

from ql_fgt._base.arrays import Floats

USUAL_VOLS = {True: (2e-4, 0.05), False: (0.02, 3.0)}  # the range that markets have quoted
LARGEST_VOL = {True: 0.15, False: 5.0}  # more is in percent or in basis points
VOL_UNITS = {
    True: "a normal vol of 75 bp is 0.0075",
    False: "a lognormal vol of 20% is 0.2, and a normal vol needs its type to be ql.Normal",
}
# A market's surface is steep in places, but no point of it is twice, or half, every one of its neighbours.
_STRAY_RATIO = 2.0


class StrayVol(NamedTuple):
    """A quote that is far from all its neighbours."""

    name: str
    vol: float
    usual: float  # the median of the neighbours
    weights: Floats  # its share in the vol of each swaption that is being read

    def __str__(self) -> str:
        return f"the vol of {self.name}, {self.vol:.4g}, is far from its neighbours, which are about {self.usual:.4g}"


def stray_cells(vols: Floats) -> list[tuple[tuple[int, ...], float]]:
    """Return the index of each stray cell in a grid of vols, with the median of its neighbours.

    A cell has two neighbours along each axis. At an edge those are the next two inward.
    """
    neighbours = []
    for axis, size in enumerate(vols.shape):
        if size > 1:
            lower, upper = np.arange(-1, size - 1), np.arange(1, size + 1)
            lower[0], upper[-1] = min(2, size - 1), max(size - 3, 0)
            neighbours += [vols.take(lower, axis), vols.take(upper, axis)]
    if vols.size < 3:  # neither of two is the odd one
        return []
    around = np.array(neighbours)
    is_stray = (vols > _STRAY_RATIO * np.abs(around).max(axis=0)) | (
        _STRAY_RATIO * np.abs(vols) < around.min(axis=0)
    )
    cells, medians = np.argwhere(is_stray).tolist(), np.median(around[:, is_stray], axis=0).tolist()
    return list(zip(map(tuple, cells), medians, strict=True))
