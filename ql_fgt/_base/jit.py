"""The one place where numba's flags and its disk cache are set."""

import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-adds and reordered sums only: NaN and infinity keep their meaning.
_FLAGS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, release the GIL in it, and cache it on disk if possible."""
    # numba names a cache entry after the function and watches only that function's file. The stamp
    # keeps it from loading code that has an older version of another module's kernel built in.
    function.__qualname__ += f"_{_source_stamp(function.__module__):08x}"
    try:
        compiled = numba.njit(cache=True, no_cfunc_wrapper=True, **_FLAGS)(function)
    except RuntimeError:  # no writable cache folder anywhere
        compiled = numba.njit(no_cfunc_wrapper=True, **_FLAGS)(function)
    return cast(_Function, compiled)


def inner_kernel(function: _Function) -> _Function:
    """A kernel that only other kernels call. It compiles faster; from Python it runs uncompiled."""
    _source_stamp(function.__module__)
    return cast(_Function, numba.extending.register_jitable(no_cfunc_wrapper=True, **_FLAGS)(function))


def lean_kernel(function: _Function) -> _Function:
    """An inner kernel that neither makes nor returns an array, and so can skip numba's atomic reference counts."""
    _source_stamp(function.__module__)
    flags = {**_FLAGS, "_nrt": False, "no_cfunc_wrapper": True}
    return cast(_Function, numba.extending.register_jitable(**flags)(function))


@cache
def _source_stamp(module_name: str) -> int:
    """A checksum of a module's source and of the package's modules that it imports names from."""
    module = sys.modules[module_name]
    origins = {getattr(value, "__module__", None) for value in vars(module).values()}
    stamp = zlib.crc32(Path(module.__file__ or "").read_bytes())
    for name in sorted(str(origin) for origin in origins - {module_name}):
        if name.startswith("ql_fgt."):
            stamp = zlib.crc32(_source_stamp(name).to_bytes(4), stamp)
    return stamp
