"""The means and the scatter of weighted columns, in a form that can be merged."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import stacked, triangle

AT_ONCE = 32_768  # Rows that are copied at a time.


class ColumnSummary(NamedTuple):
    """Of the columns of a matrix whose rows are repeated by their weights."""

    weight: float
    mean: Array
    root: Array  # A triangle R for which R'R is the scatter about the mean.
    low: Array
    high: Array

    @classmethod
    def of(cls, weights: Array, *columns: Array) -> "ColumnSummary":
        """Measure vectors and matrices, side by side, that have at least one row."""
        chunks = (slice(start, start + AT_ONCE) for start in range(0, len(weights), AT_ONCE))
        found = (
            cls._of(weights[rows], np.vstack([part[rows].T for part in columns]).T)
            for rows in chunks
        )
        return reduce(cls.merge, found)

    @classmethod
    def _of(cls, weights: Array, X: Array) -> "ColumnSummary":
        first, low, high = X[0].copy(), X.min(axis=0), X.max(axis=0)
        X -= first  # This leaves exact zeros in a constant column.
        shift = (weights / weights.sum()) @ X
        X -= shift
        root, varies = np.zeros((len(first), len(first))), low < high
        if varies.any():
            root[np.ix_(varies, varies)] = triangle(X if varies.all() else X[:, varies], weights)
        return cls(float(weights.sum()), first + shift, root, low, high)

    def merge(self, other: "ColumnSummary") -> "ColumnSummary":
        weight, gap = self.weight + other.weight, other.mean - self.mean
        between = np.sqrt(self.weight * other.weight / weight) * gap
        return ColumnSummary(
            weight,
            self.mean + gap * (other.weight / weight),
            stacked(self.root, np.vstack([other.root, between])),
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
        )

    def deviations(self, ddof: float) -> Array:
        """Return the columns' standard deviations."""
        return np.hypot.reduce(np.abs(self.root), axis=0) / np.sqrt(self.weight - ddof)

    def stand_ins(self, count: int) -> Array:
        """Return equally weighted rows, more than there are columns, with this mean and scatter.

        Rows beyond the first ``columns + 1`` are at the mean.
        """
        contrasts = linalg.helmert(count)[: len(self.root)].T
        return self.mean + contrasts @ (self.root * np.sqrt(count / self.weight))
