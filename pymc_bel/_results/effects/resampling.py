"""The Bayesian bootstrap of the rows that an effect is averaged over (Rubin 1981).

Each draw of the coefficients gets its own Dirichlet weights on the independent units, so that an
average is in doubt as that of the population is, from which the rows were sampled.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_bel._results.fitted_rows import FittedRows
from pymc_bel._tables import Design
from pymc_bel._tables.input.levels import merge_labels
from pymc_bel._tables.panels.indicators import indicator_matrix
from pymc_bel._utils.arrays import Array

VCOVS = ("conditional", "unconditional")
MOST_UNITS = 2000  # More are merged at random, which moves a standard deviation by 1.6%.
LEAST_SHAPE = 0.05  # Two units need a shape of zero, under which a group might get no weight.


class Resampling(NamedTuple):
    units: np.ndarray  # Each row's, in a column for each way of clustering.
    reach: Array  # The share of each row's weight that moves with its unit's.
    moves: Array  # (units, draws): the relative changes in the units' weights.

    @classmethod
    def of(
        cls,
        units: np.ndarray,
        strata: np.ndarray,
        copies: Array,
        draws: int,
        rng: np.random.Generator,
    ) -> Self:
        """``units`` and ``strata`` label the rows, each of which is so many independent copies."""
        units = pd.factorize(units)[0]
        strata = pd.factorize(strata[np.unique(units, return_index=True)[1]])[0]
        strata = pd.factorize(np.where(np.bincount(strata)[strata] > 1, strata, -1))[0]
        sizes = np.bincount(strata)
        counts = np.minimum(sizes, np.maximum(sizes * MOST_UNITS // strata.size, 2))
        order = np.lexsort((rng.random(strata.size), strata))
        ranks = order.argsort() - (np.cumsum(sizes) - sizes)[strata]
        firsts = np.cumsum(counts) - counts
        merged = firsts[strata] + ranks % counts[strata]
        # Under this shape the variance of a weighted mean is the unbiased one, with n - 1.
        shapes = np.maximum(1 - 2 / counts, LEAST_SHAPE).repeat(counts)
        gammas = rng.standard_gamma(shapes[:, None], (shapes.size, draws)).clip(min=1e-12)
        means = (np.add.reduceat(gammas, firsts) / counts[:, None]).repeat(counts, axis=0)
        return cls(merged[units, None], 1 / np.sqrt(np.maximum(copies, 1)), gammas / means - 1)

    def crossed(self, other: "Resampling") -> "Resampling":
        """Add up the moves of two ways of clustering, and so their variances: the safe side."""
        units = np.hstack([self.units, len(self.moves) + other.units])
        return Resampling(units, self.reach, np.vstack([self.moves, other.moves]))

    def take(self, positions: np.ndarray) -> Self:
        return self._replace(units=self.units[positions], reach=self.reach[positions])

    def shares(self, weights: Array) -> Array:
        """Return each row's share in each draw."""
        found = weights[:, None] * (1 + self.reach[:, None] * self.moves[self.units].sum(axis=1))
        return found / found.sum(axis=0)

    def means(self, weights: Array, columns: Array) -> Array:
        """Return the means of some columns in each draw, without writing the `shares` out."""
        columns = weights[:, None] * np.column_stack([columns, np.ones(len(columns))])
        members = indicator_matrix(self.units, len(self.moves))
        totals = columns.sum(axis=0) + self.moves.T @ (members.T @ (self.reach[:, None] * columns))
        return totals[:, :-1] / totals[:, -1:]


def units_of(
    design: Design, places: np.ndarray | None, rows: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Label the units and strata of rows, which are the fitted ones at ``places`` if given."""
    if places is not None:
        fitted = FittedRows.of(design, ())
        strata = np.full(len(fitted.table), -1)
        strata[fitted.held] = -1 if design.strata is None else design.strata
        return fitted.units[places], strata[places]
    labels, strata = design.group_labels, np.zeros(len(rows), int)
    if labels is None or design.n_units == design.n_rows:
        return np.arange(len(rows)), strata
    if labels.name not in rows or rows[labels.name].isna().any():
        raise ValueError(
            'vcov="unconditional" needs to know which rows were sampled together, and data= has '
            "no complete column of the fit's clusters. Add it, or leave data= out."
        )
    return merge_labels(rows[labels.name])[0], strata
