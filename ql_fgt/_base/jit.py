"""Kernels: functions that numba compiles. Only their first call imports it, as that takes longer than the package.

With NUMBA_DISABLE_JIT=1 they run uncompiled, where a debugger can follow and every index is checked.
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

# Fused multiply-adds and reordered sums only: NaN and infinity keep their meaning.
_FLAGS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_DEBUGGING = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
_NEVER = 2**30  # as a threshold of the garbage collector
_NOTICE = (
    "ql_fgt: compiling kernels. This takes some seconds at each feature's first use, and is kept for later runs.\n"
    "`python -m ql_fgt --compile` compiles them all ahead."
)

OUTER_KERNELS: list["_OuterKernel"] = []
NOTICE_GIVEN = threading.Event()
# Importing `compiler.tuning` registers things with numba that cannot be registered twice, so it must run to its end.
_IN_TRIAL = threading.Event()


def kernel(function: _Function) -> _Function:
    """Make a function a stage, whose machine code is compiled once, cached on disk and shared by all its callers.

    Python calls it with positional arguments, and it releases the GIL.
    """
    return cast(_Function, _OuterKernel(function, nogil=True))


def brief_kernel(function: _Function) -> _Function:
    """Make a `kernel` that keeps the GIL: beside a busy thread, getting it back would take far longer than the work."""
    return cast(_Function, _OuterKernel(function, nogil=False))


def inner_kernel(function: _Function) -> _Function:
    """Make a kernel that is copied into each stage that calls it. From Python it runs uncompiled."""
    return cast(_Function, _Kernel(function))


def lean_kernel(function: _Function) -> _Function:
    """Make an `inner_kernel` that neither makes nor returns an array, and so needs no atomic reference counts."""
    return cast(_Function, _Kernel(function, lean=True))


class _Kernel:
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
        """Python raises on 1 / 0 and log(0), where compiled code gives infinity or NaN. So do numpy's numbers."""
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
        """What a compiled caller calls: a dispatcher, or the numba type of a `simd` instruction."""
        import numba

        if tuning := _tuning():
            return tuning.linked(self.function, self.stamp, self._lean, _FLAGS)
        return numba.njit(**_FLAGS)(self.function)


class _OuterKernel(_Kernel):
    def __init__(self, function: Callable[..., Any], *, nogil: bool) -> None:
        super().__init__(function)
        self._nogil = nogil
        self.entry: Any = None  # the dispatcher through which Python calls it, from the first call on
        sources_of(function.__module__)  # read now, while the files are as they were imported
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
        _prepare_numba()
        with _no_full_collections():
            self.entry = _entry_point(self, self._nogil)
            return _call_with_room(self.entry, arguments)


def _call_with_room(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Call `function` with half a megabyte of Python's stack in one piece.

    CPython maps its stack in pieces of 16 kB, and unmaps one as soon as a call returns from it. numba recurses deeply,
    and its loops that lie across two pieces would add a fifth to a compile. A frame that is just over a power of two in
    size gets a piece twice as large.
    """
    return function(*arguments)


_call_with_room.__code__ = _call_with_room.__code__.replace(co_stacksize=2**16)


@contextmanager
def _no_full_collections() -> Iterator[None]:
    """Collect only new garbage. Searching the millions of objects that numba keeps would add a tenth."""
    young, middle, old = gc.get_threshold()
    if old != _NEVER:  # or else another thread is here, and will restore it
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
    import numba  # first on its own: two threads that enter it by different submodules can deadlock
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
    with suppress(AttributeError, OSError, ValueError):  # a closed or home-made stream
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
