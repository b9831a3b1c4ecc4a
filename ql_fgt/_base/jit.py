"""The one place where numba's flags and its disk cache are set.

numba is imported by the first call of a kernel, as it would double the time that importing the package takes.
"""

import re
import zlib
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-adds and reordered sums only: NaN and infinity keep their meaning.
_FLAGS = {"no_cfunc_wrapper": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_LLVM_SUFFIX = "_llvm"
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *(?:from|import) (ql_fgt[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


def kernel(function: _Function) -> _Function:
    """Called from Python, `function` is compiled on first use, releases the GIL, and is cached on disk if possible."""
    return cast(_Function, _Kernel(function, nogil=True))


def brief_kernel(function: _Function) -> _Function:
    """A kernel that keeps the GIL: beside a busy thread, getting it back takes far longer than the kernel does."""
    return cast(_Function, _Kernel(function, nogil=False))


def inner_kernel(function: _Function) -> _Function:
    """A kernel that only other kernels call. From Python it runs uncompiled."""
    return cast(_Function, _InnerKernel(function))


def lean_kernel(function: _Function) -> _Function:
    """An inner kernel that neither makes nor returns an array, and so can skip numba's atomic reference counts."""
    return cast(_Function, _InnerKernel(function, counts_references=False))


def primitive(declaration: _Function) -> _Function:
    """In kernels, `module.name` stands for the numba intrinsic `module_llvm.name`."""
    return cast(_Function, _Primitive(declaration))


class _InnerKernel:
    def __init__(self, function: Callable[..., Any], *, counts_references: bool = True) -> None:
        update_wrapper(self, function)
        self._function, self._counts_references = function, counts_references
        self._stamp = _source_stamp(function.__module__)  # now, while the files are as they were imported

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    @cached_property
    def _linked(self) -> Any:
        import numba

        from ql_fgt._base.link_only import LINK_ONLY

        options = {"no_cpython_wrapper": True, "_nrt": self._counts_references, **_FLAGS, **LINK_ONLY}
        return numba.njit(**options)(self._function)

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when it compiles a caller."""
        import numba

        return numba.typeof(self._linked)


class _Primitive(_InnerKernel):
    @cached_property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        intrinsic = getattr(import_module(self._function.__module__ + _LLVM_SUFFIX), self._function.__name__)
        cpu_target.typing_context.refresh()  # takes in what that import registered
        return cpu_target.typing_context.resolve_value_type(intrinsic)


class _Kernel(_InnerKernel):
    def __init__(self, function: Callable[..., Any], *, nogil: bool) -> None:
        super().__init__(function)
        self._nogil = nogil

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @cached_property
    def compiled(self) -> Any:
        import numba

        # Reached by a global name: numba would put a closure's contents, which differ by process, in its cache key.
        outermost = FunctionType(_call_body.__code__, {"__name__": __name__, "_body": self})

        # numba names a cache entry after the function and watches only that function's file. The stamp keeps it
        # from loading code that has an older version of any kernel built in.
        outermost.__qualname__ = f"{self._function.__name__}_{self._stamp:08x}"
        try:
            return numba.njit(cache=True, nogil=self._nogil, **_FLAGS)(outermost)
        except RuntimeError:  # no writable cache folder anywhere
            return numba.njit(nogil=self._nogil, **_FLAGS)(outermost)


_body: Callable[..., Any]


def _call_body(*arguments: Any) -> Any:
    """The code of every outermost function. Each gets its own `_body`."""
    return _body(*arguments)  # noqa: F821


@cache
def _source_stamp(module_name: str) -> int:
    """A checksum of a module's source and of all the package's that it imports, directly or not.

    Imports are read from the text, as a constant does not tell where it came from.
    """
    found, waiting = {}, [module_name]
    while waiting:
        if (name := waiting.pop()) not in found:
            found[name], imported = _read_module(name)
            waiting += imported
    return zlib.crc32(repr(sorted(found.items())).encode())


@cache
def _read_module(name: str) -> tuple[int, list[str]]:
    """The checksum of a module's file, and the modules that it may import."""
    path = _ROOT.joinpath(*name.split("."))
    files = [file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()]
    if not files:
        return 0, []
    source, imported = files[0].read_text(encoding="utf-8"), [name + _LLVM_SUFFIX]
    for module, names in _IMPORT.findall(source):
        imported.append(module)
        if _ROOT.joinpath(*module.split(".")).is_dir():
            imported += [f"{module}.{member}" for member in re.findall(r"\w+", names)]
    return zlib.crc32(source.encode()), imported
