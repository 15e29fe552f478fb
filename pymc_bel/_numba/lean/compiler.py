"""The pipeline, and a function as compiled code and as Python call it."""

import copy
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba import types
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_machinery import register_pass
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.typed_passes import NativeLowering, NopythonRewrites, NopythonTypeInference
from numba.core.untyped_passes import InlineClosureLikes

from pymc_bel._numba.lean.allocation import Allocations
from pymc_bel._numba.lean.borrowing import BorrowingLower
from pymc_bel._numba.lean.deferring import DeferringLower, template_of
from pymc_bel._numba.lean.indexing import IndexingLower
from pymc_bel._numba.lean.linking import LeanCache, Library
from pymc_bel._numba.lean.loops import LoopLower
from pymc_bel._numba.lean.operators import Inference, OperatorLower

__all__ = ["Body", "Deferred", "Entry", "LeanCache", "LeanCompiler"]


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes many objects, and each full collection would visit all of PyMC's too."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


class _Lower(DeferringLower, IndexingLower, LoopLower, OperatorLower, BorrowingLower):
    pass


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "pymc_bel_lowering"
    lowering_class = _Lower


@register_pass(mutates_CFG=True, analysis_only=False)
class _Closures(InlineClosureLikes):
    _name = "pymc_bel_closures"

    def run_pass(self, state: Any) -> bool:
        """Skip a costly search where there is nothing to find."""
        made = (x.op for block in state.func_ir.blocks.values() for x in block.find_exprs())
        return not {"make_function", "build_list"}.isdisjoint(made) and super().run_pass(state)


_SWAPS: dict[Any, list[Any]] = {
    InlineClosureLikes: [_Closures],
    NopythonTypeInference: [Allocations, Inference],
    NopythonRewrites: [],  # They fuse expressions of whole arrays, and we write loops.
    NativeLowering: [_Lowering],
}


class LeanCompiler(Compiler):
    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (kind, title) for usual, title in pipeline.passes for kind in _SWAPS.get(usual, [usual])
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> CompileResult:
        self.state.library = Library(self.state.targetctx.codegen(), function.__qualname__)
        with _collector_paused():
            return super().compile_extra(function)


class Body(CPUDispatcher):
    """A function as compiled code calls it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, {}, options | {"no_cpython_wrapper": True}, LeanCompiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile it again for each constant that it is given."""
        kws = {name: types.unliteral(kind) for name, kind in dict(kws).items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class Deferred(Body):
    """A body that its callers know by its annotation, until one of them reaches the call."""

    deferred = True

    def get_call_template(self, args: Any, kws: Any) -> Any:
        pysig, args = self.fold_argument_types(args, dict(kws))
        return template_of(self.py_func, tuple(map(types.unliteral, args))), pysig, args, {}


class Entry(CPUDispatcher):
    """A function as Python calls it. Most never are, and unpacking records takes much code."""

    def __init__(self, body: Body) -> None:
        class Wrapping(Compiler):
            def compile_extra(self, function: Any) -> CompileResult:
                with _collector_paused():
                    body.compile(kinds := tuple(self.state.args))
                    return _wrapped(body.overloads[kinds], self.state.targetctx)

        self.body = body
        super().__init__(body.py_func, {}, body.targetoptions, Wrapping)

    @property
    def _numba_type_(self) -> Any:
        return self.body._numba_type_

    def __reduce__(self) -> str:
        return self.py_func.__name__


def _wrapped(body: CompileResult, context: Any) -> CompileResult:
    """Return a function that takes Python's objects, and calls ``body`` without the GIL."""
    description = copy.copy(body.fndesc)
    description.env_name += "entry"  # Its constants are not those of the body.
    environment = Environment.from_fndesc(description)
    context = context.subtarget(environment=environment, fndesc=description)
    library = Library(context.codegen(), body.library.name, wrapper=True)
    with context.push_code_library(library):
        context.create_cpython_wrapper(library, description, environment, None, release_gil=True)
    for callee in (body.library, rtsys.library):
        library.add_linking_library(callee)
    return body._replace(
        library=library,
        fndesc=description,
        environment=environment,
        entry_point=context.get_executable(library, description, environment),
        metadata=None,
    )
