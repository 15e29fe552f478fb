"""New arrays. Numba compiles a chain of helpers for each way in which `np.zeros` is called."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils, ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions, get_definition, guard
from numba.extending import intrinsic
from numba.np.arrayobj import _empty_nd_impl, _parse_shape


def _allocator(fill: int | None) -> Any:
    @intrinsic
    def allocate(typing_context: Any, shape: Any, dtype: Any = None) -> Any:
        cell = dtype.dtype if isinstance(dtype, types.NumberClass) else types.float64
        kind = types.Array(cell, len(shape) if isinstance(shape, types.BaseTuple) else 1, "C")

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            sizes = _parse_shape(context, builder, shape, arguments[0])
            array = _empty_nd_impl(context, builder, kind, sizes)
            if fill == 0:
                cgutils.memset(builder, array.data, builder.mul(array.nitems, array.itemsize), 0)
            elif fill is not None:
                with cgutils.for_range(builder, array.nitems) as loop:
                    place = builder.gep(array.data, [loop.index])
                    builder.store(context.get_constant(cell, fill), place)
            return array._getvalue()

        return kind(shape, dtype or types.none), generate

    return allocate


_ALLOCATORS = {"empty": _allocator(None), "zeros": _allocator(0), "ones": _allocator(1)}


def _numpy_name(function: Any, variable: Any) -> str | None:
    """Return the attribute of NumPy that a variable stands for, if it does."""
    value = guard(get_definition, function, variable)
    if isinstance(value, ir.Expr) and value.op == "getattr":
        owner = guard(get_definition, function, value.value)
        return value.attr if isinstance(owner, ir.Global) and owner.value is np else None
    return None


@register_pass(mutates_CFG=False, analysis_only=False)
class Allocations(FunctionPass):
    """Redirect the calls that give a shape alone, or with ``np.int64``."""

    _name = "pymc_bel_allocations"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        function._definitions = build_definitions(function.blocks)
        for block in function.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                call = statement.value
                if not (isinstance(call, ir.Expr) and call.op == "call") or call.kws or call.vararg:
                    continue
                name, *rest = (_numpy_name(function, x) for x in [call.func, *call.args[1:]])
                if name in _ALLOCATORS and rest in ([], ["int64"]):
                    call.func = block.scope.redefine("$allocate", call.loc)
                    value = ir.Global(name, _ALLOCATORS[name], call.loc)
                    place = [x is statement for x in block.body].index(True)
                    block.body.insert(place, ir.Assign(value, call.func, call.loc))
        function._definitions = build_definitions(function.blocks)
        return True
