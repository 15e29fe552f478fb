"""A table that is given for an average, with its weights and offset read as the fit read them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bel._results.fitted_rows import FittedRows
from pymc_bel._tables import Design
from pymc_bel._tables.input.table import Table, as_vector
from pymc_bel._tables.input.values import is_missing, level_name
from pymc_bel._utils.arguments import as_floats, check_finite
from pymc_bel._utils.arrays import Array

COMPARED = 200  # Rows that must have the fitted values, for a table to be taken as the fitted one.


class GivenRows(NamedTuple):
    rows: pd.DataFrame
    weights: Array | None
    offset: Array | None
    places: np.ndarray | None  # Among the fitted rows, if these are some of them.


def read_vector(table: Table, values: Any, role: str, used: Any = slice(None)) -> Array:
    """Read a column's name, a value for each row, or one number for all; keep the rows ``used``."""
    if isinstance(values, int | float | np.number):
        values = np.full(len(table), values)
    vector = as_vector(table, values, role)[1]
    numbers = as_floats(vector[next(iter(vector.columns))][used], role)
    check_finite(numbers, role)
    return numbers


def read_rows(
    design: Design, fitted: FittedRows | None, table: Table, weights: Any, offset: Any
) -> GivenRows:
    """Where ``weights`` or ``offset`` is None, read the columns that the fit was given by name.

    What it was given as values is found again if the table's rows are fitted ones.
    """
    single = [name for name in table.columns if name not in table.repeated]
    rows, encoder = (
        pd.DataFrame({name: table[name] for name in single}, table.index),
        design.encoder,
    )
    named = encoder.weights if weights is None and set(encoder.weights) <= set(single) else []
    offset = encoder.offset if offset is None and isinstance(encoder.offset, str) else offset
    own_weights = weights is None and design.weights is not None and not encoder.weights
    own_offset = offset is None and design.offset is not None

    used, places = np.arange(len(rows)), None if fitted is None else _places(fitted.table, rows)
    if places is not None and (places < 0).any():  # The fit left some rows out.
        read = [*encoder.columns, *named, *(design.absorbed.columns if design.absorbed else ())]
        read += [offset] if isinstance(offset, str) else []
        gaps = any(is_missing(table[name])[places < 0].any() for name in read)
        if own_weights or own_offset or (gaps and design.dropped):
            used = np.flatnonzero(places >= 0)
        places = places[used] if used.size < len(rows) else None

    shares, shift = (
        None if values is None else read_vector(table, values, role, used)
        for values, role in [(weights, "weights"), (offset, "offset")]
    )
    if named:
        shares = np.prod([read_vector(table, name, "weights", used) for name in named], axis=0)
    if fitted is not None and places is not None:
        shares = fitted.weights[places] if own_weights and fitted.weights is not None else shares
        shift = fitted.offset[places] if own_offset and fitted.offset is not None else shift
    return GivenRows(rows.iloc[used], shares, shift, places)


def _places(fitted: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray | None:
    """Find rows among the fitted ones, or -1; None unless one table holds all of the other."""
    if fitted.index.equals(rows.index):
        places = np.arange(len(rows))
    elif fitted.index.is_unique and fitted.index.nlevels == rows.index.nlevels:
        places = fitted.index.get_indexer(rows.index)
    else:
        return None
    found = np.flatnonzero(places >= 0)
    if found.size < max(min(len(rows), len(fitted)), 2):
        return None
    found = found[:: found.size // COMPARED + 1]
    for name in fitted.columns.intersection(rows.columns):
        pairs = zip(fitted[name].iloc[places[found]], rows[name].iloc[found], strict=True)
        if not all(_same(*pair) for pair in pairs):
            return None
    return places


def _same(first: Any, second: Any) -> bool:
    if pd.isna(first) or pd.isna(second):
        return bool(pd.isna(first) and pd.isna(second))
    return bool(first == second) or level_name(first) == level_name(second)
