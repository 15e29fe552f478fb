"""Containers of any kind seen as named columns, and vectors paired with their rows."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.input.lazy import check_computed
from pymc_bel._tables.input.limits import FEW_LEVELS, MAX_CELLS, check_size


@dataclass(frozen=True)
class Table:
    """Columns as the user stored them. Nothing is copied or converted until it is asked for."""

    columns: dict[str, Any]
    index: pd.Index
    named: bool = True  # the column names are the user's, not ours
    labelled: bool = False  # likewise the row labels
    borrowed: bool = False  # the row labels are those of a vector that came with the table
    repeated: frozenset[str] = field(default_factory=frozenset)
    positions: np.ndarray | None = None  # the stored rows that are in use; None for all

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, name: str) -> Any:
        """Return one column, as a NumPy or pandas array."""
        self.require([name])
        column = _as_array(self.columns[name])
        return column if self.positions is None else column[self.positions]

    def require(self, names: Iterable[str]) -> None:
        """Refuse names that do not pick out exactly one column."""
        absent = []
        for name in names:
            if name in self.repeated:
                raise ValueError(
                    f"The table has several columns named {name!r}. Rename or drop all but one."
                )
            if name not in self.columns:
                absent.append(name)
        if indexed := [name for name in absent if name in self.index.names]:
            raise ValueError(
                f"The table has no column {listing(indexed)}, only an index of that name. Pass "
                "data.reset_index() instead."
            )
        if absent:
            close = get_close_matches(absent[0], self.columns, n=1)
            misread = len(self.columns) == 1 or any("Unnamed: " in name for name in self.columns)
            raise ValueError(
                f"The table has no column {listing(absent)}. Add it, or mend the name. "
                + (f"Did you mean {close[0]!r}? " if close else "")
                + f"Its columns are {listing(self.columns, 12)}."
                + (" If it came from a file, check sep= and header=." if misread else "")
            )

    def take(self, rows: np.ndarray) -> "Table":
        """Keep the rows at these positions."""
        positions = rows if self.positions is None else self.positions[rows]
        return replace(self, index=self.index[rows], positions=positions)


def listing(items: Iterable[Any], most: int = 6) -> str:
    """Quote the first few items, for a message."""
    items = list(items)
    text = ", ".join(
        repr(item.item() if isinstance(item, np.generic) else item) for item in items[:most]
    )
    return text + (f" and {len(items) - most:,} more" if len(items) > most else "")


def name_rows(labels: pd.Index) -> str:
    """Point at rows by their labels, for a message."""
    more = f" and {len(labels) - 3:,} more" if len(labels) > 3 else ""
    return f"row{'s' if len(labels) > 1 else ''} {listing(labels[:3])}{more}"


def as_table(data: Any, role: str, prefix: str = "x") -> Table:
    """View a data frame, array, list or dict as a table; unnamed columns get `prefix`0, ..."""
    if isinstance(data, Table):
        return data
    if data is None or isinstance(data, str | bytes | PathLike):
        raise TypeError(
            f"{role} must be a table or an array, not {data!r}. "
            "Read a file first, for example with pandas.read_csv."
        )
    check_computed(data, role)
    if hasattr(data, "toarray"):
        raise TypeError(f"{role} is a sparse matrix. Pass {role}.toarray().")
    if type(data).__module__.startswith("xarray"):
        data = data.to_pandas()
    if isinstance(data, pd.Series):
        name = f"{prefix}0" if data.name is None else str(data.name)
        return Table({name: data}, data.index, named=data.name is not None, labelled=True)
    if isinstance(data, list | tuple) and data and isinstance(data[0], Mapping | pd.Series):
        data = pd.DataFrame(list(data))
    if isinstance(data, pd.DataFrame):
        return _named(_columns_of(data), data.index, labelled=True)
    if isinstance(data, Mapping):
        return _from_mapping(data, role)
    if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
        return Table({f"{prefix}0": data}, pd.RangeIndex(len(data)), named=False)
    if not isinstance(data, np.ndarray | list | tuple):
        import narwhals as nw

        frame = nw.from_native(data, pass_through=True, allow_series=True)
        if isinstance(frame, nw.LazyFrame):
            raise TypeError(f"{role} is a lazy frame. Collect it first.")
        if isinstance(frame, nw.Series):
            columns = {frame.name or f"{prefix}0": frame}
            return Table(columns, pd.RangeIndex(len(frame)), named=bool(frame.name))
        if isinstance(frame, nw.DataFrame):
            return _named([(c.name, c) for c in frame.iter_columns()], pd.RangeIndex(len(frame)))
    return _from_array(data, role, prefix)


def pair(table: Table, other: Table, role: str) -> tuple[Table, Table]:
    """Put the rows of `other` in the order of `table`: by label if both have labels.

    A table without labels adopts those of `other`, so that later vectors are held to them.
    """
    if len(other) != len(table):
        raise ValueError(
            f"{role} has {len(other):,} rows but the table has {len(table):,}. "
            "Give one value for each row."
        )
    if other.labelled and not (table.labelled or table.borrowed):
        return replace(table, index=other.index, borrowed=True), other
    if other.labelled and not other.index.equals(table.index):
        unique = table.labelled and table.index.is_unique and other.index.is_unique
        order = other.index.get_indexer(table.index) if unique else None
        if order is None or (order < 0).any():
            raise ValueError(
                f"The index of {role} differs from that of the other data, and their rows cannot "
                "be matched one to one by label. Give them the same index or, if the rows are "
                "already in the same order, pass the values alone with .to_numpy()."
            )
        other = other.take(order)
    return table, replace(other, index=table.index)


def as_vector(table: Table, values: Any, role: str) -> tuple[Table, Table]:
    """Pair a vector with `table`, or look up a column name; the result has one column."""
    if names := _several_names(table, values):
        raise ValueError(
            f"{role} takes one column, by its bare name, as in {role}={names[0]!r}."
            + (
                f" For two ways of clustering, give the list {names[:2]}."
                if role == "groups"
                else ""
            )
        )
    if isinstance(values, str | int | np.integer):
        name = str(values)
        table.require([name])
        return table, replace(table, columns={name: table.columns[name]}, named=True)
    other = as_table(values, role)
    if len(other.columns) != 1 or other.repeated:
        raise ValueError(f"{role} must be one column, but it has several. Pick one.")
    if not other.named:
        other = replace(other, columns={role: next(iter(other.columns.values()))})
    return pair(table, other, role)


def _several_names(table: Table, values: Any) -> list[str]:
    """Recognise ``["firm", "year"]`` and ``"~firm + year"``, given where one column is wanted."""
    if isinstance(values, str) and values not in table.columns:
        values = [name.strip() for name in values.strip().removeprefix("~").split("+")]
    elif not isinstance(values, list | tuple) or len(values) == len(table):
        return []
    return list(values) if all(isinstance(v, str) and v in table.columns for v in values) else []


def _columns_of(data: pd.DataFrame) -> list[tuple[Any, Any]]:
    """Give back as numbers the measurements that `pandas.read_spss` made categorical.

    A label on a code for "missing" is enough for that, though no value then shows it.
    """
    labels, items = data.attrs.get("variable_value_labels"), []
    for name, column in data.items():
        if isinstance(labels, dict) and name in labels and column.dtype == "category":
            levels = column.cat.categories
            if levels.dtype.kind == "f" and len(levels) > FEW_LEVELS:
                column = column.astype(float)
        items.append((name, column))
    return items


def _named(items: list[tuple[Any, Any]], index: pd.Index, labelled: bool = False) -> Table:
    counts = Counter(str(name) for name, _ in items)
    repeated = frozenset(name for name, count in counts.items() if count > 1)
    return Table(
        {str(name): column for name, column in items}, index, True, labelled, repeated=repeated
    )


def _from_mapping(data: Mapping[Any, Any], role: str) -> Table:
    if all(pd.api.types.is_scalar(value) for value in data.values()):
        data = {name: [value] for name, value in data.items()}
    if not data:
        raise ValueError(f"{role} has no columns.")
    first = next((v for v in data.values() if isinstance(v, pd.Series)), next(iter(data.values())))
    rows, items = as_table(first, f"Each column of {role}"), []
    for name, values in data.items():
        if pd.api.types.is_scalar(values):
            raise ValueError(f"Column {name!r} is a single value. Give one value for each row.")
        _, column = as_vector(rows, values, f"Column {name!r}")
        items.append((name, column[next(iter(column.columns))]))
    return _named(items, rows.index, rows.labelled)


def _from_array(data: Any, role: str, prefix: str) -> Table:
    try:
        array = data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {role} differ in length. Make them equal.") from error
    if array.dtype.kind in "US" and not isinstance(data, np.ndarray):
        array = np.array(data, dtype=object)  # or one word would turn every number into text
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{role} must have one or two dimensions, but this {type(data).__name__} has shape "
            f"{array.shape}. Give one row for each observation."
        )
    index = pd.RangeIndex(len(array))
    if array.dtype.names and array.ndim == 1:
        return _named([(name, array[name]) for name in array.dtype.names], index)
    array = array[:, None] if array.ndim == 1 else array
    if array.size > MAX_CELLS or array.shape[1] > 100_000:  # too many even to name
        check_size(len(array), array.shape[1], role)
    return Table({f"{prefix}{j}": column for j, column in enumerate(array.T)}, index, named=False)


def _as_array(column: Any) -> Any:
    if isinstance(column, pd.MultiIndex):
        return column.to_numpy()
    if isinstance(column, pd.Series | pd.Index):
        return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    if isinstance(column, np.ma.MaskedArray):
        return np.ma.filled(column.astype(float if column.dtype.kind in "iuf" else object), np.nan)
    nw = sys.modules.get("narwhals")
    if nw is not None and isinstance(column, nw.Series):
        if column.dtype == nw.Enum:
            return pd.Categorical(column.to_list(), categories=list(column.dtype.categories))
        if column.dtype == nw.Categorical:
            return pd.Categorical(column.to_list())
        if column.dtype.is_float() or (column.dtype.is_integer() and not column.null_count()):
            return column.to_numpy()
        return np.fromiter(column.to_list(), dtype=object, count=len(column))
    return column
