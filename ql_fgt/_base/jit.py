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
from ql_fgt._base.source_stamp import cache_name, sources_of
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
# Importing `numba_internals` registers things with numba that cannot be registered twice, so it must run to its end.
_IN_TRIAL = threading.Event()


def kernel(function: _Function) -> _Function:
    """Called from Python, with positional arguments, it is compiled, cached on disk, and releases the GIL."""
    return cast(_Function, _OuterKernel(function, nogil=True))


def brief_kernel(function: _Function) -> _Function:
    """A `kernel` that keeps the GIL: beside a busy thread, getting it back would take far longer than the work."""
    return cast(_Function, _OuterKernel(function, nogil=False))


def inner_kernel(function: _Function) -> _Function:
    """A kernel that only other kernels call. From Python it runs uncompiled."""
    return cast(_Function, _Kernel(function))


def lean_kernel(function: _Function) -> _Function:
    """An `inner_kernel` that neither makes nor returns an array, and so can skip numba's atomic reference counts."""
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
    def linked(self) -> Any:
        """What a compiled caller calls: a dispatcher, or the numba type of a `simd` instruction."""
        import numba

        _give_notice()  # numba asks for this only if it did not find the caller in its cache
        if internals := _internals():
            return internals.linked(self.function, self._lean, _FLAGS)
        return numba.njit(**_FLAGS)(self.function)


class _OuterKernel(_Kernel):
    def __init__(self, function: Callable[..., Any], *, nogil: bool) -> None:
        super().__init__(function)
        self._nogil = nogil
        self.compiled: dict[tuple[type, ...], Any] = {}  # numba's dispatchers, by the arguments' classes
        sources_of(function.__module__)  # read now, while the files are as they were imported
        OUTER_KERNELS.append(self)

    def __call__(self, *arguments: Any) -> Any:
        if _DEBUGGING:
            check_signals()
            return super().__call__(*arguments)
        return call_kernel(self.compiled.get(tuple(map(type, arguments)), self._first_call), *arguments)

    def _first_call(self, *arguments: Any) -> Any:
        classes = tuple(map(type, arguments))
        _check_signals_while_compiling()
        with _no_full_collections():
            self.compiled[classes] = _dispatcher(self, cache_name(self.function, arguments), self._nogil)
            return self.compiled[classes](*arguments)


@contextmanager
def _no_full_collections() -> Iterator[None]:
    """numba keeps millions of objects as it compiles, and searching them all for garbage would add a tenth."""
    young, middle, old = gc.get_threshold()
    if old != _NEVER:  # or else another thread is here, and will restore it
        gc.set_threshold(young, middle, _NEVER)
    try:
        yield
    finally:
        if old != _NEVER:
            gc.set_threshold(young, middle, old)


@cache
def _check_signals_while_compiling() -> None:
    """Let Ctrl-C through before each pass of numba's compiler. Inside one, LLVM's callbacks could lose it."""
    import numba  # first on its own: two threads that enter it by different submodules can deadlock
    import numba.core.event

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
def _dispatcher(body: _Kernel, name: str | None, nogil: bool) -> Any:
    """A compiled function that calls `body`, cached on disk under `name` if there is one."""
    import numba.extending

    @numba.extending.typeof_impl.register(_Kernel)  # type: ignore[untyped-decorator]
    def _(callee: _Kernel, context: Any) -> Any:
        return callee.linked if isinstance(callee.linked, numba.types.Type) else numba.typeof(callee.linked)

    # `body` is a global: numba would put a closure's contents, which differ by process, in its cache key.
    outermost = FunctionType(_call_body.__code__, {"__name__": __name__, "_body": body})
    outermost.__qualname__ = name or body.function.__name__
    try:
        return numba.njit(cache=name is not None, nogil=nogil, **_FLAGS)(outermost)
    except RuntimeError:  # no writable cache folder anywhere
        return numba.njit(nogil=nogil, **_FLAGS)(outermost)


def _call_body(*arguments: Any) -> Any:
    return _body(*arguments)  # type: ignore[name-defined]  # noqa: F821


@cache
def _internals() -> Any:
    """The module `numba_internals`, or None if this numba fails the trial that importing it runs."""
    try:
        _IN_TRIAL.set()
        from ql_fgt._base import numba_internals
    except Exception as error:
        message = (
            "ql_fgt's vector instructions do not work with this numba. Prices are the same, but about 100 times "
            f"slower: upgrade ql_fgt, or install an older numba. The cause: {error!r}"
        )
        warn(FgtRuntimeWarning, message)
        return None
    finally:
        _IN_TRIAL.clear()
    return numba_internals
