"""Machine code that is generated once for each function, and linked by name.

Numba copies all that a function calls into it, then optimises and translates the whole once more.
Here only callees that are small enough to be inlined are copied. A large one is called where it
stands.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

from llvmlite import binding
from numba.core.caching import CompileResultCacheImpl
from numba.core.codegen import JITCodeLibrary

from pymc_bel._numba.caching import Cache

LARGE = 100  # Optimised instructions, with those of the callees that were copied in.

_in_memory: set[bytes] = set()  # The machine code that this process has.


@dataclass(frozen=True, eq=False)
class Code:
    """A compiled function, with all that another process needs to run it."""

    name: str
    machine: bytes
    bitcode: bytes
    large: bool
    callees: tuple["Code", ...]  # The large ones, which its machine code refers to.

    @property
    def state(self) -> tuple[str, str, tuple[bytes, bytes]]:
        return self.name, "object", (self.machine, self.bitcode)

    def load_callees(self, codegen: Any) -> None:
        for callee in self.callees:
            if callee.machine not in _in_memory:
                callee.load_callees(codegen)
                codegen.unserialize_library(callee.state)
                _in_memory.add(callee.machine)

    def whole(self) -> Any:
        """Return a module that has its callees in it."""
        module = binding.parse_bitcode(self.bitcode)
        for callee in self.callees:
            module.link_in(callee.whole())
        return module


def _is_large(module: Any) -> bool:
    """Count instructions. A size in bytes would vary with the serial numbers in Numba's names."""
    return str(module).count("\n  ") > LARGE


def _definitions(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


@cache
def _code_of(library: Any) -> Code | None:
    """Return None for those of Numba's helpers that keep no machine code."""
    if isinstance(library, Library):
        return library.code
    if not library._object_caching_enabled or library._compiled_object is None:
        return None
    name, _, (machine, bitcode) = library.serialize_using_object_code()
    _in_memory.add(machine)
    return Code(name, machine, bitcode, _is_large(library._get_module_for_linking()), ())


class Library(JITCodeLibrary):
    """A ``wrapper`` only unpacks arguments for one callee, and gains nothing by optimisation."""

    code: Code

    def __init__(self, codegen: Any, name: str, *, wrapper: bool = False) -> None:
        super().__init__(codegen, name)
        self.enable_object_caching()
        self._wrapper = wrapper

    @classmethod
    def loaded(cls, codegen: Any, code: Code) -> "Library":
        """Stand for code that has come from the cache."""
        library = cls(codegen, code.name)
        library.code, library._finalized = code, True
        _in_memory.add(code.machine)
        return library

    def _optimize_functions(self, module: Any) -> None:
        """Leave all to the pass over the whole module."""
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        """Leave out the first of Numba's two passes, which serves to prune reference counts."""
        passes = self._codegen._module_pass_manager()
        manager, *builder = passes if isinstance(passes, tuple) else (passes,)
        manager.run(self._final_module, *builder)

    def finalize(self) -> None:
        module, callees = self._final_module, []
        own = [function.name for function in _definitions(module)]
        for library in dict.fromkeys(self._linking_libraries):
            if (code := _code_of(library)) is None:
                module.link_in(library._get_module_for_linking(), preserve=True)
            elif code.large or self._wrapper:
                callees.append(code)
            else:  # From its bitcode, which is the same whether or not it was cached.
                module.link_in(binding.parse_bitcode(code.bitcode))
                callees += code.callees
        for function in _definitions(module):
            # LLVM may change the arguments of a copy, so no other code must find it. The JIT's
            # linker would find an "internal" one by its name, but a private one has none.
            if function.name.startswith("_ZN") and function.name not in own:
                function.linkage = "private"
        if not self._wrapper:
            self._optimize_final_module()
        module.verify()
        large, shared = _is_large(module), module.clone()
        for function in _definitions(shared):
            if function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        self._finalize_final_module()
        machine = self._get_compiled_object()
        self.code = Code(self.name, machine, shared.as_bitcode(), large, (*dict.fromkeys(callees),))
        _in_memory.add(machine)

    def _verify_declare_only_symbols(self) -> None:
        """Large callees are only declared."""

    def _get_module_for_linking(self) -> Any:
        """For callers that are not ours, such as PyTensor's, and have a cache of their own."""
        self._ensure_finalized()
        return self.code.whole()

    def serialize_using_object_code(self) -> Any:
        return self.code.state


class _WithCallees(CompileResultCacheImpl):
    def reduce(self, result: Any) -> Any:
        return result.library.code, super().reduce(result)

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        (code, rest), codegen = payload, target_context.codegen()
        code.load_callees(codegen)
        return super().rebuild(target_context, rest)._replace(library=Library.loaded(codegen, code))


class LeanCache(Cache):
    """An entry holds its callees' code, so it does not matter what became of their own entries."""

    _impl_class = _WithCallees
