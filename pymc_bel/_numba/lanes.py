"""Vector registers as a type for compiled code, for matrices whose rows are padded to `WIDTH`.

LLVM's vectoriser wraps each loop in checks and remainders, and sums a register one lane at a time.
On short rows that costs more than the loop. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_item_pointer
from numba.core.registry import cpu_target
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Any width is right on any processor. Numba files its cache under these same features.
WIDTH = 8 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 4

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("pymc_bel.lanes")
_CELL = (types.float64[:, ::1], types.intp, types.intp)
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _pointer(context: Any, builder: Any, arguments: Any, vector: Any = _VECTOR) -> Any:
    matrix = context.make_array(_CELL[0])(context, builder, arguments[0])
    cell = get_item_pointer(context, builder, _CELL[0], matrix, arguments[1:3])
    return builder.bitcast(cell, vector.as_pointer())


def _pick(builder: Any, left: Any, right: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(_INT, len(lanes))(list(lanes)))


@intrinsic
def load(typing_context: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Return the `WIDTH` numbers from a cell on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, arguments), align=8, typ=_VECTOR)

    return _LANES(*_CELL), generate


@intrinsic
def store(typing_context: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _pointer(context, builder, arguments), align=8)

    return types.void(*_CELL, _LANES), generate


@intrinsic
def spread(typing_context: Any, number: Any) -> Any:
    """Return the number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], _INT(0))
        return _pick(builder, first, first, [0] * WIDTH)

    return _LANES(types.float64), generate


@intrinsic
def add_totals(typing_context: Any, matrix: Any, row: Any, column: Any, four: Any) -> Any:
    """Add the sums of four registers to the four numbers from a cell on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def pair_up(left: Any, right: Any, count: int) -> Any:
            return builder.fadd(*(_pick(builder, left, right, range(k, count, 2)) for k in (0, 1)))

        a, b, c, d = (builder.extract_value(arguments[3], k) for k in range(4))
        sums = pair_up(pair_up(a, b, 2 * WIDTH), pair_up(c, d, 2 * WIDTH), 2 * WIDTH)
        while sums.type.count > 4:
            sums = pair_up(sums, sums, sums.type.count)
        pointer = _pointer(context, builder, arguments, sums.type)
        before = builder.load(pointer, align=8, typ=sums.type)
        builder.store(builder.fadd(before, sums), pointer, align=8)

    return types.void(*_CELL, types.UniTuple(_LANES, 4)), generate


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    type_callable(symbol)(lambda _: lambda left, right: _LANES if left == right == _LANES else None)
    lower_builtin(symbol, _Lanes, _Lanes)(
        lambda _, builder, __, pair: getattr(builder, instruction)(*pair, flags=("contract",))
    )


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
