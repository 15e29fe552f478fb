"""The values of gamma along a solution path."""

import numpy as np

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._priors.prior import Prior
from pymc_bel._utils.arrays import Array

POINTS = 20


def default_grid(likelihood: Likelihood, prior: Prior) -> Array:
    """Span the gammas from one that moves no coefficient to one that would cancel them all."""
    normal = likelihood.normal
    errors = normal.standard_errors[prior.penalized]
    distances = np.abs(normal.mean[prior.penalized]) / errors
    # The gamma at which a LASSO moves each coefficient by its standard error.
    steps = 1 / (errors * np.asarray(prior.factors)[prior.penalized] * (prior.strength or 1.0))
    # EL's tails are heavy: however far off zero is, its pull stays under about sqrt(n) steps.
    pulls = (2 * distances).clip(min=10).clip(max=np.sqrt(likelihood.size))
    return np.geomspace(0.1 * steps.min(), (steps * pulls).max(), POINTS)
