"""The Python inside a formula, such as ``log(x + 1)``, read by a small interpreter.

Nothing is passed to ``eval``. In an expression that came from a file, the only things that can be
called are those in `functions`, a few methods of columns, and what the caller hands over by name.
"""

import ast
import copy
import inspect
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.formula.constants import Substitution, as_constant
from pymc_bel._tables.formula.gaps import fill
from pymc_bel._tables.formula.nodes import called, dotted, is_method, quoted
from pymc_bel._tables.input.limits import check_size
from pymc_bel._tables.input.table import Table
from pymc_bel._tables.input.values import as_numbers, as_typed, read

_NUMPY = """abs absolute arccos arccosh arcsin arcsinh arctan arctan2 arctanh cbrt ceil cos cosh exp
    exp2 expm1 floor hypot log log10 log1p log2 logical_and logical_not logical_or maximum minimum
    power sign sin sinh sqrt square tan tanh clip round where isin isnan isfinite
    nan_to_num"""
_METHODS = "abs between clip fillna isin isna isnull mask notna notnull round where"
_CUTS = ("isin", "between", "floor", "ceil", "round", "eq", "ne", "lt", "le", "gt", "ge")
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: np.float_power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LOGIC: dict[type, Callable[..., Any]] = {
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


@cache
def functions() -> dict[str, Any]:
    """Return the names that every formula knows, and that a saved one may use."""
    from formulaic.transforms import TRANSFORMS

    known = {prefix + name: getattr(np, name) for name in _NUMPY.split() for prefix in ("", "np.")}
    names = ("I", "center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc")
    return known | {name: TRANSFORMS[name] for name in names}


class UndefinedRows(Exception):
    """An expression is not a number in the flagged rows."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows


class NotPortable(ValueError):
    """An expression from a file uses something that is not on the list."""


@dataclass
class Expression:
    """Columns are spelled ``Q('name')``, and the user's own functions ``own('name')``."""

    source: str
    states: list[dict[str, Any]] = field(default_factory=list)  # of transforms, in call order
    own: dict[str, Any] = field(default_factory=dict)  # the user's functions; never saved
    trusted: bool = True  # False once it has been through a file
    written: str | None = None  # the source before statistics of columns became constants

    def learn(self, table: Table, weights: np.ndarray | None = None) -> Any:
        """Evaluate on the training rows, and keep what transforms such as `scale` find there."""
        self.source = self.written = self.written or self.source
        run = self._learning(table, weights)
        result = run.result()
        if not run.constants:
            return result
        if weights is not None:
            check_size(int(weights.sum()), 1, "repeating its rows by their weights")
            run = self._learning(table.take(np.arange(len(table)).repeat(weights.astype(int))))
            run.result()
        self.source = ast.unparse(Substitution(run.constants).visit(run.tree))
        return self._learning(table, weights).result()

    def _learning(self, table: Table, weights: np.ndarray | None = None) -> "_Run":
        self.states = []
        return _Run(self, table, self.own, True, weights)

    def apply(self, table: Table, context: Mapping[str, Any] | None = None) -> Any:
        """Evaluate on other rows."""
        return _Run(self, table, {**(context or {}), **self.own}, False, None).result()

    def is_opaque(self) -> bool:
        """Say if it runs code of which we do not know that it goes row by row."""
        nodes = ast.walk(ast.parse(self.source, mode="eval"))
        return any(quoted(n, "own") or is_method(n) or isinstance(n, ast.Subscript) for n in nodes)


@dataclass
class _Run:
    expression: Expression
    table: Table
    own: Mapping[str, Any]
    learning: bool
    weights: np.ndarray | None
    calls: int = 0
    reads: int = 0  # of columns
    constants: dict[ast.AST, ast.expr] = field(default_factory=dict)  # the statistics found

    def __post_init__(self) -> None:
        self.tree = ast.parse(self.expression.source, mode="eval").body
        # Arithmetic alone keeps the stored numbers, so that a repeated column is seen to be one.
        self._cuts = any(
            isinstance(node, ast.Compare) or quoted(node, "own") or called(node) in _CUTS
            for node in ast.walk(self.tree)
        )

    def result(self) -> Any:
        with np.errstate(all="ignore"):  # NaN and infinity are reported afterwards, with rows
            return self.value(self.tree)

    def value(self, node: ast.AST) -> Any:
        before, value = self.reads, self.compute(node)
        if self.learning and self.reads > before:
            constant = as_constant(value, called(node), len(self.table))
            if constant is not None:
                self.constants[node] = constant
        return value

    def compute(self, node: ast.AST) -> Any:
        if (name := quoted(node)) is not None:
            self.reads += 1
            values = read(name, self.table[name])
            if values.dtype.kind in "iuf":
                values = as_typed(values) if self._cuts else values.astype(float)
            return pd.Series(values, index=self.table.index, name=name, copy=True)
        for name, known in ((quoted(node, "own"), self.own), (dotted(node), functions())):
            if name is not None:
                if name not in known:
                    raise NotPortable(name)
                return known[name]
        match node:
            case ast.Constant():
                return node.value
            case ast.List() | ast.Tuple():
                return [self.value(item) for item in node.elts]
            case ast.Dict() if all(node.keys):
                keys = (self.value(key) for key in node.keys if key)
                return dict(zip(keys, map(self.value, node.values), strict=True))
            case ast.UnaryOp():
                return self.operate(node.op, node.operand)
            case ast.BinOp():
                return self.operate(node.op, node.left, node.right)
            case ast.Compare(ops=[op], comparators=[right]):
                return self.operate(op, node.left, right)
            case ast.Call():
                return self.call(node)
            case ast.Attribute():
                return self.attribute(self.value(node.value), node.attr)
            case ast.Subscript() | ast.Slice() if not self.expression.trusted:
                raise NotPortable("[]")
            case ast.Subscript():
                key = self.value(node.slice)
                return self.value(node.value)[
                    tuple(key) if isinstance(node.slice, ast.Tuple) else key
                ]
            case ast.Slice():
                return slice(
                    *(end and self.value(end) for end in (node.lower, node.upper, node.step))
                )
        raise ValueError(f"a formula cannot hold {ast.unparse(node)!r}; put it in a function")

    def attribute(self, owner: Any, name: str) -> Any:
        listed = isinstance(owner, pd.Series | np.ndarray) and name in _METHODS.split()
        if not (listed or self.expression.trusted):
            raise NotPortable(f".{name}")
        if name == "fillna" and isinstance(owner, pd.Series):
            return partial(fill, owner)
        return getattr(owner, name)

    def operate(self, op: ast.AST, *nodes: ast.AST) -> Any:
        operands = [self.value(node) for node in nodes]
        if type(op) in _LOGIC:
            return _LOGIC[type(op)](*operands)
        if type(op) not in _ARITHMETIC:
            raise ValueError(
                f"a formula cannot hold the operator {type(op).__name__}; "
                "use ** for a power, and &, | and ~ for logic"
            )
        return _ARITHMETIC[type(op)](*map(_number, operands))

    def call(self, node: ast.Call) -> Any:
        function = self.value(node.func)
        args = [self.value(arg) for arg in node.args]
        kwargs = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if isinstance(function, np.ufunc) and len(args) > function.nin:
            raise ValueError(f"{function.__name__} takes {function.nin} argument(s), not more")
        if not getattr(function, "__is_stateful_transform__", False):
            return function(*args, **kwargs)
        return self.transform(dotted(node.func), function, *args, **kwargs)

    def transform(
        self, name: str | None, function: Any, data: Any, /, *args: Any, **kwargs: Any
    ) -> Any:
        """Call a transform that remembers the training rows, such as `scale`."""
        data = np.asarray(_number(data), dtype=float)
        if not (defined := np.isfinite(data)).all():  # one such row would spoil all the others
            if np.isinf(data).any():
                return data
            raise UndefinedRows(~defined.reshape(len(data), -1).all(axis=1))
        width = 1
        if name in ("poly", "bs", "cr", "cs", "cc"):
            given = inspect.signature(function).bind_partial(data, *args, **kwargs).arguments
            width = max(
                given.get("df") or 1, given.get("degree", 1), np.size(given.get("knots", 1))
            )
            check_size(0, width, "it")
            check_size(len(data), width, "it")
        if self.learning:
            state: dict[str, Any] = {}
            self.expression.states.append(state)
            if self.weights is None:
                return function(data, *args, **kwargs, _state=state)
            check_size(int(self.weights.sum()), width, "repeating its rows by their weights")
            function(data.repeat(self.weights.astype(int), axis=0), *args, **kwargs, _state=state)
        kept = self.expression.states[self.calls]
        self.calls += 1
        state = copy.deepcopy(kept)
        result = function(data, *args, **kwargs, _state=state)
        if state.keys() != kept.keys():
            raise ValueError("this version of formulaic cannot use its saved state; fit again")
        return result


def _number(value: Any) -> Any:
    """Make an operand a number: True + True is 2, and text is never repeated or joined."""
    if isinstance(value, pd.Series):
        numbers = as_numbers(str(value.name), read(str(value.name), value.array))
        return pd.Series(numbers.astype(float), index=value.index, name=value.name)
    if isinstance(value, str | bytes):
        raise ValueError(f"{value!r} is not a number")
    return np.asarray(value, dtype=float) if isinstance(value, list | np.ndarray) else value
