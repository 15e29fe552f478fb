"""Telling the counts of a frequency table from a survey's weights, and from mere copies."""

import numpy as np

from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

LARGE = 10  # The median from which weights are in doubt, unless a tenth of them are one or two.
FEW_CELLS = 64  # Up to this many rows, repeats may be cells of a table with a column left out.


def patterns(*columns: Array) -> np.ndarray:
    """Number the rows of vectors and matrices, side by side, so that equal rows share a number."""
    seen: dict[bytes, int] = {}
    rows = np.column_stack(columns) + 0.0  # No zero is negative after that.
    return np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows], np.int64)


def power_of_repeats(X: Array, y: Array, counts: Array) -> float:
    """Return how much of an independent observation each counted row is worth.

    Independent replicates differ in their response now and then. If none do, repeats are copies,
    which say how much a row matters and no more. The counts then add up to Kish's effective size.
    """
    rows = patterns(X)
    if patterns(rows, y).max() > rows.max():
        return 1.0
    repeats = np.bincount(rows, counts)
    return float(repeats.sum() / (repeats @ repeats))


def _is_measured(column: Array) -> bool:
    """Tell whether many values occur once, and not as the even steps of a histogram."""
    values, times = np.unique(column, return_counts=True)
    if np.sum(times == 1) < max(10, len(values) / 4):
        return False
    gaps = np.diff(values)
    return bool(np.isclose(gaps, gaps.min(), atol=0).mean() < 0.8 or times.max() > 2)


def _lists_individuals(rows: Array) -> bool:
    """A table has each pattern once, or equally often if some of its columns are left out."""
    if any(_is_measured(column) for column in rows.T):
        return True
    times = np.unique(rows, axis=0, return_counts=True)[1]
    return bool(len(rows) > FEW_CELLS and times.min() < times.max())


def check_frequencies(counts: Array, rows: Array) -> None:
    """Warn if large weights go with rows that look like individuals, not like a table's cells.

    ``rows`` holds the data (response, predictors, instruments), a row for each count. Keep those
    of weight zero if they are at hand. With groups there is nothing to check: weights then only
    scale the rows, and their sum is not taken for the sample size.
    """
    if look_like_a_surveys(counts, rows):
        warn_of_survey(int(np.count_nonzero(counts)), counts.sum())


def look_like_a_surveys(counts: Array, rows: Array) -> bool:
    low, median = np.quantile(counts[counts > 0], [0.1, 0.5])
    return bool(median >= LARGE and low > 2 and _lists_individuals(rows.reshape(len(counts), -1)))


def warn_of_survey(rows: int, weight: float) -> None:
    warn(
        f"The weights look like a survey's, but are read as frequencies: {rows:,} "
        f"rows count as {weight:,.0f} independent observations, which makes intervals "
        f"about {np.sqrt(weight / rows):.0f} times shorter. If they are sampling or "
        "precision weights, give them to a fit as sampling_weights=; or also pass groups= with "
        "each row's sampling unit, or groups=np.arange(number_of_rows). If each row really "
        "was observed that often, the result stands."
    )
