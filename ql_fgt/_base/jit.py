"""The decorators that make kernels, which are functions that numba compiles.

numba is imported only at the first call of a kernel, because importing it takes longer than the whole package. With
NUMBA_DISABLE_JIT=1 kernels run uncompiled, so that a debugger can follow them and every index is checked.
"""

import gc
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from types import FunctionType, SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

from ql_fgt._base.interrupts import call_kernel, check_signals
from ql_fgt._base.source_stamp import source_stamp, sources_of
from ql_fgt._base.warning import FgtRuntimeWarning, warn

_Function = TypeVar("_Function", bound=Callable[..., Any])

# These flags allow only fused multiply-adds and reordered sums, so NaN and infinity keep their meaning.
_FLAGS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_DEBUGGING = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
_NEVER = 2**30  # The garbage collector never reaches this threshold.
_NOTICE = (
    "ql_fgt: compiling kernels. This takes some seconds at each feature's first use, and is kept for later runs.\n"
    "`python -m ql_fgt --compile` compiles them all ahead."
)

OUTER_KERNELS: list["_OuterKernel"] = []
NOTICE_GIVEN = threading.Event()
# Importing `compiler.tuning` registers things with numba that cannot be registered twice, so it must run to its end.
_IN_TRIAL = threading.Event()


def kernel(function: _Function) -> _Function:
    """Make a function a stage: a kernel that is compiled once, cached on disk and shared by all its callers.

    Python calls it with positional arguments, and it releases the GIL.
    """
    return cast(_Function, _OuterKernel(function, nogil=True))


def brief_kernel(function: _Function) -> _Function:
    """Make a `kernel` that keeps the GIL, for work so short that regaining the GIL would take longer."""
    return cast(_Function, _OuterKernel(function, nogil=False))


def inner_kernel(function: _Function) -> _Function:
    """Make a kernel that is copied into each stage that calls it. From Python it runs uncompiled."""
    return cast(_Function, _Kernel(function))


def lean_kernel(function: _Function) -> _Function:
    """Make an `inner_kernel` that neither makes nor returns an array, and so needs no atomic reference counts."""
    return cast(_Function, _Kernel(function, lean=True))


class _Kernel:
    """An inner kernel: a Python function that numba compiles into the kernels that call it."""

    def __init__(self, function: Callable[..., Any], *, lean: bool = False) -> None:
        update_wrapper(self, function)
        self.function, self._lean = function, lean

    def __call__(self, *arguments: Any) -> Any:
        if not _DEBUGGING:
            return self.function(*arguments)
        with np.errstate(all="ignore"):
            return self._with_ieee_math(*(np.float64(x) if type(x) is float else x for x in arguments))

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @cached_property
    def _with_ieee_math(self) -> Callable[..., Any]:
        """The function with numpy's `exp`, `log` and so on in place of those of `math`.

        They give infinity or NaN as compiled code does, where `math` would raise.
        """
        ieee = {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "hypot")}
        function = self.function
        names = function.__globals__ | {"math": SimpleNamespace(**vars(math) | ieee)}
        return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)

    @cached_property
    def stamp(self) -> str | None:
        """The `source_stamp` of a stage that can be cached. Any other kernel has None."""
        return None

    @cached_property
    def linked(self) -> Any:
        """The object that a compiled caller calls: a dispatcher, or the numba type of a `simd` instruction."""
        import numba

        if tuning := _tuning():
            return tuning.linked(self.function, self.stamp, self._lean, _FLAGS)
        return numba.njit(**_FLAGS)(self.function)


class _OuterKernel(_Kernel):
    """A stage: a kernel that Python can call in compiled form, and whose machine code is cached on disk."""

    def __init__(self, function: Callable[..., Any], *, nogil: bool) -> None:
        super().__init__(function)
        self._nogil = nogil
        # Python calls the kernel through this dispatcher, which the first call creates.
        self.entry: Any = None
        # The sources are read now, while the files are still as they were imported.
        sources_of(function.__module__)
        OUTER_KERNELS.append(self)

    def __call__(self, *arguments: Any) -> Any:
        if _DEBUGGING:
            check_signals()
            return super().__call__(*arguments)
        return call_kernel(self.entry or self._first_call, *arguments)

    @cached_property
    def stamp(self) -> str | None:
        return source_stamp(self.function)

    def _first_call(self, *arguments: Any) -> Any:
        """Create the entry point and call it, which loads the kernel from the cache or compiles it."""
        _prepare_numba()
        with _no_full_collections():
            self.entry = _entry_point(self, self._nogil)
            return _call_with_large_stack(self.entry, arguments)


def _call_with_large_stack(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Call `function` with half a megabyte of Python's stack allocated in one contiguous chunk.

    CPython maps its stack in chunks of 16 kB, and unmaps a chunk as soon as a call returns from it. numba recurses
    deeply, and loops that straddle two chunks would add 20% to the compile time. A frame whose size is just over a
    power of two gets a chunk twice as large, so this function is given a huge frame below.
    """
    return function(*arguments)


_call_with_large_stack.__code__ = _call_with_large_stack.__code__.replace(co_stacksize=2**16)


@contextmanager
def _no_full_collections() -> Iterator[None]:
    """Suspend full garbage collections, which would add 10% to the compile time by scanning numba's objects."""
    young, middle, old = gc.get_threshold()
    if old != _NEVER:  # Otherwise another thread has already suspended them, and will restore the threshold.
        gc.set_threshold(young, middle, _NEVER)
    try:
        yield
    finally:
        if old != _NEVER:
            gc.set_threshold(young, middle, old)


@cache
def _prepare_numba() -> None:
    """Teach numba to call a `_Kernel`, and to let Ctrl-C through before each pass of its compiler.

    Inside a pass, LLVM's callbacks could lose the interrupt.
    """
    # numba is imported on its own first, because two threads that enter it by different submodules can deadlock.
    import numba
    import numba.core.event
    import numba.extending

    @numba.extending.typeof_impl.register(_Kernel)  # type: ignore[untyped-decorator]
    def _(callee: _Kernel, context: Any) -> Any:
        return callee.linked if isinstance(callee.linked, numba.types.Type) else numba.typeof(callee.linked)

    event = numba.core.event

    class Listener(event.Listener):  # type: ignore[misc, name-defined]
        def on_start(self, _: Any) -> None:
            if not _IN_TRIAL.is_set():
                check_signals()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:run_pass", Listener())


def _give_notice() -> None:
    """Explain the wait, once, to someone at a terminal or in a notebook."""
    if NOTICE_GIVEN.is_set() or sys.stderr is None:
        return
    NOTICE_GIVEN.set()
    with suppress(AttributeError, OSError, ValueError):  # The stream may be closed, or may lack `isatty`.
        if "ipykernel" in sys.modules or sys.stderr.isatty():
            print(_NOTICE, file=sys.stderr, flush=True)


@cache
def _entry_point(body: _Kernel, nogil: bool) -> Any:
    """Return a dispatcher that converts Python's arguments, calls the stage `body`, and converts its result."""
    import numba

    from ql_fgt._base.compiler.cache import KernelCache

    function = FunctionType(_call_body.__code__, {"__name__": __name__, "_body": body})
    stamp = body.stamp and f"call_{body.stamp}"
    function.__qualname__ = stamp or body.function.__name__
    entry = numba.njit(nogil=nogil, no_cfunc_wrapper=True, **_FLAGS)(function)

    def before_compiling() -> None:
        _give_notice()
        if tuning := _tuning():
            tuning.tune_entry_point(entry, stamp)

    entry._cache = KernelCache(stamp, before_compiling)
    return entry


def _call_body(*arguments: Any) -> Any:
    """Call `_body`. This is the template of every entry point, and `_entry_point` binds that name to a stage."""
    return _body(*arguments)  # type: ignore[name-defined]  # noqa: F821


@cache
def _tuning() -> Any:
    """Return the module `compiler.tuning`, or None if this numba fails the trial that importing it runs."""
    try:
        _IN_TRIAL.set()
        from ql_fgt._base.compiler import tuning
    except Exception as error:
        message = (
            "ql_fgt's vector instructions do not work with this numba. Prices are the same, but about 100 times "
            f"slower: upgrade ql_fgt, or install an older numba. The cause: {error!r}"
        )
        warn(FgtRuntimeWarning, message)
        return None
    finally:
        _IN_TRIAL.clear()
    return tuning
