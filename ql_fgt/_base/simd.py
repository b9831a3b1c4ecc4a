"""An explicit vector of eight doubles for kernels, with +, - and *. Indices are flat, into C-contiguous arrays.

numba vectorises a plain loop, but does not keep a tile of sums in registers across one, which is what small matrix
products need. The bodies here say what each function means, and check their indices. They run when debugging, or
if `compiler.tuning` fails; otherwise it puts the processor's instructions in their place, which check nothing.
"""

from typing import Any

import numpy as np

from ql_fgt._base.arrays import Floats
from ql_fgt._base.jit import inner_kernel

WIDTH = 8
EXP_LIMIT = 708.0  # For |x| up to this limit, exp(x) neither overflows nor becomes subnormal.
Simd = Any  # A vector has a type of its own in compiled code, and is an array here.


@inner_kernel
def _part(array: Floats, index: int, count: int) -> Floats:
    """Return a view of `count` numbers from the flat `index` on, after checking the bounds."""
    if not (array.flags.c_contiguous and 0 <= index <= array.size - count):
        raise IndexError("a flat index is outside its array, or the array is not contiguous")
    return array.reshape(-1)[index : index + count]


@inner_kernel
def load(array: Floats, index: int) -> Simd:
    """Return the vector of the `WIDTH` numbers that start at the flat `index`."""
    return _part(array, index, WIDTH).copy()


@inner_kernel
def store(array: Floats, index: int, vector: Simd) -> None:
    """Write a vector to the `WIDTH` numbers that start at the flat `index`."""
    part = _part(array, index, WIDTH)
    for lane in range(WIDTH):
        part[lane] = vector[lane]


@inner_kernel
def peek(array: Floats, index: int) -> Any:
    """Return one number, without the wrapping of negative indices that stops numba from vectorising."""
    return _part(array, index, 1)[0]


@inner_kernel
def poke(array: Floats, index: int, value: float) -> None:
    """Write one number, without the wrapping of negative indices."""
    _part(array, index, 1)[0] = value


@inner_kernel
def splat(value: float) -> Simd:
    """Return a vector with this value in every lane."""
    return np.full(WIDTH, value, np.float64)


@inner_kernel
def ramp() -> Simd:
    """Return the vector (0, 1, ..., WIDTH - 1)."""
    return np.arange(float(WIDTH))


@inner_kernel
def all_zero(vector: Simd) -> bool:
    """Return whether every lane of the vector is zero."""
    return not vector.any()


@inner_kernel
def exp(vector: Simd) -> Simd:
    """Return exp of each lane, clipped to +-`EXP_LIMIT` first, to about one unit in the last place. NaN stays NaN."""
    return np.exp(np.minimum(np.maximum(vector, -EXP_LIMIT), EXP_LIMIT))
