"""The design of a user's own moments: their units, and the rows that can be used."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._moments.call import Call
from pymc_bel._moments.parameters import Parameters
from pymc_bel._tables.bare import bare_design
from pymc_bel._tables.design import Design
from pymc_bel._tables.input.lazy import check_computed
from pymc_bel._tables.input.table import Table, as_table, name_rows
from pymc_bel._tables.own import Own
from pymc_bel._tables.roles import is_text
from pymc_bel._utils.arrays import Array


def table_of(data: Any) -> Table | None:
    """Return the columns that keywords may name; None if ``data`` has no rows that can be told."""
    if isinstance(data, Mapping):
        lengths = {len(x) for x in data.values() if np.ndim(x)}
        if len(lengths) != 1:
            return None
        columns = {name: x for name, x in data.items() if np.ndim(x) == 1}
        return as_table(columns, "data") if columns else Table({}, pd.RangeIndex(*lengths))
    check_computed(data, "data")
    if isinstance(data, np.ndarray) and data.ndim and not data.dtype.names:
        return Table({}, pd.RangeIndex(len(data)))
    return as_table(data, "data") if hasattr(data, "shape") and len(data.shape) else None


def check_start(G: Array, rows: pd.Index, droppable: bool) -> None:
    if (bad := ~np.isfinite(G)).any():
        (row, column), cure = (
            np.argwhere(bad)[0],
            'pass missing="drop"' if droppable else "drop those rows",
        )
        raise ValueError(
            f"At the start, column {column} of the moments (counting from 0) has {G[row, column]} "
            f"in {name_rows(rows[bad[:, column]])}. Start where the parameters are in range. If "
            f"the data have missing values, {cure}."
        )


def with_own(design: Design, own: Own) -> Design:
    return replace(design, own=own, names=own.parameters.names, terms=own.parameters.terms)


def from_function(
    function: Callable[..., Any],
    parameters: Parameters,
    start: Array,
    data: Any,
    *,
    missing: str = "raise",
    **given: Any,
) -> Design:
    table = table_of(data)
    for role, value in given.items() if table is None else ():
        named = isinstance(value, str) or (isinstance(value, list) and len(value) == 2)
        if role != "block_length" and named and is_text(value):
            raise ValueError(f"{role}={value!r} names a column, but data= gives no table.")
    call, G = Call.first(function, parameters, data, None if table is None else len(table), start)
    if missing == "drop":  # A row that is NaN wherever the parameters are has a missing value.
        nearby = replace(call, errors=[])(start + 0.1 * np.cos(np.arange(start.size)))
        given["moments"] = np.where((np.isnan(G) & np.isnan(nearby)).any(axis=1), np.nan, 0.0)
    design, kept = bare_design(table or Table({}, pd.RangeIndex(len(G))), given, missing)
    check_start(G if kept.size == len(G) else G[kept], design.rows, missing != "drop")
    return with_own(design, replace(Own.whole(call, start, G.shape), positions=kept))
