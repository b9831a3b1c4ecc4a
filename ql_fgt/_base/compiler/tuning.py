"""Builds the kernels' dispatchers, with stages for a quick compile and vector instructions for a quick run.

Only compiling imports this module, which ends with a trial. If the import raises, `jit` compiles the same kernels with
plain `numba.njit`.
"""

import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np

from ql_fgt._base import simd
from ql_fgt._base.compiler.cache import KernelCache
from ql_fgt._base.compiler.instructions import INSTRUCTIONS

# `stages` is used only up to this numba release, because on an untested one it could crash rather than raise.
_NEWEST_TESTED = (0, 68)
_OPTIONS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_pipeline: Callable[[str | None], type] | None = None


def linked(function: Callable[..., Any], stamp: str | None, lean: bool, flags: dict[str, Any]) -> Any:
    """Return `function` for compiled callers only: as a stage if it has a `stamp`, and otherwise to be inlined."""
    if function in INSTRUCTIONS:
        return INSTRUCTIONS[function]
    if _pipeline is None:
        return numba.njit(**_OPTIONS, **({"_nrt": not lean} if _OPTIONS else {}), **flags)(function)
    dispatcher = numba.njit(pipeline_class=_pipeline(stamp), _nrt=not lean, **_OPTIONS, **flags)(function)
    dispatcher._cache = KernelCache(stamp, lambda: None)
    template_for = dispatcher.get_call_template
    # numba would compile a function again for each constant, such as 0 or True, that a caller passes.
    dispatcher.get_call_template = lambda types, keywords: template_for(
        tuple(map(numba.types.unliteral, types)), keywords
    )
    return dispatcher


def tune_entry_point(entry: Any, stamp: str | None) -> None:
    """Have the dispatcher that Python calls link to its stage by name."""
    if _pipeline is not None:
        entry._compiler.pipeline_class = _pipeline(stamp or f"uncached-{uuid.uuid4().hex}")


def _trial() -> None:
    """Raise unless a kernel that uses every instruction gives the right answer."""
    load, store, peek, poke, splat, ramp, all_zero, exp = list(INSTRUCTIONS)[:8]

    def fill(x: Any) -> None:
        poke(x, 1, 2.0 if all_zero(load(x, 0)) else 0.0)
        store(x, 0, exp(ramp() * splat(peek(x, 1)) - ramp() + splat(0.5)))

    inner, numbers = linked(fill, None, True, {}), np.zeros(simd.WIDTH)
    entry = numba.njit(no_cfunc_wrapper=True)(lambda x: inner(x))
    tune_entry_point(entry, None)
    entry(numbers)
    if not np.allclose(numbers, np.exp(np.arange(simd.WIDTH) + 0.5), rtol=1e-14):
        raise ArithmeticError("the vector instructions gave a wrong result")


def _choose_settings() -> None:
    """Find settings that pass the trial, dropping first the stages and then the options.

    The vector instructions are always kept, because they matter far more than either.
    """
    global _pipeline
    if numba.version_info.short <= _NEWEST_TESTED:
        with suppress(Exception):
            from ql_fgt._base.compiler import stages

            _pipeline = stages.pipeline
            return _trial()
    _pipeline = None
    with suppress(Exception):
        return _trial()
    _OPTIONS.clear()
    return _trial()


_choose_settings()
