"""What an expression learns from all the rows: the state of `scale` or `bs`, or ``x.mean()``.

Each learner is a generator that yields questions and is sent their answers, so that all the
factors of a formula share their passes.
"""

import ast
import inspect
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.formula.constants import Substitution, literal
from pymc_bel._tables.formula.expressions import Expression, UndefinedRows, functions
from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.formula.nodes import called, dotted, is_method, quoted
from pymc_bel._tables.input.limits import check_size
from pymc_bel._tables.input.table import Table
from pymc_bel._tables.input.values import as_numbers, check_finite, read
from pymc_bel._tables.partitioned.questions import Question, Reader, moments_of, quantiles_of
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.column_summary import ColumnSummary
from pymc_bel._utils.linear_algebra import stacked, triangle

Learner = Generator[Question, Any, Any]

_STATISTICS = ("mean", "std", "var", "min", "max", "median", "quantile")
_NO_ROWS = Table({}, pd.RangeIndex(0))


class Settled(Expression):
    """An expression that has nothing left to learn from the rows at hand."""

    def learn(self, table: Table, weights: np.ndarray | None = None) -> Any:
        return self.apply(table)


def refusal(label: str, why: str) -> ValueError:
    return ValueError(
        f"The term {label!r} cannot be computed on Dask, one partition at a time: {why}. "
        "Compute it as a column of the table first."
    )


def settle(factor: Factor) -> Learner:
    """Return the factor's expression with its transforms' states, and its statistics as numbers."""
    assert factor.expression is not None
    own, label = factor.expression.own, factor.label
    for name, function in own.items():
        if _is_stateful(function):
            raise refusal(label, f"{name} learns from the rows")
    tree = ast.parse(factor.expression.source, mode="eval")
    states: list[dict[str, Any]] = []
    for node in list(_calls(tree)):
        stateful = _is_transform(node)
        if not (stateful or _is_statistic(node, own)):
            continue
        subject, *rest = [node.func.value, *node.args] if is_method(node.func) else node.args
        for argument in [*rest, *node.keywords]:
            if any(map(quoted, ast.walk(argument))):
                raise refusal(label, f"{called(node)} has a column among its settings")
        args = [Expression(ast.unparse(item), own=own).apply(_NO_ROWS) for item in rest]
        kwargs = {
            str(item.arg): Expression(ast.unparse(item.value), own=own).apply(_NO_ROWS)
            for item in node.keywords
        }
        first = len(states) - sum(map(_is_transform, _calls(subject)))
        inner = Expression(ast.unparse(subject), states[first:], own)
        reader = partial(_read, label, inner, stateful)
        if not stateful and inner.is_opaque():  # Once it is a number, nothing could probe it.
            raise refusal(label, f"it takes the {called(node)} of more than arithmetic")
        if (moments := (yield moments_of(reader))) is None:
            raise ValueError(f"{label!r} takes the {called(node)} of values that are all missing.")
        try:
            if stateful:
                states.append((yield from _state(node, reader, moments, args, kwargs)))
            else:
                value = literal((yield from _statistic(node, reader, moments, args, kwargs)))
                assert value is not None
                Substitution({node: value}).visit(tree)
                del states[first:]
        except NotImplementedError as error:
            raise refusal(label, str(error)) from None
        except (TypeError, ValueError) as error:
            raise ValueError(f"Could not evaluate {label!r}: {error}") from error
    return Settled(ast.unparse(tree), states, own)


def as_plain(factor: Factor) -> Factor:
    """Return a factor whose expression is of the class that an encoder holds."""
    if factor.expression is None:
        return factor
    return replace(factor, expression=Expression(**vars(factor.expression)))


def _calls(node: ast.AST) -> Iterator[ast.Call]:
    """Yield calls in the order in which they are made."""
    for child in ast.iter_child_nodes(node):
        yield from _calls(child)
    if isinstance(node, ast.Call):
        yield node


def _is_stateful(function: Any) -> bool:
    return bool(getattr(function, "__is_stateful_transform__", False))


def _is_transform(node: ast.Call) -> bool:
    return bool(node.args) and _is_stateful(functions().get(dotted(node.func) or ""))


def _is_statistic(node: ast.Call, own: dict[str, Any]) -> bool:
    name = called(node) or ""
    if name not in _STATISTICS or "axis" in [item.arg for item in node.keywords]:
        return False
    if is_method(node.func):
        return any(map(quoted, ast.walk(node.func.value)))
    of_numpy = own.get(quoted(node.func, "own") or "") is getattr(np, name)
    return of_numpy and bool(node.args) and any(map(quoted, ast.walk(node.args[0])))


def _read(label: str, expression: Expression, stateful: bool, table: Table) -> Array:
    """Return the column that a transform or a statistic is given."""
    try:
        found = expression.apply(table)
    except UndefinedRows:
        raise
    except Exception as error:
        raise ValueError(f"Could not evaluate {label!r}: {error}") from error
    if np.shape(found) != (len(table),):
        raise refusal(label, "it sums up something other than one column")
    column = found.array if isinstance(found, pd.Series) else np.asarray(found)
    values = as_numbers(label, read(label, column)).astype(float)
    check_finite(label, values, table.index)
    if stateful and np.isnan(values).any():
        raise UndefinedRows(np.isnan(values))
    if not stateful and not isinstance(found, pd.Series):  # NumPy's have other conventions.
        raise refusal(label, "it takes a statistic of an array, not of a column")
    return values


def _statistic(
    node: ast.Call, reader: Reader, moments: ColumnSummary, args: list[Any], kwargs: dict[str, Any]
) -> Learner:
    name = called(node)
    if name == "quantile" and len(args) + len(kwargs) == 1 and set(kwargs) <= {"q"}:
        levels = args[0] if args else kwargs["q"]
        return (yield from quantiles_of(reader, moments, levels))
    if name in ("std", "var") and not args and set(kwargs) <= {"ddof"}:
        spread = moments.deviations(kwargs.get("ddof", int(is_method(node.func))))[0]
        return spread if name == "std" else spread**2
    if args or kwargs:
        raise NotImplementedError(f"{name} has settings that need all the rows at once")
    if name in ("median", "quantile"):
        return (yield from quantiles_of(reader, moments, 0.5))
    return {"mean": moments.mean, "min": moments.low, "max": moments.high}[str(name)][0]


def _state(
    node: ast.Call, reader: Reader, moments: ColumnSummary, args: list[Any], kwargs: dict[str, Any]
) -> Learner:
    """Let formulaic learn from two made-up values, and correct what those do not settle."""
    name = str(dotted(node.func))
    function, state = functions()[name], dict[str, Any]()
    bound = inspect.signature(function).bind_partial(None, *args, **kwargs)
    bound.apply_defaults()
    given = bound.arguments
    if name in ("center", "scale", "standardize"):
        ddof = given.get("ddof", 1)
        state["ddof"] = 2 * ddof / moments.weight
        function(moments.stand_ins(2)[:, 0], *args, **kwargs, _state=state)
        return state | {"ddof": ddof}
    check_size(0, max(given.get("df") or 1, given.get("degree", 1)), "it")
    if name == "poly":
        return {} if given["raw"] else (yield from _recurrence(reader, moments, given["degree"]))
    by_quantiles = given.get("df") is not None
    bounded = given.get("lower_bound") is not None or given.get("upper_bound") is not None
    if by_quantiles and (name != "bs" or bounded):
        raise NotImplementedError(f"{name} would choose its knots, where knots= could give them")
    if isinstance(given.get("constraints"), str):
        raise NotImplementedError(f"{name} would learn its constraints")
    function(np.append(moments.low, moments.high), *args, **kwargs, _state=state)
    if by_quantiles:
        inner = slice(given["degree"] + 1, -given["degree"] - 1)
        levels = np.linspace(0, 1, len(state["knots"][inner]) + 2)[1:-1]
        state["knots"][inner] = (yield from quantiles_of(reader, moments, levels)).tolist()
    return state


def _powers(
    reader: Reader, mean: float, spread: float, degree: int, table: Table, weights: Array
) -> Array:
    return triangle(np.vander((reader(table) - mean) / spread, degree + 1, True), weights)


def _recurrence(reader: Reader, moments: ColumnSummary, degree: int) -> Learner:
    """Return the state of `poly`, from the triangle of the powers (Golub and Welsch 1969)."""
    mean, spread = float(moments.mean[0]), moments.deviations(0)[0] or 1.0
    R = yield Question(partial(_powers, reader, mean, spread, degree), stacked)
    with np.errstate(all="ignore"):
        shifts = np.diff(np.diag(R, 1) / np.diag(R)[:-1], prepend=0.0)
    norms = np.square(np.diag(R) * spread ** np.arange(degree + 1))
    return {"alpha": dict(enumerate(mean + spread * shifts)), "norms2": dict(enumerate(norms))}
