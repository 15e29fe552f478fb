"""The unit in which a prior measures each coefficient, so that it does not overrule the data.

A block of several coefficients has one unit, which rotating them leaves as it is. Block -1, the
unpenalised, has the unit one.
"""

import numpy as np
from numpy.typing import NDArray

from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import sum_by

ALIKE = 6  # A correlation to this power is how far two estimates count as one.


def _covariance(precision: Array) -> Array:
    scale = np.outer(*2 * [np.sqrt(np.diag(precision))])
    return np.linalg.inv(precision / scale) / scale


def block_errors(precision: Array, blocks: NDArray[np.int64]) -> Array:
    """Return each coefficient's standard error, as the root mean square over its block."""
    shrunk, errors = blocks >= 0, np.ones(blocks.size)
    labels, variances = blocks[shrunk], np.diag(_covariance(precision))[shrunk]
    errors[shrunk] = np.sqrt(np.bincount(labels, variances) / np.bincount(labels))[labels]
    return errors


def error_units(precision: Array, blocks: NDArray[np.int64]) -> Array:
    """Return each of the `block_errors`, times the number of estimates that move as one with it.

    The pulls of their priors add up, so each must be weaker. A variable and its square count
    about two, and the many small correlations that chance gives count next to nothing. Between
    blocks, Escoufier's RV coefficient stands for the squared correlation.
    """
    units, shrunk = block_errors(precision, blocks), blocks >= 0
    if (labels := blocks[shrunk]).size:
        scaled = (_covariance(precision) / np.outer(units, units))[np.ix_(shrunk, shrunk)]
        shared = sum_by(labels, sum_by(labels, scaled**2).T)
        own = np.sqrt(np.diag(shared))
        units[shrunk] *= np.sum((shared / np.outer(own, own)) ** (ALIKE / 2), axis=1)[labels]
    return units
