"""Whether collections give the same rows each time that they are computed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_bel._tables.partitioned.passes import Partitions
from pymc_bel._utils.column_summary import ColumnSummary

# In standard deviations. Single precision rounds by less, and values that meet other partners move
# a correlation by about one over the root of the number of rows.
TOLERANCE = 1e-6
UNSTEADY = (
    "The Dask collections give other rows each time that they are computed, or pair their values "
    "differently. Pass one DataFrame with the names of its columns; write it to Parquet and read "
    "that, or seed whatever is random in it."
)


def check_steady(
    source: Partitions,
    summarise: Callable[[Any], ColumnSummary],
    several: bool,
    first: ColumnSummary | None = None,
) -> None:
    """Compare two readings' means and covariances, to which the order of whole rows is nothing.

    A cluster keeps the rows that it read, so there only ``several`` collections can come apart.
    """
    if source.runner.client is not None and not several:
        return
    first = first or source.reduce(ColumnSummary.merge, summarise)
    second = source.reduce(ColumnSummary.merge, summarise)
    if second is None or first is None:
        raise ValueError(UNSTEADY)
    # A column that barely varies has only its rounding to show.
    scale = np.maximum(first.deviations(0), TOLERANCE * np.abs(first.mean))
    scale[scale == 0] = 1.0
    roots = [each.root / scale / np.sqrt(first.weight) for each in (first, second)]
    gaps = [(first.mean - second.mean) / scale, roots[0].T @ roots[0] - roots[1].T @ roots[1]]
    if first.weight != second.weight or max(np.abs(gap).max() for gap in gaps) > TOLERANCE:
        raise ValueError(UNSTEADY)
