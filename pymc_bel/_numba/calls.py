"""Calls from compiled code by address: to a solver's C function, or back into Python."""

import ctypes
from collections.abc import Callable
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pymc_bel._numba.errors import CalleeError, keep
from pymc_bel._numba.jit import inlined
from pymc_bel._utils.arrays import Array

_POINTER = types.CPointer(types.float64)
# A table of arrays, two sizes, a tolerance and a count.
SIGNATURE = types.intp(types.CPointer(_POINTER), types.intp, types.intp, types.float64, types.intp)

_callees: WeakValueDictionary[int, Callable[..., None]] = WeakValueDictionary()


@intrinsic
def call_address(typing_context: Any, address: Any, arrays: Any, sizes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = context.get_value_type(_POINTER)
        with builder.goto_entry_block():
            table = builder.alloca(pointer, size=len(arrays))
        for k, kind in enumerate(arrays):
            array = context.make_array(kind)(
                context, builder, builder.extract_value(arguments[1], k)
            )
            builder.store(array.data, builder.gep(table, [ir.IntType(32)(k)]))
        values = [table, *(builder.extract_value(arguments[2], k) for k in range(len(sizes)))]
        prototype = ir.FunctionType(context.get_value_type(types.intp), [v.type for v in values])
        return builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), values)

    if all(kind.layout == "C" and kind.dtype == types.float64 for kind in arrays):
        return types.intp(types.intp, arrays, types.Tuple(SIGNATURE.args[1:])), generate
    return None


def register(callee: Callable[..., None]) -> int:
    """Return the handle by which `call_back` reaches ``callee``, for as long as that lives."""
    _callees[id(callee)] = callee
    return id(callee)


_SIZE = ctypes.c_ssize_t


@ctypes.CFUNCTYPE(_SIZE, ctypes.POINTER(ctypes.c_void_p), _SIZE, _SIZE, ctypes.c_double, _SIZE)
def _enter(table: Any, handle: int, task: int, unused: float, count: int) -> int:
    def view(place: int, size: float) -> Array:
        return np.frombuffer((ctypes.c_double * int(size)).from_address(table[place]))

    try:
        sizes = view(0, count + 1)
        _callees[handle](task, *(view(k, sizes[k]) for k in range(1, count + 1)))
        sizes[0] = 1.0
    except BaseException as error:
        keep(error)
    return 0


CALLBACK = ctypes.cast(_enter, ctypes.c_void_p).value or 0  # It holds in this process only.


@inlined
def call_back(address: int, handle: int, task: int, a: Array, b: Array, c: Array, d: Array) -> None:
    """Have the Python callee take ``task`` and flat views of four arrays."""
    sizes = np.empty(5)
    sizes[0], sizes[1], sizes[2], sizes[3], sizes[4] = 0, a.size, b.size, c.size, d.size
    call_address(address, (sizes, a, b, c, d), (handle, task, 0.0, 4))
    if not sizes[0]:
        raise CalleeError("")
