"""A Dask DataFrame as plain pandas frames, for moments that read the rows themselves."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bel._tables.input.table import name_rows
from pymc_bel._tables.input.values import is_missing
from pymc_bel._tables.partitioned.clusters import as_numbers, check_whole
from pymc_bel._tables.partitioned.pairing import Collections, tables_of
from pymc_bel._tables.partitioned.passes import Partitions, Runner
from pymc_bel._tables.partitioned.rowless import Extent
from pymc_bel._tables.partitioned.steadiness import check_steady
from pymc_bel._tables.roles import as_they_stand, paired
from pymc_bel._tables.row_filter import MAIN, Source
from pymc_bel._tables.units import read_clusters
from pymc_bel._tables.weighting import read_weights
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.column_summary import ColumnSummary
from pymc_bel._utils.parts import add


class Frame(NamedTuple):
    """One partition's rows of positive weight. Its vectors mean what they do in a `Design`."""

    data: pd.DataFrame
    weights: Array | None
    groups: np.ndarray | None
    group_labels: pd.Index | None


def frames(
    runner: Runner, data: Any, *, groups: Any = None, weights: Any = None
) -> tuple[Partitions, Extent]:
    """Return a `Frame` for each partition, kept on a cluster, and the extent of all.

    ``groups`` and ``weights`` are names of columns, collections or plain values.
    """
    given = {"groups": groups, "weights": weights}
    collections = Collections(data, {role: v for role, v in given.items() if v is not None})
    headings = paired(*collections.headings())  # A wrong name shows before any row is read.
    source = collections.partitions(runner).map(_frame)
    parts = source.kept()
    if (sizes := parts.reduce(add, _extent)) is None:
        raise ValueError("The table has no rows, or none with a weight above zero.")
    check_steady(source, _summary, collections.several)
    extent = Extent(*sizes)
    if groups is not None:
        check_whole(parts, extent.clusters, *headings["groups"].columns)
    return parts, extent


def _frame(given: dict[str, Any]) -> Frame | None:
    data = given[MAIN]
    tables = tables_of(given)
    sources = {r: Source(t, as_they_stand(list(t.columns))) for r, t in tables.items() if r != MAIN}
    weights: Any = None
    for role in (role for role in ("weights", "groups") if role in sources):
        table, (name,) = sources[role].table, sources[role].columns
        if (gaps := is_missing(table[name])).any():
            raise ValueError(
                f"{role}={name!r} has missing values (NaN) in {name_rows(table.index[gaps])}. "
                "Fill them in, or leave out those rows."
            )
        if role == "weights" and len(data) and not (weights := read_weights(sources, role)).all():
            kept = np.flatnonzero(weights)
            data, weights = data.iloc[kept], weights[kept]
            for source in sources.values():
                source.table = source.table.take(kept)
    clusters = read_clusters(sources["groups"]) if "groups" in sources else (None, None)
    return Frame(data, weights, *clusters) if len(data) else None


def _extent(frame: Frame) -> Extent:
    weight = len(frame.data) if frame.weights is None else int(frame.weights.sum())
    clusters = 0 if frame.group_labels is None else len(frame.group_labels)
    return Extent(len(frame.data), weight, clusters)


def _summary(frame: Frame) -> ColumnSummary:
    """Summarise the weights, the clusters and the columns of numbers, whatever they hold."""
    size = len(frame.data)
    columns = [np.ones(size) if frame.weights is None else frame.weights]
    for _, column in pd.DataFrame(frame.data).items():
        if column.dtype.kind in "biuf":
            values = column.to_numpy(float, na_value=np.nan)
            columns.append(np.arcsinh(np.nan_to_num(values, posinf=0.0, neginf=0.0)))
    if frame.groups is not None:
        columns.append(as_numbers(frame.group_labels)[frame.groups])
    return ColumnSummary.of(np.ones(size), *columns)
