"""The totals of a survey's primary units, restated so that their scatter is the design's variance.

Strata are fixed by design, so what differs between them is no sampling error. With n units drawn
in a stratum, the variance of the summed moments is n / (n - 1) times the scatter of its units about
their own mean (Binder 1983). Each unit therefore gets a constant added to its moments, which makes
them those deviations at the estimate. The constants sum to zero, so the estimate stays.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import sum_by


class Strata(NamedTuple):
    """Both hold a value for each primary unit."""

    codes: np.ndarray  # Numbered from zero, with no gaps.
    drawn: Array  # The units drawn in its stratum, counting those with no row left in the fit.

    def deviations(self, totals: Array, sum_by: Callable = sum_by) -> Array:
        """Return rows whose scatter is the design's variance of the sum of these."""
        totals = totals - totals.mean(axis=0)
        present = np.bincount(self.codes)[self.codes]
        # Units with no rows have totals of zero. Centring less allows for them exactly.
        centring = np.where(self.drawn > 1, 1 - np.sqrt(1 - present / self.drawn), 0.0)
        centres = (centring / present)[:, None] * sum_by(self.codes, totals)[self.codes]
        found = np.sqrt(self.drawn / np.maximum(self.drawn - 1, 1))[:, None] * (totals - centres)
        return found - found.mean(axis=0)

    def constants(self, totals: Array) -> Array:
        """Return what to add to each unit, given the units' ``totals`` at the estimate."""
        return self.deviations(totals) + totals.mean(axis=0) - totals
