"""A few rows that show all there is to learn of a factor: one for each level, and the extremes.

The factor learns from these as it does from a table in memory. They come from all partitions, so
they also expose a term that depends on other rows only across partitions.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bel._tables.formula.expressions import Expression
from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.input.limits import MAX_CONSTRAINTS, check_size
from pymc_bel._tables.input.table import Table, as_table
from pymc_bel._tables.input.text import check_text
from pymc_bel._tables.input.values import is_numeric, read
from pymc_bel._tables.partitioned.questions import Question
from pymc_bel._tables.partitioned.transforms import Learner, as_plain, refusal, settle
from pymc_bel._utils.arrays import Array

LONGEST = 20_000  # Examples are repeated as often as their levels occur, up to about this total.
_NOT_BY_ROW = "its value in one row depends on the other rows"


class _Examples(NamedTuple):
    columns: dict[str, pd.Series]
    levels: np.ndarray  # The factor's value in each row, or zeros if it is a number.
    counts: Array  # How many rows each stands for.


def learn(factor: Factor) -> Learner:
    """Return the factor as it would be after learning from all rows, and its numeric columns."""
    if factor.expression is not None:
        factor = replace(factor, expression=(yield from settle(factor)))
    found = yield Question(partial(_find, factor), partial(_merge, factor.label))
    if found is None:
        return factor, []
    repeats = np.ceil(found.counts * min(1, LONGEST / found.counts.sum())).clip(1).astype(int)
    table = as_table(pd.DataFrame(found.columns), "data")
    factor = replace(factor)
    factor.learn(table.take(np.arange(len(table)).repeat(repeats)))
    if factor.expression is None:
        return factor, []
    again = Expression(factor.expression.source, own=factor.expression.own)
    if factor.expression.is_opaque() and not factor.expression.states:
        again.learn(table)  # This turns any statistic that is left into a constant.
    if not factor.by_row or again.source != factor.expression.source:
        raise refusal(factor.label, _NOT_BY_ROW)
    numeric = [name for name in factor.columns if is_numeric(read(name, table[name]))]
    return as_plain(factor), numeric


def _find(factor: Factor, table: Table, weights: Array) -> _Examples | None:
    values, _ = factor._evaluate(table)
    numbers = is_numeric(values) and factor.declared is None
    if numbers and factor.expression is None:
        return None
    if factor.expression is not None and not factor._is_by_row(table, values):
        raise refusal(factor.label, _NOT_BY_ROW)
    levels = np.zeros(len(table)) if numbers else np.asarray(values)
    many = not numbers and len(pd.unique(levels)) > MAX_CONSTRAINTS
    if many and factor.declared is None and not isinstance(values, pd.Categorical):
        check_text(factor.label, levels)  # It has the better message.
    columns = {name: pd.Series(table[name]) for name in factor.columns}
    return _thinned(factor.label, _Examples(columns, levels, np.ones(len(table))))


def _merge(label: str, left: _Examples, right: _Examples) -> _Examples:
    columns = {name: _joined(column, right.columns[name]) for name, column in left.columns.items()}
    levels = np.append(left.levels.astype(object), right.levels.astype(object))
    return _thinned(label, _Examples(columns, levels, np.append(left.counts, right.counts)))


def _joined(left: pd.Series, right: pd.Series) -> pd.Series:
    """Concatenate as Dask does, which takes categories in the order in which it meets them."""
    both = pd.concat([left, right], ignore_index=True)
    kinds: list[Any] = [left.dtype, right.dtype]
    if kinds[0] == kinds[1] or not all(isinstance(kind, pd.CategoricalDtype) for kind in kinds):
        return both
    return both.astype(pd.CategoricalDtype(kinds[0].categories.union(kinds[1].categories, False)))


def _thinned(label: str, rows: _Examples) -> _Examples:
    codes, levels = pd.factorize(rows.levels)
    check_size(0, len(levels) - 1, f"The {len(levels):,} or more levels of {label!r}")
    firsts, counts = np.unique(codes, return_index=True)[1], np.zeros(len(codes))
    counts[firsts] = np.bincount(codes, rows.counts)
    kept = set(firsts.tolist())
    for column in rows.columns.values():
        missing = column.isna().to_numpy()
        kept.update(np.flatnonzero(missing)[:1].tolist())
        if column.dtype.kind not in "biuf":
            kept.update(np.flatnonzero(~column.duplicated())[:8].tolist())
        elif not missing.all():
            kept.update([int(column.argmin()), int(column.argmax())])
    places = np.array(sorted(kept))
    columns = {name: c.iloc[places].reset_index(drop=True) for name, c in rows.columns.items()}
    return _Examples(columns, rows.levels[places], counts[places])
