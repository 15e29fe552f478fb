"""A Dask table and the vectors that were passed beside it, cut into the same partitions."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.input.lazy import check_computed, is_dask_array, is_dask_frame, is_on_dask
from pymc_bel._tables.input.table import Table, as_table, as_vector
from pymc_bel._tables.partitioned.passes import Partitions, Runner

MAIN = "X"  # The role of the table itself, beside those of the vectors.
Tables = dict[str, Table]


@dataclass(frozen=True, eq=False)
class Collections:
    """``vectors`` maps each role to the name of a column, a Dask collection or plain values."""

    table: Any
    vectors: Mapping[str, Any]

    @property
    def names(self) -> dict[str, str]:
        """The roles that were given by the name of a column."""
        return {
            role: str(given)
            for role, given in self.vectors.items()
            if isinstance(given, str | int | np.integer)
        }

    def headings(self) -> Tables:
        """Return the tables without any row."""
        table = as_table(_without_rows(self.table, "X"), "X")
        tables = {MAIN: table}
        for role, given in self.vectors.items():
            if role not in self.names:
                given = _without_rows(given, role) if is_on_dask(given) else _plain(given, role)[:0]
            tables[role] = as_vector(table, given, role)[1]
        return tables

    def partitions(self, runner: Runner, columns: Collection[str]) -> Partitions:
        """Return parts that are `Tables`. Of a DataFrame, only these columns are read."""
        table = self.table
        if is_dask_frame(table) and table.ndim == 2:
            wanted = {*columns, *self.names.values()}
            table = table[[name for name in table.columns if str(name) in wanted]]
        pieces, roles = [_pieces(table)], [role for role in self.vectors if role not in self.names]
        lengths = None
        for role in roles:
            given = self.vectors[role]
            if not (is_dask_frame(given) or (is_dask_array(given) and np.isnan(given.shape[0]))):
                lengths = lengths or _lengths(runner, table, pieces[0])
                given = _cut(given, lengths, role)
            pieces.append(_pieces(given))
            if len(pieces[-1]) != len(pieces[0]):
                raise ValueError(
                    f"{role} has {len(pieces[-1])} partitions but the table has {len(pieces[0])}. "
                    "Make it a column of the table, and pass its name."
                )
        return Partitions.of(runner, pieces).map(_paired, roles, self.names)


def _without_rows(data: Any, role: str) -> Any:
    if is_dask_frame(data) and data.ndim:
        return data._meta.reset_index(drop=True)
    if not is_dask_array(data) or data.ndim not in (1, 2) or np.isnan(data.shape[1:]).any():
        raise ValueError(
            f"{role} must be a Dask DataFrame or Series, or a Dask array of one or two dimensions "
            "with a known number of columns."
        )
    return np.empty((0, *data.shape[1:]), data.dtype)


def _plain(values: Any, role: str) -> np.ndarray:
    if isinstance(values, pd.Series | pd.DataFrame):
        raise TypeError(
            f"{role} has an index, which cannot be matched with the rows of a Dask collection. "
            "Make it a column of the table; or, if the rows are in the same order, pass the "
            "values alone with .to_numpy()."
        )
    check_computed(values, role)
    return np.atleast_1d(values)


def _pieces(data: Any) -> list[Any]:
    if is_dask_frame(data):
        return list(data.to_delayed())
    whole_rows = data if data.numblocks[1:] in ((), (1,)) else data.rechunk({1: -1})
    return list(whole_rows.to_delayed().ravel())


def _length(pieces: tuple[Any]) -> tuple[int, ...]:
    return (len(pieces[0]),)


def _lengths(runner: Runner, table: Any, pieces: list[Any]) -> tuple[int, ...]:
    if is_dask_array(table) and not np.isnan(table.shape[0]):
        return table.chunks[0]
    return Partitions.of(runner, [pieces]).reduce(add, _length)


def _cut(values: Any, lengths: tuple[int, ...], role: str) -> Any:
    import dask.array as da

    values = values if is_on_dask(values) else _plain(values, role)
    if len(values) != sum(lengths):
        raise ValueError(
            f"{role} has {len(values):,} rows but the table has {sum(lengths):,}. "
            "Give one value for each row."
        )
    chunks = (lengths, *values.shape[1:])
    return values.rechunk(chunks) if is_on_dask(values) else da.from_array(values, chunks)


def _paired(pieces: tuple[Any, ...], roles: list[str], names: Mapping[str, str]) -> Tables:
    table, vectors = as_table(pieces[0], "X"), {}
    for role, given in [*zip(roles, pieces[1:], strict=True), *names.items()]:
        table, vectors[role] = as_vector(table, given, role)
    return {MAIN: table, **vectors}
