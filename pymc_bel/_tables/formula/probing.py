"""Whether a term's value in a row depends on the other rows, found by trying."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.formula.expressions import UndefinedRows
from pymc_bel._tables.input.table import Table
from pymc_bel._tables.input.values import is_numeric, read


def is_by_row(
    evaluate: Callable[[Table], Any], table: Table, columns: list[str], values: Any
) -> bool:
    """Evaluate on parts of the table: ranks give other values there, and logarithms not."""
    values = np.asarray(values)
    inputs = [read(name, table[name]) for name in columns]
    slack = 1e-12 * np.ptp(values) if values.dtype.kind == "f" else 0.0
    for rows in _parts(len(table), [*values.reshape(len(table), -1).T[:3], *inputs]):
        try:
            again = np.asarray(evaluate(table.take(rows)))
        except (ValueError, UndefinedRows):
            return False
        first = values[rows]
        if first.shape != again.shape:
            return False
        if first.dtype.kind == again.dtype.kind == "f":
            if np.abs(first - again).max() > 1e-9 * np.abs(first).max() + slack:
                return False
        elif (first != again).any():
            return False
    return True


def _parts(n: int, columns: list[Any]) -> Iterator[np.ndarray]:
    """Yield single rows, where a threshold or a clip would show, and runs of rows."""
    singles = {0, n - 1}
    for column in columns:
        missing = np.asarray(pd.isna(column))
        singles.update(np.flatnonzero(missing)[:2].tolist())
        if not is_numeric(column):
            singles.update(np.unique(pd.factorize(column)[0], return_index=True)[1][:8].tolist())
        elif not missing.all():
            singles.update([int(np.nanargmin(column)), int(np.nanargmax(column))])
    yield from (np.array([row]) for row in sorted(singles))
    yield np.arange(n // 2, min(n, n // 2 + 2_000))
    yield np.arange(0, n, max(3, n // 2_000))
