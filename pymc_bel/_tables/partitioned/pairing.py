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
from pymc_bel._tables.row_filter import MAIN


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

    @property
    def several(self) -> bool:
        """Whether a row's values come from more than the table."""
        return bool(self.beside)

    def headings(self) -> tuple[Table, dict[str, Any]]:
        """Return the table and the vectors without any row."""
        empty = {role: _without_rows(self.vectors[role], role) for role in self.beside}
        return as_table(_without_rows(self.table, "X"), "X"), {**self.vectors, **empty}

    def partitions(self, runner: Runner, columns: Collection[str] | None = None) -> Partitions:
        """Return parts that map each role to its value. Of a DataFrame, ``columns`` are read."""
        table = self.table
        if columns is not None and is_dask_frame(table) and table.ndim == 2:
            table = table[[name for name in table.columns if str(name) in columns]]
        given = {MAIN: table} | {role: self.vectors[role] for role in self.beside}
        by_place = [role for role in self.beside if not _is_cut_alike(given[role], table, role)]
        if by_place:
            lengths = _lengths(runner, table)
            given |= {role: _cut(given[role], lengths, role) for role in by_place}
        small = {r: v for r, v in self.vectors.items() if v is not None and r not in given}
        return _together(runner, given, small, not self.several)


def tables_of(part: Mapping[str, Any]) -> Tables:
    """Pair the rows in one of `Collections.partitions`."""
    return paired(as_table(part[MAIN], "X"), {r: v for r, v in part.items() if r != MAIN})


def _names(given: Any, role: str) -> bool:
    return is_text(given) if role == "instruments" else isinstance(given, str)


def _without_rows(data: Any, role: str) -> Any:
    if not is_on_dask(data):
        return _plain(data, role)[:0]
    if is_dask_frame(data) and data.ndim:
        empty = data._meta
        return empty if isinstance(empty, pd.Index) else empty.reset_index(drop=True)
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


def _count(data: Any) -> int:
    return data.npartitions if is_dask_frame(data) else data.numblocks[0]


def _is_cut_alike(values: Any, table: Any, role: str) -> bool:
    """Frames are paired partition by partition, and so are arrays of unknown length if they can."""
    if is_dask_frame(values) and is_dask_frame(table) and _count(values) != _count(table):
        raise ValueError(
            f"{role} has {_count(values)} partitions but the table has {_count(table)}. "
            "Make it a column of the table, and pass its name."
        )
    unknown = is_dask_frame(values) or (is_dask_array(values) and np.isnan(values.shape[0]))
    return unknown and _count(values) == _count(table)


def _together(
    runner: Runner, given: Mapping[str, Any], small: Mapping[str, Any], alone: bool
) -> Partitions:
    """Put the collections into one graph, in which a step that they share runs once.

    Optimised one by one, each would get a copy of that step, which may order its rows differently.
    """
    import dask

    frames = {role: data for role, data in given.items() if is_dask_frame(data)}
    arrays = {role: data for role, data in given.items() if role not in frames}
    pieces = []
    if frames:
        first, *others = frames.values()
        settings = {"meta": first._meta, "enforce_metadata": False, "align_dataframes": False}
        # Tuning merges the files of a narrow selection, and so would cut each frame differently.
        with dask.config.set({} if alone else {"optimization.tune.active": False}):
            pieces.append(first.map_partitions(_as_tuple, *others, **settings).to_delayed())
    for data in arrays.values():
        whole_rows = data if data.numblocks[1:] in ((), (1,)) else data.rechunk({1: -1})
        pieces.append(list(whole_rows.to_delayed(optimize_graph=alone).ravel()))
    return Partitions.of(runner, pieces).map(_by_role, [*frames, *arrays], bool(frames), small)


def _as_tuple(*frames: Any) -> tuple[Any, ...]:
    return frames


def _by_role(pieces: Any, roles: list[str], nested: bool, small: Mapping[str, Any]) -> Any:
    values = (*pieces[0], *pieces[1:]) if nested else pieces
    return {**dict(zip(roles, values, strict=True)), **small}


def _length(part: Mapping[str, Any]) -> tuple[int, ...]:
    return (len(part[MAIN]),)


def _lengths(runner: Runner, table: Any) -> tuple[int, ...]:
    if is_dask_array(table) and not np.isnan(table.shape[0]):
        return table.chunks[0]
    return _together(runner, {MAIN: table}, {}, alone=False).reduce(add, _length)


def _cut(values: Any, lengths: tuple[int, ...], role: str) -> Any:
    import dask.array as da

    values = values if is_on_dask(values) else _plain(values, role)
    if is_dask_frame(values):
        values = values.to_dask_array()
    if np.isnan(values.shape[0]):
        values = values.copy().compute_chunk_sizes()
    if len(values) != sum(lengths):
        raise ValueError(
            f"{role} has {len(values):,} rows but the table has {sum(lengths):,}. "
            "Give one value for each row."
        )
    chunks = (lengths, *values.shape[1:])
    return values.rechunk(chunks) if is_on_dask(values) else da.from_array(values, chunks)
