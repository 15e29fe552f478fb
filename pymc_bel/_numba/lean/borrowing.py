"""Lowering that counts no references to a function's arguments, or to parts of them.

The caller keeps them alive. Numba would count each array of a record whenever that is named, which
makes most of a function's code, and most of the time to compile it.
"""

from collections import defaultdict
from typing import Any

from numba import types
from numba.core import ir
from numba.core.lowering import Lower


def _is_basic(index: Any) -> bool:
    """Tell whether an index of this type gives a view of an array, and not a copy."""
    parts = index.types if isinstance(index, types.BaseTuple) else [index]
    return all(isinstance(part, types.Integer | types.SliceType) for part in parts)


class BorrowingLower(Lower):
    def init(self) -> None:
        super().init()
        self._definitions = defaultdict(list)
        for block in self.blocks.values():
            for statement in block.find_insts(ir.Assign):
                self._definitions[statement.target.name].append(statement.value)
        # Variables that only name an argument, or a field of one. They need no place of their own.
        self._paths = {x: path for x in self._definitions if (path := self._path(x)) is not None}
        self._borrowed = set(self._definitions)
        while owned := {name for name in self._borrowed if not self._is_borrowed(name)}:
            self._borrowed -= owned

    def _field(self, value: Any) -> int | None:
        """Return the place of the tuple's entry that an expression reads, if it does."""
        if isinstance(value, ir.Expr) and value.op in ("getattr", "static_getitem"):
            kind = self.typeof(value.value.name)
            if value.op == "getattr" and isinstance(kind, types.BaseNamedTuple):
                return kind.fields.index(value.attr) if value.attr in kind.fields else None
            if value.op == "static_getitem" and isinstance(kind, types.BaseTuple):
                return value.index % len(kind) if isinstance(value.index, int) else None
        return None

    def _path(self, name: str) -> tuple[int, ...] | None:
        """Return the place of an argument, followed by those of the fields to take from it."""
        if len(self._definitions[name]) != 1:
            return None
        (value,), kind = self._definitions[name], self.typeof(name)
        if isinstance(value, ir.Arg):
            return (value.index,) if kind == self.fndesc.argtypes[value.index] else None
        if isinstance(value, ir.Expr) and value.op == "exhaust_iter":
            value = value.value
        if isinstance(value, ir.Var):
            return self._path(value.name) if kind == self.typeof(value.name) else None
        if (place := self._field(value)) is None or kind != self.typeof(value.value.name)[place]:
            return None
        whole = self._path(value.value.name)
        return None if whole is None else (*whole, place)

    def _is_borrowed(self, name: str) -> bool:
        """Tell whether an array is always one of the caller's, or a view of one."""
        if name in self._paths:
            return True
        sources = [self._viewed(value) for value in self._definitions[name]]
        return isinstance(self.typeof(name), types.Array) and all(
            source is not None and source.name in self._borrowed for source in sources
        )

    def _viewed(self, value: Any) -> Any:
        if isinstance(value, ir.Var):
            source = value
        elif isinstance(value, ir.Expr) and value.op in ("getitem", "static_getitem"):
            index = value.index if value.op == "getitem" else value.index_var
            source = value.value if index and _is_basic(self.typeof(index.name)) else None
        else:
            source = None
        return source if source and isinstance(self.typeof(source.name), types.Array) else None

    def _is_counted(self, name: str) -> bool:
        return self.context.data_model_manager[self.typeof(name)].contains_nrt_meminfo()

    def lower_inst(self, inst: Any) -> None:
        if not (isinstance(inst, ir.Assign) and inst.target.name in self._paths):
            super().lower_inst(inst)

    def loadvar(self, name: str) -> Any:
        if name not in self._paths:
            return super().loadvar(name)
        argument, *fields = self._paths[name]
        value = self.fnargs[argument]
        return self.builder.extract_value(value, fields) if fields else value

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._borrowed:
            self.decref(self.typeof(name), value)  # LLVM cancels it with the count just made.
        elif self._is_counted(name):
            return super().storevar(value, name, argidx)
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def delvar(self, name: str) -> None:
        if name not in self._borrowed and self._is_counted(name):
            super().delvar(name)
