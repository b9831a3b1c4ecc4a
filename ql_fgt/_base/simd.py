"""An explicit vector of eight doubles for kernels. LLVM maps it to whatever the processor has.

numba vectorises a plain loop, but does not keep a tile of sums in registers across one, which is what
small matrix products need. Indices are flat, into C-contiguous float64 arrays, and are not checked.
"""

import math
from typing import Any

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import lean_kernel, primitive

WIDTH = 8
Lanes = Any  # exists in compiled code only, where it has +, - and *


@primitive
def load(array: Floats, index: int) -> Lanes:
    """The eight numbers from `index` on."""


@primitive
def store(array: Floats, index: int, lanes: Lanes) -> None:
    """Write eight numbers from `index` on."""


@primitive
def peek(array: Floats, index: int) -> Any:
    """One number, without the test for a negative index that stops vectorisation."""


@primitive
def poke(array: Floats, index: int, value: float) -> None:
    """Write one number."""


@primitive
def splat(value: float) -> Lanes:
    """Eight copies of a number."""


@primitive
def ramp() -> Lanes:
    """0 to 7."""


@primitive
def all_zero(lanes: Lanes) -> Any:
    """Whether all eight numbers are zero."""


@primitive
def _two_to(rounded: Lanes) -> Lanes:
    """2**n, from n + `_ROUNDER`, whose low bits hold n."""


@primitive
def _clamped(lanes: Lanes, bound: Lanes) -> Lanes:
    """Each number limited to [-bound, bound]; NaN stays."""


_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number
_LOG2_HIGH = 0.693359375  # few bits, so its multiples are exact
_LOG2_LOW = -2.1219444005469057e-4
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13, -1, -1))


@lean_kernel
def exp(x: Lanes) -> Lanes:
    """To about one unit in the last place for |x| <= 708; beyond that, exp(+-708)."""
    x = _clamped(x, splat(708.0))
    rounded = x * splat(1 / math.log(2)) + splat(_ROUNDER)
    whole = rounded - splat(_ROUNDER)
    rest, total = x - whole * splat(_LOG2_HIGH) - whole * splat(_LOG2_LOW), splat(0.0)
    for coefficient in _TAYLOR:
        total = total * rest + splat(coefficient)
    return total * _two_to(rounded)
