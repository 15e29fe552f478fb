"""Fitting the score function of a regression's errors.

The score psi = -f'/f minimises the mean of psi^2 - 2 psi', so it can be fitted without estimating
the density f. Here it is a sum of smooth steps, fitted by ridge regression. Each row gets the fit
to all the other rows, which also tells how good the fit is.
"""

from dataclasses import dataclass

import numpy as np

from pymc_bel._utils.arrays import Array
from pymc_bel._utils.statistics import quantiles

STEPS = 9
RIDGES = np.geomspace(300, 0.03, 9)
DOUBT = 0.5  # Standard errors taken off each fit's gain over the plain residual.
TAIL_SLOPE = 0.05  # The least slope of psi beyond the data, where the plain residual's is one.


@dataclass(frozen=True, eq=False)
class Score:
    """Row i's ``psi(r) = level[i] + slope r + sum(heights[:, i] u / sqrt(1 + u^2))``.

    Here ``u = (r - knots) / widths``, and those two are columns.
    """

    level: Array
    slope: float
    heights: Array
    knots: Array
    widths: Array

    def __call__(self, residuals: Array) -> Array:
        steps = _steps(residuals, self.knots, self.widths)
        return self.level + self.slope * residuals + (self.heights * steps).sum(axis=0)

    def derivative(self, residuals: Array) -> Array:
        rises = _rises(residuals, self.knots, self.widths)
        return self.slope + (self.heights * rises).sum(axis=0)

    def integral(self, residuals: Array) -> Array:
        areas = self.heights * np.hypot(residuals - self.knots, self.widths)
        return (self.level + self.slope * residuals / 2) * residuals + areas.sum(axis=0)


def _steps(residuals: Array, knots: Array, widths: Array) -> Array:
    return (residuals - knots) / np.hypot(residuals - knots, widths)


def _rises(residuals: Array, knots: Array, widths: Array) -> Array:
    return widths**2 / np.hypot(residuals - knots, widths) ** 3


def _place_steps(residuals: Array, counts: Array) -> tuple[Array, Array]:
    """Return knots and widths: one wide step, then narrow ones that widen in long tails."""
    low, first, median, third, high = quantiles(residuals, counts, [0.02, 0.25, 0.5, 0.75, 0.98])
    scale = max(third - first, (high - low) / 100, 1e-8)
    ends = np.arcsinh((np.array([low, high]) - median) / scale)
    places = np.linspace(ends[0], ends[1], STEPS)
    knots = median + scale * np.sinh(places)
    widths = 2 * max(places[1] - places[0], 1e-8) * scale * np.cosh(places)
    return np.append(median, knots)[:, None], np.append(3 * scale, widths)[:, None]


def fit_score(residuals: Array, counts: Array) -> Score | None:
    """Return the score of centred residuals, times their variance.

    None means that it does not clearly beat the residual itself, which is the normal's score.
    """
    size = counts.sum()
    spread = np.sqrt(counts @ residuals**2 / size)
    standard = residuals / spread
    knots, widths = _place_steps(standard, counts)
    values = np.vstack([np.ones(counts.size), _steps(standard, knots, widths)])
    slopes = np.vstack([np.zeros(counts.size), _rises(standard, knots, widths)])
    gram, others = values * counts @ values.T, (slopes @ counts)[:, None] - slopes
    best, most = None, 0.0
    for ridge in RIDGES:
        inverse = np.linalg.inv(gram + np.diag([0, RIDGES[-1], *[ridge] * STEPS]))
        # Sherman and Morrison's formula takes each row out of the Gram matrix.
        fits, pulls = inverse @ others, inverse @ values
        fitted = (values * fits).sum(axis=0) / (1 - (values * pulls).sum(axis=0))
        fits += pulls * fitted
        gains = standard**2 - 2 - fitted**2 + 2 * (slopes * fits).sum(axis=0)
        gain = counts @ gains / size
        gain -= DOUBT * np.sqrt(counts @ (gains - gain) ** 2) / size
        if gain > most:
            best, most = fits, gain
    if best is None:
        return None
    # Tails that point outwards keep the estimate from running away from the data.
    reach = np.geomspace(1, 1e3, 30)
    far = np.concatenate([knots[1] - widths[1] * reach, knots[-1] + widths[-1] * reach])
    typical = best @ counts / size
    inward = -(typical[0] + typical[1:] @ _steps(far, knots, widths)) / (far - knots[0])
    slope = TAIL_SLOPE + max(inward.max(), 0.0)
    return Score(spread * best[0], slope, spread * best[1:], spread * knots, spread * widths)
