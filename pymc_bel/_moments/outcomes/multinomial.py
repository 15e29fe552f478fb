"""Multinomial logistic regression: each class's log odds against the first are linear."""

from typing import Any

import numpy as np
from scipy import special

from pymc_bel._moments.outcomes.classes import Classes, flattening
from pymc_bel._moments.outcomes.model import family, functions_for
from pymc_bel._utils.arrays import Array

FAMILY = family("multinomial", "multinomial")


class Multinomial(Classes):
    """The moments are ``x_i (1[y_i = k] - p_ik)`` for each class k but the first."""

    @staticmethod
    def layout(columns: int, classes: int) -> tuple[np.ndarray, Array]:
        """Return each parameter's column, of which the first is ones, and its loads."""
        size = classes - 1
        return np.repeat(np.arange(columns), size), np.tile(np.eye(size), (columns, 1))

    @staticmethod
    def probabilities(eta: Any) -> Any:
        functions = functions_for(eta)
        return functions.softmax(functions.np.concatenate([0 * eta[..., :1], eta], -1), axis=-1)

    @staticmethod
    def link(probabilities: Array) -> Array:
        return np.log(probabilities[..., 1:] / probabilities[..., :1])

    @staticmethod
    def residuals(eta: Any, y: np.ndarray, size: int) -> Any:
        return 1.0 * (y[:, None] == np.arange(1, size + 1)) - Multinomial.probabilities(eta)[:, 1:]

    @staticmethod
    def averaged(eta: Array, covariances: Array) -> Array:
        """Each pair of classes is flattened by the doubt about its own log odds."""
        eta, both = np.pad(eta, [(0, 0), (1, 0)]), np.pad(covariances, [(0, 0), (1, 0), (1, 0)])
        own = np.einsum("ikk->ik", both)
        variances = own[:, None] + own[..., None] - 2 * both
        logs = -special.logsumexp((eta[:, None] - eta[..., None]) / flattening(variances), axis=2)
        return logs[:, 1:] - logs[:, :1]
