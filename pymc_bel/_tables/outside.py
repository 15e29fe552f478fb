"""What a design keeps of known figures and proxies."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_bel._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Outside:
    """The gaps between smaller models, as fitted to these rows and as known from elsewhere.

    A figure is one coefficient of one model. Its gap is, but for any slack, the weighted sum of
    the rows' `scores` plus the other source's own error.
    """

    names: tuple[str, ...]  # Of the known figures, which come before those of a proxy.
    models: np.ndarray  # For each figure, the number of its model.
    suspect: np.ndarray
    gaps: Array
    covariance: Array  # Of the other sources' errors.
    loads: Array  # What an error of one standard deviation in a row adds to each gap.
    errors: Array  # Each row's, in each model, in standard deviations.
    doubts: Array  # Likewise the share of a row's variance that its own error cannot show.
    shared: Array  # What the unmeasured rows of a cluster add, held by one of its measured rows.
    weight: float  # Of the rows from which the gaps came.
    balance: Array  # The weighted sum of their scores.
    unmeasured: int = 0  # The rows that have proxies alone.

    @property
    def scores(self) -> Array:
        return self.loads * self.errors[:, self.models] + self.shared

    def take(self, rows: np.ndarray) -> Self:
        """Keep some rows. `for_weights` then mends the gaps."""
        arrays = ("loads", "errors", "doubts", "shared")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def for_weights(self, weights: Array) -> Self:
        """Restate all for the rows that are left, as in a fold, to first order."""
        gain = self.weight / weights.sum()
        balance = gain * weights @ self.scores
        return replace(
            self,
            gaps=self.gaps + balance - self.balance,
            loads=gain * self.loads,
            shared=gain * self.shared,
            weight=float(weights.sum()),
            balance=balance,
        )


def require_own_moments(design: Any, what: str) -> None:
    if design.outside is not None or design.suspect:
        raise ValueError(
            f"{what} cannot be used on a fit with known=, proxies= or suspect=, whose likelihood "
            "has other unknowns integrated out. Read the fit's own posterior, or write the stack "
            "of moments in a model block."
        )
