"""A steadier normal approximation, for conclusions that lean on all of its entries.

The precision J'S^-1 J is right for large samples, but with few rows for each constraint the
scatter S of the moments is noisy, and too small. Conditioning on many coefficients being zero
adds all that noise up. So S is shrunk towards the form that it has for independent errors of the
family's own variance, by as much as its sampling error warrants (Ledoit and Wolf 2004). No
standard error may fall below the plain one, so that unequal variances and groups still count.
"""

from dataclasses import replace

import numpy as np

from pymc_bel._likelihood.blend.expansion import expansion_at
from pymc_bel._likelihood.equations import Equations
from pymc_bel._solver.rows import total
from pymc_bel._utils.arrays import Array


def _whitening(matrix: Array) -> Array:
    """Return W for which W' matrix W is the identity, leaving out any null directions."""
    scale = np.sqrt(np.diag(matrix))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    kept = values > 1e-14 * len(values)
    return vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]


def _simple_scatter(equations: Equations, theta: Array) -> Array:
    data = equations.data
    if not equations.record.regression:
        return np.diag(data.counts @ (equations.X - theta) ** 2)
    if data.adapted is not None:  # The score acts on contrasts, and the residual on the level.
        centre, levels, falls, _ = data.adapted
        contrasts, spread = equations.X - centre, data.counts @ (levels - theta @ falls) ** 2
        level = data.counts @ equations.loss(theta) * np.outer(centre, centre)
        return spread / equations.size * contrasts.T * data.counts @ contrasts + level
    variances = expansion_at(data, theta, 0 * theta).variances if data.smooth else 1.0
    return data.instruments * (data.counts * variances) @ data.instruments.T


def _scatters(equations: Equations, G: Array) -> tuple[Array, Array]:
    """Return the scatter of the rows of G, plain and shrunk towards a multiple of the identity."""
    counts = np.ones(len(G)) if equations.counts is None else equations.counts
    plain = G.T * counts @ G
    sphere = np.trace(plain) / len(plain) * np.eye(len(plain))
    noise = counts @ np.square(G).sum(axis=1) ** 2 - np.square(plain).sum() / equations.size
    distance = np.square(plain - sphere).sum()
    share = noise / distance if noise < distance else 1.0
    return plain, share * sphere + (1 - share) * plain


def steady_precision(equations: Equations) -> Array:
    """Return the estimate's precision, with an allowance for the parameters that were fitted."""
    if equations.blended:  # Its scatter is steadied already.
        return equations.approximation.precision
    normal, data, jumps = equations.approximation, equations.data, not equations.record.smooth
    theta, n = normal.mean, equations.size
    W = _whitening(_simple_scatter(equations, theta))
    plain, shrunk = _scatters(equations, equations.moments(theta) @ W)

    # Step functions jump at the estimate itself, so only long secants see their trend.
    steps = (6 if jumps else 2) * _whitening(normal.precision).T
    ends = np.array(
        [[total(equations.plain_rows(theta + s)[0]) for s in way] for way in (steps, -steps)]
    )
    changes = steady = (ends[0] - ends[1]) / 2 @ W
    if jumps:  # Even those are noisy: keep their size, in the shape that one error density gives.
        shape = steps @ (data.regressors * data.counts) @ data.instruments.T @ W
        steady = shape * np.sum(changes * shape) / np.sum(shape**2)

    def precision(changes: Array, scatter: Array) -> tuple[Array, Array]:
        root = np.linalg.solve(steps, changes) @ _whitening(scatter)
        matrix = root @ root.T * equations.scheme.freedom * max(n - theta.size, 1) / n
        return matrix, replace(normal, precision=matrix).standard_errors

    (_, least), (matrix, errors) = precision(changes, plain), precision(steady, shrunk)
    widening = np.maximum(least / errors, 1.0)
    return matrix / np.outer(widening, widening)
