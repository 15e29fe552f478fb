"""How rows came to be observed, where groups and frequencies do not say it all."""

from dataclasses import dataclass

import numpy as np

from pymc_bel._units.survey import Strata


@dataclass(frozen=True, eq=False)
class Scheme:
    """The default is independent rows or groups, with weights that count repeats."""

    trials: bool = False  # Whether the weights are the trials behind a fraction.
    strata: Strata | None = None  # A survey's, whose groups are its primary units.
    # Further ways to group a time series. With the groups they make overlapping blocks.
    shifted: tuple[np.ndarray, ...] = ()
    freedom: float = 1.0  # The share of the information that absorbed effects leave.

    @property
    def count(self) -> float:
        """What each unit counts as. Overlapping blocks hold every row several times."""
        return self.freedom / (1 + len(self.shifted))

    def degrees(self, units: int) -> float:
        """Return the degrees of freedom in the scatter of so many units."""
        if self.strata is not None:
            return float(np.sum(1 - 1 / np.maximum(self.strata.drawn, 2)))
        return (units - 1) * (1.5 if self.shifted else 1.0)  # Overlap adds a half.
