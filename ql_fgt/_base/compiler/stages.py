"""Makes numba compile each stage to machine code only once.

numba optimises every function and emits its machine code, and then does both again inside each of its callers. Here
only a stage, which is a function under `kernel` or `brief_kernel`, becomes machine code. The inner kernels that it
calls are merged into it and optimised with it. Other stages are called by their symbols, and are never copied.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler

from ql_fgt._base.compiler.cache import code_name
from ql_fgt._base.compiler.passes import trimmed_passes


class _InnerLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """An inner kernel's own LLVM code, which waits to be merged into the stages that call it."""

    _final_module: Any

    def name_symbols(self, descriptor: Any) -> None:
        """Keep numba's names, as no other process sees them."""

    def _optimize_functions(self, module: Any) -> None:
        _tidy(self._codegen, module)

    def finalize(self) -> None:
        """Give the engine the variables that numba looks up, and no function to compile."""
        whole = self._final_module
        variables = (str(each) for each in whole.global_variables if each.linkage == binding.Linkage.common)
        self._final_module = binding.parse_assembly("\n".join(variables))
        self._finalize_final_module()
        self._final_module = self._shared_module = whole


class _StageLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A stage's machine code, or that of the entry point through which Python calls one."""

    stage_name: str  # This names both the stage's cache file and its symbol.
    is_entry: bool
    _linking_libraries: list[Any]

    def name_symbols(self, descriptor: Any) -> None:
        """Name the stage's symbols after its source. numba would number them, differently in each process."""
        name = self.stage_name
        descriptor.mangled_name, descriptor.env_name = f"_ZN{len(name)}{name}E", f"_ZN08NumbaEnv{name}"
        self._exported = descriptor.llvm_cpython_wrapper_name if self.is_entry else descriptor.mangled_name

    def _optimize_functions(self, module: Any) -> None:
        _tidy(self._codegen, module)

    def finalize(self) -> None:
        """Link in the inner kernels and numba's own functions, note which stages are called, and emit the code."""
        reached = _reached_from(self)
        self.stages_called = [each.stage_name for each in reached if hasattr(each, "stage_name")]
        # numba's own functions go last, because LLVM drops those that nothing has called yet.
        self._linking_libraries = sorted(
            (each for each in reached if not hasattr(each, "stage_name")),
            key=lambda each: not isinstance(each, _InnerLibrary),
        )
        super().finalize()
        if not self.is_entry:
            # This keeps LLVM code out of the stage's cache file.
            self._shared_module = binding.parse_assembly("")

    def _optimize_final_module(self) -> None:
        """Hide every function but one, so that LLVM emits no spare copy of a function that it has inlined."""
        for function in self._final_module.functions:
            if not function.is_declaration:
                if function.name != self._exported:
                    function.linkage = binding.Linkage.internal
                if self.is_entry:  # An entry point only converts arguments, so it need not be optimised.
                    function.add_function_attribute("noinline")
                    function.add_function_attribute("optnone")
        if not self.is_entry:
            _optimise(self._codegen, self._final_module)


def _reached_from(library: Any) -> list[Any]:
    """Return the libraries that this one calls, directly or by way of inner kernels."""
    reached = dict.fromkeys(library._linking_libraries)
    waiting = list(reached)
    while waiting:
        if isinstance(callee := waiting.pop(), _InnerLibrary):
            new = [each for each in callee._linking_libraries if each not in reached]
            waiting += dict.fromkeys(new)
            reached |= dict.fromkeys(new)
    return list(reached)


def _tidy(generator: Any, module: Any) -> None:
    """Put variables in registers and cancel reference counts, which is all that must come before inlining."""
    module.data_layout = generator._data_layout
    builder, manager = generator._pass_builder(), binding.create_new_module_pass_manager()
    manager.add_sroa_pass()
    manager.add_instruction_combine_pass()
    manager.add_simplify_cfg_pass()
    manager.add_refprune_pass()
    manager.run(module, builder)


def _optimise(generator: Any, module: Any) -> None:
    """Run LLVM's usual passes once, at level 2. numba's two runs and level 3 take longer and give no faster code."""
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization, options.slp_vectorization = True, False
    builder = binding.create_pass_builder(generator._tm, options)
    manager = builder.getModulePassManager()
    manager.add_refprune_pass()
    manager.run(module, builder)


def pipeline(stamp: str | None) -> type:
    """Return numba's `pipeline_class` for a stage with this stamp, or with None for an inner kernel."""

    class Pipeline(compiler.Compiler):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            state = self.state
            kind = _StageLibrary if stamp else _InnerLibrary
            state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
            if stamp:
                state.library.stage_name = code_name(stamp, state.args)
                state.library.is_entry = not state.flags.no_cpython_wrapper
                state.library.enable_object_caching()
            [manager] = super().define_pipelines()
            manager.passes = trimmed_passes(manager.passes, state)
            manager.finalize()
            return [manager]

    return Pipeline
