"""Making a scatter from few clusters fit to be inverted.

Such a scatter gives each combination of the moments an honest variance. But its least eigenvalues
are far too small, and zero once the moments outnumber its degrees of freedom. Selection and the
weighing of spare instruments use its inverse, and would take that chance for certainty. So the
small design effects, which are the eigenvalues against the scatter of independent rows, are raised
towards the typical one. None is lowered, so no interval of a combination gets shorter.

This applies to blended likelihoods: with any clusters when subsets are weighed, and to surveys and
series also under a prior that shrinks, or with over-identifying instruments.
"""

import math

import numpy as np

from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import whitener_of

# Moments for each degree of freedom: where the raising starts, and where it is complete.
STARTS, COMPLETE = 0.1, 0.5


def share_raised(moments: int, freedom: float) -> float:
    return float(np.clip((moments / max(freedom, 1.0) - STARTS) / (COMPLETE - STARTS), 0, 1))


def _typical(effects: Array, freedom: float) -> float:
    """Average all but those that chance cannot explain, by Marchenko and Pastur's upper edge."""
    edge = (1 + math.sqrt(effects.size / max(freedom, 1.0))) ** 2
    while (usual := effects <= edge * effects.mean()).sum() < effects.size:
        if not effects[usual].max() > 1e-6 * effects.max():
            break
        effects = effects[usual]
    return float(effects.mean())


def regularising_root(totals: Array, independent: Array, freedom: float) -> Array:
    """Return the root of what to add to the scatter of ``totals``, the rows of the clusters.

    ``independent`` is the scatter that independent rows would have, up to a factor.
    """
    W = whitener_of(independent)
    white = totals @ W.T
    effects, axes = np.linalg.eigh(white.T @ white)
    short = np.maximum(_typical(effects, freedom) - effects, 0)
    return (axes * np.sqrt(share_raised(len(W), freedom) * short)).T @ W @ independent
