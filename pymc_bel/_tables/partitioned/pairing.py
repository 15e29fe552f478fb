"""A Dask table and the vectors that were passed beside it, cut into the same partitions."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.input.lazy import check_computed, is_dask_array, is_dask_frame, is_on_dask
from pymc_bel._tables.input.table import Table, as_table
from pymc_bel._tables.partitioned.passes import Partitions, Runner
from pymc_bel._tables.roles import Tables, is_text, paired


@dataclass(frozen=True, eq=False)
class Collections:
    """``vectors`` maps each role to text, a number, a Dask collection or plain values."""

    table: Any
    vectors: Mapping[str, Any]

    @property
    def beside(self) -> list[str]:
        """The roles whose values come beside the table, one for each row."""
        return [
            role
            for role, given in self.vectors.items()
            if not (given is None or isinstance(given, Real) or _names(given, role))
        ]

    def headings(self) -> tuple[Table, dict[str, Any]]:
        """Return the table and the vectors without any row."""
        empty = {role: _without_rows(self.vectors[role], role) for role in self.beside}
        return as_table(_without_rows(self.table, "X"), "X"), {**self.vectors, **empty}

    def partitions(self, runner: Runner, columns: Collection[str]) -> Partitions:
        """Return parts that are `Tables`. Of a DataFrame, only these columns are read."""
        table, roles = self.table, self.beside
        if is_dask_frame(table) and table.ndim == 2:
            table = table[[name for name in table.columns if str(name) in columns]]
        pieces = [_pieces(table)]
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
        small = {r: v for r, v in self.vectors.items() if v is not None and r not in roles}
        return Partitions.of(runner, pieces).map(_paired, roles, small)


def _names(given: Any, role: str) -> bool:
    return is_text(given) if role == "instruments" else isinstance(given, str)


def _without_rows(data: Any, role: str) -> Any:
    if not is_on_dask(data):
        return _plain(data, role)[:0]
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


def _paired(pieces: tuple[Any, ...], roles: list[str], small: Mapping[str, Any]) -> Tables:
    return paired(as_table(pieces[0], "X"), {**dict(zip(roles, pieces[1:], strict=True)), **small})
