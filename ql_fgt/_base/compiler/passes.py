"""numba's compiler passes, without the work that our kernels do not need. The machine code behaves the same."""

from types import CodeType
from typing import Any

from numba.core import cgutils, compiler_machinery, lowering, typed_passes, untyped_passes
from numba.core.runtime.context import NRTContext


def trimmed_passes(passes: list[tuple[type, str]], state: Any) -> list[tuple[type, str]]:
    """Return the passes for the function in numba's compiler `state`, given the usual ones and their descriptions."""
    needless = set()
    if not any(isinstance(constant, CodeType) for constant in state.func_id.code.co_consts):
        # The function has no inner function or comprehension to inline.
        needless.add(untyped_passes.InlineClosureLikes)
    if not state.flags.nrt:
        needless.add(typed_passes.NopythonRewrites)  # A lean kernel has no array expressions to fuse.
    return [
        (_Lowering if step is typed_passes.NativeLowering else step, description)
        for step, description in passes
        if step not in needless
    ]


class _ReferenceCounts(NRTContext):  # type: ignore[misc]
    """Finds the reference counts in a value without emitting code to read its other fields, as numba would."""

    def get_meminfos(self, builder: Any, kind: Any, value: Any) -> list[Any]:
        """Return a pair of a type and a reference-count pointer for each part of the value that has one."""
        models = self._context.data_model_manager
        model = models[kind]
        found = [(kind, model.get_nrt_meminfo(builder, value))] if model.has_nrt_meminfo() else []
        for member, read in model.traverse(builder):
            if models[member].contains_nrt_meminfo():
                found += self.get_meminfos(builder, member, read(value))
        return found


class _Lower(lowering.Lower):  # type: ignore[misc]
    """Turns a typed function into LLVM code, for one of the libraries in `stages`."""

    def __init__(self, context: Any, library: Any, descriptor: Any, *others: Any, **keywords: Any) -> None:
        library.name_symbols(descriptor)
        super().__init__(context, library, descriptor, *others, **keywords)
        if self.context.enable_nrt:
            # The context is this function's own copy, so it may be changed.
            self.context.nrt = _ReferenceCounts(self.context, True)

    def delvar(self, name: str) -> None:
        """Emit nothing at the end of a variable's life, unless it holds a reference."""
        if (
            self.context.enable_nrt
            and self.context.data_model_manager[self.typeof(name)].contains_nrt_meminfo()
        ):
            super().delvar(name)

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        """Make room for a variable, without asking LLVM for its size, which only a debugger needs."""
        return cgutils.alloca_once(self.builder, lltype, name=name, zfill=False)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    """numba's lowering pass, with `_Lower` in place of its own class."""

    _name = "ql_fgt_lowering"
    lowering_class = _Lower
