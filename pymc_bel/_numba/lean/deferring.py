"""Calls whose callee is compiled when the call is first reached.

The caller keeps a slot for the address. While that is empty, it has Python fill it.
"""

import ctypes
import pickle
from collections.abc import Callable
from importlib import import_module
from typing import Any, get_args, get_type_hints

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.lowering import Lower
from numba.core.typing.templates import make_concrete_template

from pymc_bel._numba.errors import CalleeError, keep

_SYMBOL = "pymc_bel_fill_slot"  # Unlike an address, a name can be cached.
_NUMBERS = {int: types.intp, float: types.float64, type(None): types.none}


def template_of(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Return how a call is typed, with the result that the function's annotation gives."""
    hint = get_type_hints(function)["return"]
    parts = [_NUMBERS[part] for part in get_args(hint)]
    result = types.Tuple(parts) if parts else _NUMBERS[hint]
    return make_concrete_template(function.__name__, function, [result(*arguments)])


@ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.POINTER(ctypes.c_void_p))
def _fill_slot(request: int, length: int, slot: Any) -> None:
    try:
        module, name, result, arguments = pickle.loads(ctypes.string_at(request, length))
        body = getattr(import_module(module), name).body
        body.compile(result(*arguments))
        made = body.overloads[arguments]
        address = made.library.get_pointer_to_function(made.fndesc.llvm_func_name)
        if not address or made.signature.return_type != result:
            raise TypeError(f"{name} could not be compiled to return {result}.")
        slot[0] = address
    except BaseException as error:
        keep(error)


binding.add_symbol(_SYMBOL, ctypes.cast(_fill_slot, ctypes.c_void_p).value)


class DeferringLower(Lower):
    def _address(self, function: Callable[..., Any], signature: Any) -> Any:
        context, builder, module = self.context, self.builder, self.builder.module
        request = pickle.dumps(
            (function.__module__, function.__name__, signature.return_type, signature.args)
        )
        slot = ir.GlobalVariable(module, cgutils.voidptr_t, module.get_unique_name("slot"))
        slot.linkage, slot.initializer = "internal", cgutils.voidptr_t(None)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
            values = [
                context.insert_const_bytes(module, request),
                cgutils.intp_t(len(request)),
                slot,
            ]
            prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
            builder.call(cgutils.get_or_insert_function(module, prototype, _SYMBOL), values)
            with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
                context.call_conv.return_user_exc(builder, CalleeError, ("",))
        return builder.load(slot)

    def lower_call(self, kind: Any, call: Any) -> Any:
        callee = self.typeof(call.func.name)
        if not (isinstance(callee, types.Dispatcher) and hasattr(callee.dispatcher, "deferred")):
            return super().lower_call(kind, call)
        builder, convention = self.builder, self.context.call_conv
        signature = self.fndesc.calltypes[call]
        shape = signature.return_type, signature.args
        values = self.fold_call_args(callee, signature, call.args, call.vararg, call.kws)
        address = self._address(callee.dispatcher.py_func, signature)
        function = builder.bitcast(address, convention.get_function_type(*shape).as_pointer())
        status, result = convention.call_function(builder, function, *shape, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return self.context.cast(builder, result, signature.return_type, kind)
