"""The power on the likelihood that makes posterior intervals cover as they claim."""

import numpy as np

from pymc_bel._core.approximation import whitener
from pymc_bel._core.jit import Array
from pymc_bel._core.rows import plain_rows


def calibrated_power(G: Array, counts: Array | None = None) -> float:
    """Return a Bartlett-type power, from the moments at the estimate."""
    counts = np.ones(len(G)) if counts is None else counts
    W = whitener(plain_rows(np.ascontiguousarray(G.T), counts))
    leverages = ((G @ W.T) ** 2).sum(axis=1)
    return float(1 / (1 + counts @ leverages**2 / len(W)))
