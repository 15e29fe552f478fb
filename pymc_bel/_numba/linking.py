"""Numba's compiler, less the work that it repeats at each level of calls.

It links all that a function calls into it, and optimises the whole once more. Here callees that
are too large to be inlined, and were optimised on their own, join after that pass.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

LARGE = 15_000  # Bytes of bitcode, with the callee's own callees.
_HOOKS = ("_optimize_functions", "_optimize_final_module", "_get_module_for_linking")


class _Library(JITCodeLibrary):
    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self._large: dict[Any, bool] = {}

    def add_linking_library(self, library: Any) -> None:
        if library not in self._large:
            size = len(library._get_module_for_linking().as_bitcode())
            self._large[library] = size > LARGE and library.name != "nrt"
        if not self._large[library]:
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        """Leave all to the pass over the whole module."""
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for library in (library for library, large in self._large.items() if large):
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)


class _Compiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


# The hooks are private to Numba. Without them, compiling only takes longer.
COMPILER = _Compiler if all(hasattr(JITCodeLibrary, name) for name in _HOOKS) else Compiler
