"""The posterior of slacks that are each zero or normal, under a normal likelihood.

To suspect a moment is to add a slack to it, so that choosing moments is choosing variables (Chib,
Shin and Simoni 2018). The share of slacks that are not zero has a Beta prior: a source that fails
in some figures is doubted in the rest.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from pymc_bel._utils.arrays import Array

MOST_LISTED = 12  # Up to this many slacks, every subset is weighed. Beyond, subsets are sampled.
CHAINS, TUNE, SWEEPS = 64, 60, 30


class Slacks(NamedTuple):
    """A mixture of normals, with one row of each field for each subset."""

    weights: Array
    loose: np.ndarray  # Whether each slack is other than zero.
    means: Array
    covariances: Array

    @classmethod
    def of(cls, precision: Array, pull: Array, scales: Array, odds: float) -> Self:
        """The log likelihood is ``pull @ a - a @ precision @ a / 2``.

        A slack is zero with these prior ``odds``, and else has its one of the ``scales``.
        """
        size, both = scales.size, np.outer(scales, scales)
        precision, pull, listed = precision * both, pull * scales, size <= MOST_LISTED
        if listed:
            loose = np.arange(2**size)[:, None] >> np.arange(size) & 1 > 0
        else:
            loose = _sampled(precision, pull, odds)
        pairs = loose[:, :, None] & loose[:, None, :]
        matrices = np.eye(size) + pairs * precision
        covariances = pairs * np.linalg.inv(matrices)
        means, counts = covariances @ pull, loose.sum(axis=1)
        evidence = (means @ pull - np.linalg.slogdet(matrices)[1]) / 2
        evidence += special.betaln(1 + counts, odds + size - counts)
        return cls(special.softmax(listed * evidence), loose, means * scales, covariances * both)

    @property
    def validity(self) -> Array:
        """The probability that each slack is zero."""
        return np.minimum(self.weights @ ~self.loose, 1.0)

    @property
    def mean(self) -> Array:
        return self.weights @ self.means

    @property
    def covariance(self) -> Array:
        gaps = self.means - self.mean
        return np.tensordot(self.weights, self.covariances, 1) + gaps.T * self.weights @ gaps


def _sampled(precision: Array, pull: Array, odds: float) -> np.ndarray:
    """Draw subsets by Gibbs sampling, for slacks of scale one.

    They are part of the likelihood's definition, so their seed is fixed.
    """
    rng, size = np.random.default_rng(0), pull.size
    loose, kept = np.ones((CHAINS, size), bool), []
    # The precision and the pull that are left when the loose slacks are integrated out.
    left = np.linalg.solve(np.eye(size) + precision, np.column_stack([precision, pull]))
    left = np.tile(left, (CHAINS, 1, 1))
    for _ in range(TUNE + SWEEPS):
        for j in range(size):
            was, row = loose[:, j].copy(), left[:, j].copy()
            curvature, slope = row[:, [j, -1]].T / (1 - was * row[:, j])
            others = loose.sum(axis=1) - was
            evidence = (slope**2 / (1 + curvature) - np.log1p(curvature)) / 2
            evidence += np.log((1 + others) / (odds + size - 1 - others))
            loose[:, j] = rng.logistic(size=CHAINS) < evidence
            changed = np.flatnonzero(loose[:, j] != was)
            gain = 1 / (np.where(was, -1.0, 1.0) + row[:, j])[changed, None, None]
            left[changed] -= gain * row[changed, :-1, None] * row[changed, None, :]
        kept.append(loose.copy())
    return np.vstack(kept[TUNE:])
