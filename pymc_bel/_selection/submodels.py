"""The model on some columns whose fitted means are nearest, in deviance, to the full model's.

Behind a link the full model's tangent is no guide to it. Under near separation, that gives weight
only to the few rows on the border (Hauck and Donner 1977).
"""

import numpy as np
from scipy import linalg

from pymc_bel._moments.expansion import expansion_at, locate, offset_of
from pymc_bel._moments.regression import Regression
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.parts import Whole

EDGE = 1e-12  # Keeps a fitted chance off zero and one, so that every submodel is finite.


class Submodels:
    """Those of a smooth regression with a link, at the coefficients ``theta``."""

    def __init__(self, moments: Regression, theta: Array) -> None:
        self.X, self.family, self.eta = moments.X, moments.record, moments.X @ theta
        data = moments.data
        means = self.family.inverse_link(self.eta + offset_of(data))
        if self.family.proportion:
            means = means.clip(EDGE, 1 - EDGE)
        self.data = data._replace(y=means)

    def _nearest(self, kept: np.ndarray) -> tuple[Array, Array, Array]:
        """Return the full linear predictor less the submodel's, and its residuals and slopes."""
        columns = self.X[:, kept]
        axes = linalg.orth(columns / np.linalg.norm(columns, axis=0)) if kept.any() else columns
        data = self.data._replace(regressors=axes.T, instruments=axes.T)
        found = locate(Whole(data), self.family, None)[0] if kept.any() else np.empty(0)
        expansion = expansion_at(data, found, 0 * found)
        return self.eta - axes @ found, expansion.residuals, expansion.slopes

    def weights(self, kept: np.ndarray) -> Array:
        """Return the rows' weights under which least squares leads to the submodel: the chords."""
        gaps, residuals, slopes = self._nearest(kept)
        chords = np.divide(residuals, gaps, out=slopes.copy(), where=np.abs(gaps) > 1e-5)
        return self.data.counts * np.where(chords > 0, chords, slopes)

    def remainder(self, kept: np.ndarray) -> tuple[Array, Array]:
        """Return the regression whose sums of squares are score tests at the submodel."""
        _, residuals, slopes = self._nearest(kept)
        roots = np.sqrt(self.data.counts * slopes)
        return roots[:, None] * self.X, roots * residuals / slopes
