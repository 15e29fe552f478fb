"""The columns that a formula read, where the model matrix does not hold them as they were."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bel._tables.input.table import Table
from pymc_bel._tables.input.values import is_numeric, read


@dataclass(frozen=True, eq=False)
class Column:
    """A copy of one column: numbers, or positions among ``levels`` with -1 for a gap."""

    values: np.ndarray
    levels: pd.Index | None = None
    ordered: bool | None = None  # None unless the user declared the column categorical.

    @classmethod
    def of(cls, column: np.ndarray | pd.Categorical) -> Self:
        if isinstance(column, pd.Categorical):
            return cls(column.codes.copy(), column.categories, bool(column.ordered))
        if is_numeric(column):
            return cls(column.copy())
        codes, levels = pd.factorize(column)
        return cls(codes.astype(np.int32), pd.Index(levels, dtype=object))

    def column(self) -> Any:
        if self.levels is None:
            return self.values
        column = pd.Categorical.from_codes(self.values, self.levels, bool(self.ordered))
        return np.asarray(column, dtype=object) if self.ordered is None else column


def copy_sources(table: Table, names: Iterable[str]) -> dict[str, Column]:
    """Copy these columns, less any that hold neither numbers nor categories, such as dates."""
    found = {}
    for name in names:
        try:
            found[name] = Column.of(read(name, table[name]))
        except (TypeError, ValueError):
            continue
    return found
