"""A normal approximation with a shrunken scatter, for conclusions that lean on all of its entries.

The precision J'S^-1 J is right for large samples, but with few rows for each constraint the
scatter S of the moments is noisy, and too small. Conditioning on many coefficients being zero
adds all that noise up. So S is shrunk towards the form that it has for independent errors of the
family's own variance, by as much as its sampling error warrants (Ledoit and Wolf 2004). No
standard error may fall below the plain one, so that unequal variances and groups still count.
"""

from dataclasses import replace

import numpy as np

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._moments.expansion import expansion_at
from pymc_bel._moments.regression import Regression
from pymc_bel._solver.rows import total
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import whitener_of


def _simple_scatter(moments: Regression, theta: Array) -> Array:
    data = moments.data
    if not moments.record.regression:
        return np.diag(data.counts @ (moments.X - theta) ** 2)
    if data.adapted is not None:  # The score acts on contrasts, and the residual on the level.
        centre, levels, falls, _ = data.adapted
        contrasts, spread = moments.X - centre, data.counts @ (levels - theta @ falls) ** 2
        level = data.counts @ moments.loss(theta) * np.outer(centre, centre)
        return spread / data.counts.sum() * contrasts.T * data.counts @ contrasts + level
    variances = expansion_at(data, theta, 0 * theta).variances if data.smooth else 1.0
    return data.instruments * (data.counts * variances) @ data.instruments.T


def _scatters(counts: Array, G: Array) -> tuple[Array, Array]:
    """Return the scatter of the rows of G, plain and shrunk towards a multiple of the identity."""
    plain = G.T * counts @ G
    sphere = np.trace(plain) / len(plain) * np.eye(len(plain))
    noise = counts @ np.square(G).sum(axis=1) ** 2 - np.square(plain).sum() / counts.sum()
    distance = np.square(plain - sphere).sum()
    share = noise / distance if noise < distance else 1.0
    return plain, share * sphere + (1 - share) * plain


def shrunk_precision(likelihood: Likelihood) -> Array:
    """Return the estimate's precision, with an allowance for the parameters that were fitted."""
    normal, moments = likelihood.normal, likelihood.moments
    if likelihood.blended or likelihood.move or not isinstance(moments, Regression):
        return normal.precision  # Nothing is left to shrink to.
    data, kernel, jumps = moments.data, moments.kernel(), not moments.smooth
    theta, n = normal.mean, likelihood.size
    W = whitener_of(_simple_scatter(moments, theta)).T
    plain, shrunk = _scatters(kernel.rows(theta).counts, likelihood.stated(theta) @ W)

    # Step functions jump at the estimate itself, so only long secants see their trend.
    steps = (6 if jumps else 2) * whitener_of(normal.precision)
    ends = np.array([[total(kernel.rows(theta + s)) for s in way] for way in (steps, -steps)])
    changes = smoothed = (ends[0] - ends[1]) / 2 @ W
    if jumps:  # Even those are noisy: keep their size, in the shape that one error density gives.
        shape = steps @ (data.regressors * data.counts) @ data.instruments.T @ W
        smoothed = shape * np.sum(changes * shape) / np.sum(shape**2)

    def precision(changes: Array, scatter: Array) -> tuple[Array, Array]:
        root = np.linalg.solve(steps, changes) @ whitener_of(scatter).T
        matrix = root @ root.T * moments.units.freedom * max(n - theta.size, 1) / n
        return matrix, replace(normal, precision=matrix).standard_errors

    (_, least), (matrix, errors) = precision(changes, plain), precision(smoothed, shrunk)
    widening = np.maximum(least / errors, 1.0)
    return matrix / np.outer(widening, widening)
