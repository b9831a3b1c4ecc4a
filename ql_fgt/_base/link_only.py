"""A numba pipeline for functions that are only ever linked into other kernels.

numba optimises every function and emits its machine code, and does both again inside each caller. Skipping that
for all but the outermost takes a third off the first compile. It uses numba's internals, so releases that the
tests have not seen keep the standard pipeline.
"""

from typing import Any

import numba
from numba.core import codegen, compiler

_NEWEST_TESTED = (0, 68)


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

    def _optimize_final_module(self) -> None:
        """Left to the kernel that this one is linked into."""

    def _finalize_final_module(self) -> None:
        """Give the engine the module's variables, which numba looks up, but no function to compile."""
        whole, self._final_module = self._final_module, self._final_module.clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()
        self._final_module = whole


class _Pipeline(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


LINK_ONLY = {"pipeline_class": _Pipeline} if numba.version_info.short <= _NEWEST_TESTED else {}
