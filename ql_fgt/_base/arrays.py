"""Array type aliases, joining, and sums by group."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def joined(parts: Sequence[NDArray[Any]], axis: int = 0) -> NDArray[Any]:
    """Return arrays laid end to end. A single one is returned as it is, with no copy."""
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)


def sums_by(group: Ints, values: Floats, groups: int) -> Floats:
    """Return the sum of the values in each of the groups 0 to `groups` - 1."""
    return np.asarray(np.bincount(group, values, groups), float)
