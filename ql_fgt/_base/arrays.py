"""Array type aliases, and sums by group."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def sums_by(group: Ints, values: Floats, groups: int) -> Floats:
    """Return the sum of the values in each of the groups 0 to `groups` - 1."""
    return np.asarray(np.bincount(group, values, groups), float)
