"""The one place where numba's flags and its disk cache are set."""

import sys
import zlib
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba

from ql_fgt._base.link_only import LINK_ONLY

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-adds and reordered sums only: NaN and infinity keep their meaning.
_FLAGS = {"no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


_linked: Callable[..., Any]


def _call_linked(*arguments: Any) -> Any:
    """The body of every outermost function. Each gets its own `_linked`."""
    return _linked(*arguments)  # noqa: F821


def kernel(function: _Function, *, nogil: bool = True) -> _Function:
    """Called from Python, `function` is compiled on first use, releases the GIL, and is cached on disk if possible."""
    # Reached by a global name: numba would put a closure's contents, which differ by process, in its cache key.
    outermost = FunctionType(_call_linked.__code__, {"__name__": __name__, "_linked": inner_kernel(function)})

    # numba names a cache entry after the function and watches only that function's file. The stamp keeps it
    # from loading code that has an older version of any kernel built in.
    outermost.__qualname__ = f"{function.__name__}_{_source_stamp(function.__module__):08x}"
    try:
        compiled = numba.njit(cache=True, nogil=nogil, **_FLAGS)(outermost)
    except RuntimeError:  # no writable cache folder anywhere
        compiled = numba.njit(nogil=nogil, **_FLAGS)(outermost)

    @wraps(function)  # which copies the numba type too, so other kernels link `function` itself
    def call(*arguments: Any) -> Any:
        return compiled(*arguments)

    vars(call)["compiled"] = compiled
    return cast(_Function, call)


def brief_kernel(function: _Function) -> _Function:
    """A kernel that keeps the GIL: beside a busy thread, getting it back takes far longer than the kernel does."""
    return kernel(function, nogil=False)


def inner_kernel(function: _Function, *, counts_references: bool = True) -> _Function:
    """A kernel that only other kernels call. From Python it runs uncompiled."""
    _source_stamp(function.__module__)
    compiled = numba.njit(no_cpython_wrapper=True, _nrt=counts_references, **_FLAGS, **LINK_ONLY)(function)
    vars(function)["_numba_type_"] = numba.typeof(compiled)
    vars(function)["_compiled"] = compiled  # the type refers to it only weakly
    return function


def lean_kernel(function: _Function) -> _Function:
    """An inner kernel that neither makes nor returns an array, and so can skip numba's atomic reference counts."""
    return inner_kernel(function, counts_references=False)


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
