"""Operators on numbers and arrays, looked up once for each combination of types.

Numba tries all its overloads at every occurrence, and again in every round of inference.
"""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NopythonTypeInference

_NAMES = "add sub mul truediv floordiv mod neg iadd isub imul itruediv lt le eq ne ge gt"
_OPERATORS = {getattr(operator, name) for name in _NAMES.split()}
_SCALARS = (types.Number, types.Boolean)

_known: dict[tuple[Any, ...], Any] = {}


def _once(key: tuple[Any, ...], find: Callable[[], Any]) -> Any:
    if _known.get(key) is None:
        _known[key] = find()
    return _known[key]


def _is_arithmetic(function: Any, arguments: Any) -> bool:
    return function in _OPERATORS and all(isinstance(kind, _SCALARS) for kind in arguments)


def _is_cell(array: Any, index: Any) -> bool:
    parts = index.types if isinstance(index, types.BaseTuple) else [index]
    return isinstance(array, types.Array) and all(isinstance(x, types.Integer) for x in parts)


class _Context:
    """Stands in for the typing context. What it remembers depends on no compiler's options."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        def find() -> Any:
            return self._context.resolve_function_type(function, arguments, keywords)

        key = getattr(function, "typing_key", function)
        plain = _is_arithmetic(key, arguments) or (key is operator.getitem and _is_cell(*arguments))
        return _once((key, *arguments), find) if plain and not keywords else find()

    def resolve_setitem(self, array: Any, index: Any, value: Any) -> Any:
        def find() -> Any:
            return self._context.resolve_setitem(array, index, value)

        plain = _is_cell(array, index) and isinstance(value, _SCALARS)
        return _once((operator.setitem, array, index, value), find) if plain else find()


@register_pass(mutates_CFG=True, analysis_only=False)
class Inference(NopythonTypeInference):
    _name = "pymc_bel_inference"

    def run_pass(self, state: Any) -> bool:
        context, state.typingctx = state.typingctx, _Context(state.typingctx)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = context


class OperatorLower(Lower):
    def lower_binop(self, kind: Any, expression: Any, function: Any) -> Any:
        context, builder, given = self.context, self.builder, self.fndesc.calltypes[expression]
        if not _is_arithmetic(function, given.args):
            return super().lower_binop(kind, expression, function)
        typed = context.typing_context.resolve_value_type(function)
        signature = _once(
            (typed, *given.args),
            lambda: typed.get_call_type(context.typing_context, given.args, {}),
        )
        values = [
            context.cast(builder, self.loadvar(x.name), self.typeof(x.name), wanted)
            for x, wanted in zip((expression.lhs, expression.rhs), given.args, strict=True)
        ]
        result = context.get_function(typed, signature)(builder, values)
        return context.cast(builder, result, given.return_type, kind)
