"""Questions that every partition answers, and those that give a column's moments and quantiles."""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymc_bel._tables.input.table import Table
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.column_summary import ColumnSummary

BINS = 1024  # Each pass narrows the search for a quantile by this factor.

Reader = Callable[[Table], Array]  # Of one column of numbers, in which NaN is passed over.


class Question(NamedTuple):
    """What to ask of each partition's table and weights, and how to merge two answers."""

    ask: Callable[[Table, Array], Any]
    merge: Callable[[Any, Any], Any]


def _present(read: Reader, table: Table, weights: Array) -> tuple[Array, Array]:
    values = read(table)
    return values[~np.isnan(values)], weights[~np.isnan(values)]


def _moments(read: Reader, table: Table, weights: Array) -> ColumnSummary | None:
    values, weights = _present(read, table, weights)
    return ColumnSummary.of(weights, values) if values.size else None


def moments_of(read: Reader) -> Question:
    return Question(partial(_moments, read), ColumnSummary.merge)


def _histograms(read: Reader, ranges: Array, table: Table, weights: Array) -> Array:
    """For each range, return its bins' weights, least values, and greatest values negated."""
    values, weights = _present(read, table, weights)
    found = np.full((len(ranges), 3, BINS), np.inf)
    for (low, high), (totals, least, greatest) in zip(ranges, found, strict=True):
        inside = (low <= values) & (values <= high)
        these = values[inside]
        bins = np.minimum(((these - low) / (high - low) * BINS).astype(int), BINS - 1)
        totals[:] = np.bincount(bins, weights[inside], BINS)
        np.minimum.at(least, bins, these)
        np.minimum.at(greatest, bins, -these)
    return found


def _merge_histograms(left: Array, right: Array) -> Array:
    merged = np.minimum(left, right)
    merged[:, 0] = left[:, 0] + right[:, 0]
    return merged


def quantiles_of(
    read: Reader, moments: ColumnSummary, levels: Any
) -> Generator[Question, Any, Array]:
    """Find `numpy.quantile` exactly, by narrowing a range about each order statistic it needs."""
    places = np.ravel(levels) * (moments.weight - 1)
    if not ((places >= 0) & (places <= moments.weight - 1)).all():
        raise ValueError(f"Quantiles must be between 0 and 1, not {levels!r}.")
    ranks = np.concatenate([np.floor(places), np.ceil(places)])  # Within each one's range.
    ranges = np.tile([moments.low[0], moments.high[0]], (ranks.size, 1))
    while (unsettled := np.flatnonzero(ranges[:, 0] < ranges[:, 1])).size:
        asked, which = np.unique(ranges[unsettled], axis=0, return_inverse=True)
        found = yield Question(partial(_histograms, read, asked), _merge_histograms)
        for j, (totals, least, greatest) in zip(unsettled, found[which.ravel()], strict=True):
            chosen = np.searchsorted(np.cumsum(totals), ranks[j], side="right")
            ranks[j] -= totals[:chosen].sum()
            ranges[j] = least[chosen], -greatest[chosen]
    below, above = ranges[:, 0].reshape(2, -1)
    return (below + (places % 1) * (above - below)).reshape(np.shape(levels))
