"""The unit in which a prior measures each coefficient, so that it does not overrule the data."""

import numpy as np
from numpy.typing import NDArray

from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import sum_by

ALIKE = 6  # A correlation to this power is how far two estimates count as one.


def error_units(precision: Array, blocks: NDArray[np.int64]) -> Array:
    """Return each standard error, times the number of estimates that move as one with it.

    The pulls of their priors add up, so each must be weaker. A variable and its square count
    about two, and the many small correlations that chance gives count next to nothing. A block of
    several coefficients has one unit, which rotating them leaves as it is (Escoufier's RV
    coefficient stands for the squared correlation). Block -1, the unpenalised, has the unit one.
    """
    scale, shrunk = np.outer(*2 * [np.sqrt(np.diag(precision))]), blocks >= 0
    covariance = (np.linalg.inv(precision / scale) / scale)[np.ix_(shrunk, shrunk)]
    labels, units = blocks[shrunk], np.ones(blocks.size)
    if labels.size:
        errors = np.sqrt(np.bincount(labels, np.diag(covariance)) / np.bincount(labels))[labels]
        shared = sum_by(labels, sum_by(labels, (covariance / np.outer(errors, errors)) ** 2).T)
        own = np.sqrt(np.diag(shared))
        units[shrunk] = (
            errors * np.sum((shared / np.outer(own, own)) ** (ALIKE / 2), axis=1)[labels]
        )
    return units
