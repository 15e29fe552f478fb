"""Which rows belong together, and how much each counts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from pymc_bel._units.survey import Strata
from pymc_bel._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Units:
    """The independent units of some rows. By default each row is one.

    Each of the ``groupings`` numbers the rows' groups from zero. Clusters, and a survey's primary
    units, have one. A series has several, whose blocks overlap. Two that are ``crossed`` are
    clusters in two ways.
    """

    groupings: tuple[np.ndarray, ...] = ()
    weights: Array | None = None  # They repeat a row that is a unit, and scale one in a group.
    trials: bool = False  # Whether the weights are the trials behind a fraction.
    strata: Strata | None = None
    crossed: bool = False
    freedom: float = 1.0  # The share of the information that absorbed effects leave.
    labels: tuple[np.ndarray, ...] = ()  # Columns of all the rows that may match clusters' rows.
    observations: float | None = None  # Their number, if the weights do not add up to it.

    @property
    def groups(self) -> np.ndarray | None:
        """The first grouping."""
        return self.groupings[0] if self.groupings else None

    @property
    def counts(self) -> Array | None:
        """How often each unit occurs, unless all occur once."""
        return None if self.groupings else self.weights

    @property
    def cells(self) -> np.ndarray:
        """The groups of rows that share both of two crossed clusters."""
        first, second = self.groupings
        return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]

    @property
    def share(self) -> float:
        """What each unit counts as. Several groupings hold every row several times."""
        return self.freedom / max(len(self.groupings), 1)

    def number(self, rows: int) -> int:
        """Return the number of distinct units in the first grouping."""
        return rows if self.groups is None else int(self.groups.max(initial=-1)) + 1

    def size(self, rows: int) -> float:
        """Return the number of independent observations."""
        if self.observations is not None:
            return self.observations
        if self.crossed:
            return float(min(groups.max() for groups in self.groupings) + 1)
        return float(self.number(rows) if self.counts is None else self.counts.sum())

    def degrees(self, size: float) -> float:
        """Return the degrees of freedom in the scatter of so many observations."""
        if self.strata is not None:
            return float(np.sum(1 - 1 / np.maximum(self.strata.drawn, 2)))
        overlapping = len(self.groupings) > 1 and not self.crossed  # That adds a half.
        return (size - 1) * (1.5 if overlapping else 1.0)

    def summing(self, rows: int) -> tuple[sparse.csr_array, Array]:
        """Return the matrix that takes rows to the first grouping's units, and their counts."""
        if self.groups is None:
            counts = np.ones(rows) if self.weights is None else np.array(self.weights, float)
            return sparse.eye_array(rows, format="csr"), counts
        weights = np.ones(rows) if self.weights is None else self.weights
        matrix = sparse.csr_array((weights, (self.groups, np.arange(rows))))
        return matrix, np.ones(matrix.shape[0])

    def regrouped(self, groups: np.ndarray) -> Self:
        return replace(self, groupings=(groups,), crossed=False)

    def emptied(self) -> Self:
        """Return units of the same kind, with no rows."""
        weights = None if self.weights is None else np.empty(0)
        groupings = tuple(g[:0].copy() for g in self.groupings)
        return replace(self, groupings=groupings, weights=weights, labels=())
