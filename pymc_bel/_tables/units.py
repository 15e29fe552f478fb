"""Which rows belong together: clusters, a survey's strata and primary units, and times."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.design import Design
from pymc_bel._tables.input.levels import merge_labels, read_labels
from pymc_bel._tables.input.values import is_missing
from pymc_bel._tables.row_filter import Source
from pymc_bel._units.series import read_periods
from pymc_bel._utils.arrays import Array


def _column(source: Source) -> Any:
    return source.table[source.columns[0]]


def read_clusters(source: Source) -> tuple[np.ndarray, pd.Index]:
    codes, labels = read_labels(source.columns[0], _column(source))
    return codes, pd.Index(labels, name=source.columns[0], tupleize_cols=False)


def cluster_fields(ways: Iterable[tuple[np.ndarray, pd.Index]]) -> dict[str, Any]:
    """Return the fields of a `Design` for the codes and labels of up to two ways of clustering."""
    ordered = sorted(ways, key=lambda way: (len(way[1]), str(way[1].name)))
    names = ("groups", "group_labels", "crossed", "crossed_labels")
    return dict(zip(names, (item for way in ordered for item in way), strict=False))


def read_units(vectors: Mapping[str, Source]) -> dict[str, Any]:
    """Return the fields of a `Design` that ``groups=`` and ``time=`` give."""
    fields: dict[str, Any] = {}
    if "groups" in vectors:
        ways = [read_clusters(vectors[role]) for role in ("groups", "crossed") if role in vectors]
        fields |= cluster_fields(ways)
    if "time" in vectors:
        fields["periods"] = read_periods(_column(vectors["time"]), "time")
    return fields


def primary_units(vectors: Mapping[str, Source]) -> Array | None:
    """Count a survey's primary units in each stratum, before any row is dropped.

    The result goes by the first vector's stored rows, so that those left can be looked up.
    """
    if vectors.keys().isdisjoint(["strata", "sampling_weights"]):
        return None
    positions = _stored_rows(vectors)
    size = positions.size
    codes = {"strata": np.zeros(size, np.int64), "groups": np.arange(size)}
    known = np.ones(size, bool)
    for role in codes.keys() & vectors.keys():
        codes[role] = merge_labels(_column(vectors[role]))[0]
        known &= ~is_missing(_column(vectors[role]))
    pairs = pd.unique((codes["strata"] * size + codes["groups"])[known])
    drawn = np.zeros(positions.max(initial=0) + 1)
    drawn[positions] = np.bincount(pairs // size, minlength=size)[codes["strata"]]
    return drawn


def _stored_rows(vectors: Mapping[str, Source]) -> np.ndarray:
    table = next(iter(vectors.values())).table
    return np.arange(len(table)) if table.positions is None else table.positions


def as_survey(design: Design, vectors: Mapping[str, Source], counted: Array) -> Design:
    """Nest the primary units in the strata, so that their labels may start afresh in each."""
    strata = np.zeros(len(design.X), np.int64)
    if "strata" in vectors:
        strata, names = read_clusters(vectors["strata"])
    assert design.groups is not None and design.group_labels is not None
    size = len(design.group_labels)
    groups, pairs = pd.factorize(strata * size + design.groups)
    labels = design.group_labels[pairs % size]
    if len(pairs) > size:
        labels = pd.MultiIndex.from_arrays([names[pairs // size], labels])
    if design.absorbed is not None and design.absorbed.clustered:  # They are not in the vectors.
        drawn = np.bincount(pairs // size)[strata].astype(float)
    else:
        drawn = counted[_stored_rows(vectors)]
    if "strata" in vectors and (alone := np.mean(drawn[np.unique(strata, True)[1]] == 1)) > 0.5:
        raise ValueError(
            f"{alone:.0%} of the strata have one primary unit, and variances come from comparing "
            "the units of a stratum. Check that strata= and groups= are not swapped, or merge "
            "similar strata."
        )
    return replace(design, groups=groups, group_labels=labels, strata=strata, drawn=drawn)


def with_units(design: Design, vectors: Mapping[str, Source], counted: Array | None) -> Design:
    """Complete a design's groups; ``counted`` is from `primary_units`.

    Weights that only scale a row make each row a group.
    """
    scaled = counted is not None or "trials" in vectors
    if design.groups is None and design.periods is None and scaled:
        design = replace(design, groups=np.arange(len(design.X)), group_labels=design.rows)
    return design if counted is None else as_survey(design, vectors, counted)


def keep_rows(design: Design, kept: np.ndarray) -> Design:
    """Keep these rows, with no gaps in the periods."""
    if kept.size == len(design.X):
        return design
    design = design.take(kept)
    if design.periods is None:
        return design
    return replace(design, periods=np.unique(design.periods, return_inverse=True)[1])


def in_blocks(design: Design, length: int) -> Design:
    """Take blocks of so many periods for the groups."""
    assert design.periods is not None
    groups = design.periods // length
    labels = pd.RangeIndex(groups.max() + 1, name="block")
    return replace(design, groups=groups, group_labels=labels, block_length=length)
