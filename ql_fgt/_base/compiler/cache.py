"""The cache of a kernel's dispatcher, which takes the place of numba's own.

numba's cache reads only a folder that it can write to, and only code for exactly this processor. It also cannot load
the stages that a kernel calls by name.
"""

import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from ql_fgt._base import cache_files
from ql_fgt._base.source_stamp import cache_name

# This holds the code in this process's memory by cache name, because a symbol must not be defined twice.
_LOADED: dict[str, Any] = {}
# This maps a cache name to the file that its code was read from or written to, or to None if it was not saved.
FILES: dict[str, Path | None] = {}
_PLATFORM = (
    numba.__version__,
    sys.implementation.cache_tag,
    getattr(sys, "abiflags", ""),
    binding.get_process_triple(),
)


def code_name(stamp: str, argument_types: Any) -> str:
    """Return the name, the same in every process, of a kernel's code for these numba types."""
    return cache_name(stamp, (_PLATFORM, [_describe(each) for each in argument_types]))


def _describe(kind: Any) -> Any:
    """Return a type's text. For a named tuple add its class and the order of its fields, which that text leaves out."""
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind)
    return (
        str(getattr(kind, "instance_class", "")),
        getattr(kind, "fields", ()),
        [_describe(each) for each in kind],
    )


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Loads and saves the compiled versions of the kernel whose source has this `stamp`.

    `on_miss` is called before numba compiles a version that was not found.
    """

    def __init__(self, stamp: str | None, on_miss: Callable[[], None]) -> None:
        self._stamp, self._on_miss = stamp, on_miss

    def load_overload(self, argument_types: Any, context: Any) -> Any:
        """Return the cached code for these argument types, or None after calling `on_miss`."""
        found = _load(code_name(self._stamp, argument_types), context) if self._stamp else None
        if found is None:
            self._on_miss()
            return None
        # Two threads can each make a dispatcher for one kernel, and numba refuses to time the same result twice.
        return found._replace(metadata=None)

    def save_overload(self, argument_types: Any, compiled: Any) -> None:
        """Keep newly compiled code in memory, and write it to the cache's folder if another process could use it."""
        if not self._stamp:
            return
        name = code_name(self._stamp, argument_types)
        _LOADED[name], FILES[name] = compiled, None
        # Dynamic globals are addresses that are valid only in this process.
        if not compiled.library.has_dynamic_globals:
            contents = serialize.dumps((getattr(compiled.library, "stages_called", []), compiled._reduce()))
            FILES[name] = cache_files.write(name, _tags(compiled.target_context)[0], contents)


def _load(name: str, context: Any) -> Any:
    """Return the code `name`, after loading it and the stages that it calls. Return None if any of them is missing."""
    if name in _LOADED:
        return _LOADED[name]
    for path, contents in cache_files.read(name, _tags(context)):
        try:
            stages, reduced = pickle.loads(contents)
        except (pickle.UnpicklingError, EOFError):  # The code of a truncated file is compiled again.
            continue
        if all(_load(stage, context) for stage in stages):
            rtsys.initialize(context)  # This sets up numba's allocator, which compiled code calls.
            _LOADED[name], FILES[name] = compiler.CompileResult._rebuild(context, *reduced), path
            _LOADED[name].library.stage_name = name
            return _LOADED[name]
    return None


def _tags(context: Any) -> list[str]:
    """Return the tag of the processor that numba compiles for, and then the portable levels that it can run."""
    _, name, features = context.codegen().magic_tuple()
    # A build for one level must not load code that was built for another.
    if not features and name in cache_files.PORTABLE_LEVELS:
        return [name]
    return [cache_files.processor_tag(name, features), *cache_files.levels_within(features)]
