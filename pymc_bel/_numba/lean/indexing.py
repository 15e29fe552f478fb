"""Lowering that reads and writes one cell of a contiguous array in a quarter of the usual code."""

from typing import Any

from numba import types
from numba.core import ir
from numba.core.lowering import Lower


class IndexingLower(Lower):
    def _cell(self, array: Any, index: Any) -> Any:
        """Return a pointer to the number that two variables name, or None if they name no such."""
        kind = self.typeof(array.name)
        if index is None or not isinstance(kind, types.Array):
            return None
        given = self.typeof(index.name)
        parts = given.types if isinstance(given, types.BaseTuple) else [given]
        if not (
            (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(parts) or None)
            and kind.dtype in (types.float64, types.int64)
            and all(types.unliteral(part) in (types.intp, types.uintp) for part in parts)
        ):
            return None
        builder, field = self.builder, self.context.data_model_manager[kind].get_field_position
        whole, places = self.loadvar(array.name), self.loadvar(index.name)
        offset = None
        for axis, part in enumerate(parts):
            place = places if part is given else builder.extract_value(places, axis)
            size = builder.extract_value(whole, [field("shape"), axis])
            if part.signed:
                negative = builder.icmp_signed("<", place, place.type(0))
                place = builder.select(negative, builder.add(place, size), place)
            offset = place if offset is None else builder.add(builder.mul(offset, size), place)
        return builder.gep(builder.extract_value(whole, field("data")), [offset])

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op in ("getitem", "static_getitem"):
            index = expression.index if expression.op == "getitem" else expression.index_var
            if (cell := self._cell(expression.value, index)) is not None:
                stored = self.typeof(expression.value.name).dtype
                return self.context.cast(self.builder, self.builder.load(cell), stored, kind)
        return super().lower_expr(kind, expression)

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.SetItem | ir.StaticSetItem):
            kind = self.typeof(inst.value.name)
            index = inst.index if isinstance(inst, ir.SetItem) else inst.index_var
            cell = self._cell(inst.target, index) if isinstance(kind, types.Number) else None
            if cell is not None:
                stored, value = self.typeof(inst.target.name).dtype, self.loadvar(inst.value.name)
                self.builder.store(self.context.cast(self.builder, value, kind, stored), cell)
                return
        super().lower_inst(inst)
