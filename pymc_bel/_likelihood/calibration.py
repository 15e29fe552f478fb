"""The power on the likelihood that makes posterior intervals cover as they claim.

Empirical likelihood measures the moments against their own scatter, which fits the rows at hand
better than it would fit new ones. A row of leverage h lies at the squared distance h from the
centre, but at h / (1 - h) if the scatter is taken without it. The power is the ratio of the two
totals. To first order it is Bartlett's factor in fourth moments; the higher orders are what count
with few rows for each constraint.
"""

from dataclasses import replace

import numpy as np

from pymc_bel._likelihood.approximation import whitener
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._solver.rows import plain_rows
from pymc_bel._utils.arrays import Array

# A lone outlier has a leverage near one, and would flatten the likelihood without this bound.
LARGEST_LEVERAGE = 0.8


def calibrated_power(G: Array, counts: Array | None = None) -> float:
    """Return a power between 0.2 and 1, from the moments at the estimate and their repeats."""
    counts = np.ones(len(G)) if counts is None else np.asarray(counts, dtype=float)
    centred = G - np.average(G, axis=0, weights=counts)
    W = whitener(plain_rows(np.ascontiguousarray(G.T, dtype=float), counts))
    leverages = ((centred @ W.T) ** 2).sum(axis=1)
    left_out = counts @ (leverages / (1 - np.minimum(leverages, LARGEST_LEVERAGE)))
    return float(counts @ leverages / left_out) if left_out else 1.0


def calibrated(likelihood: Likelihood, calibrate: bool | float) -> Likelihood:
    """Apply the keyword. Blending is calibrated already, except for a survey's variance."""
    units, power = likelihood.moments.units, float(calibrate or 1.0)
    if calibrate is True and (not likelihood.blended or units.strata is not None):
        power = calibrated_power(
            likelihood.stated(likelihood.to_plain(likelihood.normal.mean)), units.counts
        )
    return likelihood if power == 1 else replace(likelihood, power=power)
