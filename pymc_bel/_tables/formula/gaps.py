"""Expressions that deal with missing values themselves, as ``z.fillna(0)`` does."""

import ast
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.formula.nodes import called, is_method, quoted

_HANDLERS = """fillna combine_first ffill bfill interpolate nan_to_num isna isnull notna notnull
    isnan isfinite"""


def tolerated(source: str) -> set[str]:
    """Return the columns whose gaps an expression fills or tests for."""
    names: set[str] = set()
    for node in ast.walk(ast.parse(source, mode="eval")):
        if isinstance(node, ast.Call) and called(node) in _HANDLERS.split():
            subject = [node.func.value] if is_method(node.func) else node.args[:1]
            names.update(name for part in subject for name in _carried(part))
    return names


def fill(column: pd.Series, value: Any = None, **options: Any) -> pd.Series:
    """Do `fillna`, whatever type and levels the rows at hand have given the column."""
    if options or value is None:
        return column.fillna(value, **options)
    if isinstance(column.dtype, pd.CategoricalDtype) and not isinstance(value, pd.Series):
        known = value in column.cat.categories
        return (column if known else column.cat.add_categories([value])).fillna(value)
    values = np.where(column.isna(), np.asarray(value, dtype=object), column.astype(object))
    filled = pd.Series(values, index=column.index, name=column.name).infer_objects()
    if filled.dtype.kind in "biuf" or isinstance(value, bool):
        logical = isinstance(value, bool) and filled.isin([0, 1]).all()
        return filled.astype(bool if logical else float)
    return filled


def _carried(node: ast.AST) -> Iterator[str]:
    """Yield the columns whose gaps reach a node. A comparison turns a gap into False."""
    if (name := quoted(node)) is not None:
        yield name
    elif not isinstance(node, ast.Compare):
        for child in ast.iter_child_nodes(node):
            yield from _carried(child)
