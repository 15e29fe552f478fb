"""Proportional odds (McCullagh 1980): ``logit P(y <= k) = cut_k - x'beta``."""

from typing import Any

import numpy as np
from scipy import special

from pymc_bel._moments.outcomes.classes import Classes, flattening
from pymc_bel._moments.outcomes.model import family, functions_for
from pymc_bel._utils.arrays import Array

FAMILY = family("ordinal", "ordinal")


class Ordinal(Classes):
    """The moments are the scores of the cuts and the slopes; NaN if the cuts are out of order."""

    @staticmethod
    def layout(columns: int, classes: int) -> tuple[np.ndarray, Array]:
        """Return each parameter's column, of which the first is ones, and its loads."""
        size = classes - 1
        loads = np.vstack([np.eye(size), -np.ones((columns - 1, size))])
        return np.append(np.zeros(size, int), np.arange(1, columns)), loads

    @property
    def ordered(self) -> bool:
        return True

    @staticmethod
    def probabilities(eta: Array) -> Array:
        """A draw whose cuts cross, as those around a very rare class may, is put in order."""
        ends = np.full((*eta.shape[:-1], 1), np.inf)
        cuts = np.concatenate([-ends, np.sort(eta, axis=-1), ends], axis=-1)
        low, high = cuts[..., :-1], cuts[..., 1:]
        return special.expit(high) * special.expit(-low) * -np.expm1(low - high)

    @staticmethod
    def link(probabilities: Array) -> Array:
        return special.logit(np.cumsum(probabilities, axis=-1)[..., :-1])

    @staticmethod
    def residuals(eta: Any, y: np.ndarray, size: int) -> Any:
        functions, inner = functions_for(eta), 1.0 * ((y > 0) & (y < size))
        upper, lower = (1.0 * (y[:, None] - k == np.arange(size)) for k in range(2))
        gaps = (eta * (upper - lower)).sum(axis=1) * inner + (1 - inner)
        xp, below = functions.np, functions.expit(eta)
        squeeze = (inner * xp.exp(-gaps) / xp.where(gaps > 0, -xp.expm1(-gaps), np.nan))[:, None]
        return upper * (1 - below + squeeze) - lower * (below + squeeze)

    @staticmethod
    def averaged(eta: Array, covariances: Array) -> Array:
        """One divisor serves all cuts, which keeps their order."""
        return eta / flattening(np.einsum("ikk->ik", covariances).min(axis=1, keepdims=True))
