"""Lowering of loops over a range without branches, in a quarter of the usual code.

The iterator is Numba's own: it points to the next value, and to the number of values left.
"""

from typing import Any

from numba import types
from numba.core import cgutils, ir
from numba.core.ir_utils import get_definition, guard
from numba.core.lowering import Lower


class LoopLower(Lower):
    def _member(self, variable: Any, name: str) -> Any:
        model = self.context.data_model_manager[self.typeof(variable.name)]
        return model.get(self.builder, self.loadvar(variable.name), name)

    def _record(self, kind: Any, **fields: Any) -> Any:
        model = self.context.data_model_manager[kind]
        record = model.get_value_type()(None)
        for name, value in fields.items():
            record = model.set(self.builder, record, value, name)
        return record

    def _steps_by_one(self, variable: Any) -> bool:
        call = guard(get_definition, self.func_ir, variable)
        return (
            self.typeof(variable.name) == types.range_state64_type
            and isinstance(call, ir.Expr)
            and call.op == "call"
            and getattr(self.typeof(call.func.name), "typing_key", None) is range
            and len(call.args) < 3
            and not call.vararg
        )

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        builder, operation = self.builder, expression.op
        if operation == "getiter" and self._steps_by_one(expression.value):
            start, stop = (self._member(expression.value, name) for name in ("start", "stop"))
            place = cgutils.alloca_once_value(builder, start)
            count = cgutils.alloca_once_value(builder, builder.sub(stop, start))
            return self._record(kind, iter=place, stop=stop, step=start.type(1), count=count)
        if (
            operation == "iternext"
            and self.typeof(expression.value.name) == types.range_iter64_type
        ):
            place, step, count = (
                self._member(expression.value, x) for x in ("iter", "step", "count")
            )
            value, left = builder.load(place), builder.load(count)
            builder.store(builder.add(value, step, flags=["nsw"]), place)
            builder.store(builder.sub(left, left.type(1), flags=["nsw"]), count)
            return self._record(
                kind, first=value, second=builder.icmp_signed(">", left, left.type(0))
            )
        if operation in ("pair_first", "pair_second") and kind in (types.int64, types.boolean):
            name = operation.removeprefix("pair_")
            if getattr(self.typeof(expression.value.name), f"{name}_type") == kind:
                return self._member(expression.value, name)
        return super().lower_expr(kind, expression)
