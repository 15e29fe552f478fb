"""A factor: one column or expression, with what was learnt about it from the training rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.formula.expressions import Expression, NotPortable, UndefinedRows
from pymc_bel._tables.formula.gaps import tolerated
from pymc_bel._tables.formula.probing import is_by_row
from pymc_bel._tables.input.limits import check_size
from pymc_bel._tables.input.table import Table, as_table, listing, name_rows, pair
from pymc_bel._tables.input.values import (
    as_levels,
    as_numbers,
    check_finite,
    check_levels,
    is_missing,
    is_numeric,
    level_name,
    read,
)


@dataclass
class Factor:
    """The smallest piece of a term. `learn` and `apply` give numbers, or the codes of levels."""

    label: str
    columns: list[str]
    expression: Expression | None = None  # None for a column as it stands
    levels: list[str] | None = None  # None for numbers
    suffixes: list[str] = field(default_factory=lambda: [""])  # one for each column of numbers
    by_row: bool = True  # its value in a row depends on that row alone
    declared: dict[str, Any] | None = None  # the arguments of C(); needed only to learn

    @property
    def complete(self) -> list[str]:
        """The columns that must have no missing value."""
        exempt = set() if self.expression is None else tolerated(self.expression.source)
        return [name for name in self.columns if name not in exempt]

    def learn(self, table: Table, weights: np.ndarray | None = None) -> np.ndarray:
        """Evaluate on the training rows, and settle the levels and the state of transforms."""
        values, self.suffixes = self._evaluate(table, weights=weights, learning=True)
        if self.expression is not None:
            self.by_row = self._is_by_row(table, values)
        if is_numeric(values) and self.declared is None:
            self.levels = None
            return values
        if self.declared is None:
            check_levels(self.label, values, before=self._before_dropping(table))
        codes, levels = as_levels(values)
        check_size(0, len(levels) - 1, f"The {len(levels):,} levels of {self.label!r}")
        self.levels = [level_name(level) for level in levels]
        if len(set(self.levels)) < len(levels):
            raise ValueError(
                f"Column {self.label!r} holds the same level as a number and as text. "
                "Convert it to one type, for example with astype(str)."
            )
        if self.declared and self.declared.get("levels") is not None:
            present = set(self.levels)
            stated = dict.fromkeys(map(level_name, self.declared["levels"]))
            self.levels = [level for level in stated if level in present]
            return self._codes(values, table, "among the levels given")
        return codes

    def apply(self, table: Table, context: Mapping[str, Any] | None = None) -> np.ndarray:
        """Evaluate on other rows, exactly as on the training rows."""
        by_row = self.by_row
        if by_row:
            values, suffixes = self._evaluate(table, context=context)
            # A rule for outliers, say, may have had nothing to act on in the training rows.
            if self.expression is not None and self.expression.is_opaque() and len(table) > 1:
                by_row = self._is_by_row(table, values, context)
        if not by_row:
            raise ValueError(
                f"The value of {self.label!r} in one row depends on the other rows, so it would "
                "mean something else in new data. Fit again with the term as a column of the "
                "table, or with its statistics written in the formula, as in I(x / x.max()), "
                "where they are remembered."
            )
        if suffixes != self.suffixes:
            raise ValueError(
                f"{self.label!r} gives other columns than it did in fitting. Make its function "
                "return the same columns for any rows."
            )
        if self.levels is None:
            return as_numbers(self.label, values)
        return self._codes(values, table, "seen in fitting")

    def _before_dropping(self, table: Table) -> np.ndarray | None:
        if self.expression is not None or table.positions is None:
            return None
        column = replace(table, positions=None)[self.columns[0]]
        return np.asarray(column[~is_missing(column)], dtype=object)

    def _codes(self, values: Any, table: Table, known: str) -> np.ndarray:
        codes, levels = as_levels(values)
        names = pd.Index([level_name(level) for level in levels], dtype=object)
        places = pd.Index(self.levels, dtype=object).get_indexer(names)
        if (places < 0).any():
            raise ValueError(
                f"Column {self.label!r} has the level {listing(names[places < 0])} in "
                f"{name_rows(table.index[places[codes] < 0])}, which was not {known}: those are "
                f"{listing(self.levels or [])}. Recode or remove those rows."
            )
        return places[codes]

    def _evaluate(
        self,
        table: Table,
        context: Mapping[str, Any] | None = None,
        weights: np.ndarray | None = None,
        learning: bool = False,
    ) -> tuple[Any, list[str]]:
        if self.expression is None:
            values, suffixes = read(self.label, table[self.columns[0]]), [""]
        else:
            try:
                run = self.expression
                result = run.learn(table, weights) if learning else run.apply(table, context)
            except UndefinedRows:
                raise
            except NotPortable as error:
                cure = f"Pass it by name, as in context={{{str(error)!r}: ...}}, or fit"
                raise ValueError(
                    f"The term {self.label!r} uses {str(error)!r}, which a saved fit does not run, "
                    f"as a file must never run code. {'Fit' if str(error)[0] in '.[' else cure} "
                    "again with the term as a column of the table."
                ) from None
            except Exception as error:
                for name in self.columns:  # the likeliest cause has the better message
                    values = read(name, table[name])
                    if not is_numeric(values):
                        check_levels(name, values)
                raise ValueError(f"Could not evaluate {self.label!r}: {error}") from error
            values, suffixes = self._tidy(result, table)
        check_finite(self.label, values, table.index)
        return values, suffixes

    def _tidy(self, result: Any, table: Table) -> tuple[Any, list[str]]:
        """Turn whatever an expression gave into one column, or a matrix of numbers."""
        names = getattr(getattr(result, "__formulaic_metadata__", None), "column_names", None)
        result = getattr(result, "__wrapped__", result)
        if not hasattr(result, "__len__") or isinstance(result, str):
            raise ValueError(f"{self.label!r} must give one value for each row.")
        made = as_table(result, repr(self.label), prefix="")
        if made.labelled and made.index.equals(pd.RangeIndex(len(table))):
            # A fresh index means "by position", unless it could be our own labels, sorted.
            if not table.index.equals(made.index) and made.index.isin(table.index).all():
                raise ValueError(
                    f"{self.label!r} gives a Series with a new index, so the order of its rows is "
                    "unclear. Return an array, or keep the index of the input."
                )
            made = replace(made, labelled=False)
        _, made = pair(replace(table, labelled=True), made, repr(self.label))
        columns = [made[name] for name in made.columns]
        if (missing := np.any([is_missing(column) for column in columns], axis=0)).any():
            raise UndefinedRows(missing)
        columns = [read(self.label, column) for column in columns]
        if len(columns) == 1 and not names and not isinstance(result, Mapping):
            return columns[0], [""]
        if self.declared is not None:
            raise ValueError(f"{self.label!r} must give one column of categories.")
        matrix = np.array([as_numbers(self.label, column) for column in columns], dtype=float).T
        return matrix, [f"[{name}]" for name in names or made.columns]

    def _is_by_row(
        self, table: Table, values: Any, context: Mapping[str, Any] | None = None
    ) -> bool:
        return is_by_row(lambda part: self._evaluate(part, context)[0], table, self.columns, values)
