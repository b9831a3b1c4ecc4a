"""Checks of plain arguments that raise an error naming the argument."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from ql_fgt._base.arrays import Floats
from ql_fgt._base.errors import FgtError

# The concrete classes come first, because `isinstance` is slow on the abstract ones.
REALS, _INTEGERS = (float, numbers.Real), (int, numbers.Integral)


def number_between(name: str, value: object, low: float, high: float, wanted: str = "") -> float:
    """Return the value as a float if it is finite and from `low` to `high`, or else raise FgtError.

    `wanted` describes the range in the error message.
    """
    if isinstance(value, REALS) and math.isfinite(value) and low <= float(value) <= high:
        return float(value)
    raise FgtError(f"{name} must be {wanted or f'a number from {low:g} to {high:g}'}, not {value!r}")


def integer_between(name: str, value: object, low: int, high: int) -> int:
    """Return the value as an int if it is an integer from `low` to `high`, or else raise FgtError."""
    if isinstance(value, _INTEGERS) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    raise FgtError(f"{name} must be an integer from {low:,} to {high:,}, not {value!r}")


def finite_array(name: str, values: ArrayLike) -> Floats:
    """Return real, finite values as a float64 array with the layout that the kernels need, or raise FgtError."""
    try:
        if np.iscomplexobj(values) or np.ma.is_masked(values):
            raise TypeError("complex or masked values are not supported")
        array: Floats = np.require(values, np.float64, ["C", "A", "W", "E"])
    except (TypeError, ValueError) as error:
        raise FgtError(f"{name} must be an array of real numbers: {error}") from error
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise FgtError(f"{name} must be finite, but there is a NaN or an infinity at index {place}")
    return array
