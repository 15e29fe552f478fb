"""Instruments with controls: telling them apart, partialling out, and the first stage.

The EL ratio of instrumental moments levels off far from the estimate, and there the controls'
coefficients have far more room. Integrating over them moves the posterior's mass away from its
peak. So the instrumented coefficients get moments with the controls partialled out, and the
controls get moments with the instrumented coefficients held at the estimate. What is sampled for
a control is thus its coefficient at that estimate, and a prior on it cannot pull on the others.
"""

from typing import NamedTuple

import numpy as np

from pymc_bel._likelihood.blend.expansion import Expansion, least_squares, offset_of
from pymc_bel._moments.kernel import Adapted, Data
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import over, regress, sum_by, triangle


class Partialled(NamedTuple):
    """The data to sample from. Plain coefficients are ``theta + tilt @ (theta - centre)``."""

    data: Data
    tilt: Array
    centre: Array


def _residuals(X: Array, Y: Array, weights: Array) -> Array:
    return Y - X @ regress(X, Y, weights)


def instrumented_columns(X: Array, Z: Array) -> np.ndarray:
    """Flag the predictors that are not their own instrument."""
    rest = _residuals(Z, X, np.ones(len(X)))
    return np.linalg.norm(rest, axis=0) > 1e-6 * np.linalg.norm(X, axis=0)


def _excluded(W: Array, Z: Array, weights: Array) -> Array:
    """Return an orthonormal basis of what the instruments add to the controls."""
    basis = over(Z, triangle(Z, weights))
    overlap = basis.T @ (weights[:, None] * W)
    return basis @ np.linalg.qr(overlap, mode="complete")[0][:, W.shape[1] :]


def partial_out(data: Data, expansion: Expansion, instrumented: np.ndarray) -> Partialled:
    X, weights = data.regressors.T, data.counts * expansion.slopes
    W, tilt = X[:, ~instrumented], np.zeros((instrumented.size, instrumented.size))
    tilt[np.ix_(~instrumented, instrumented)] = -regress(W, X[:, instrumented], weights)
    regressors = (X + X @ tilt) * instrumented
    falls = expansion.slopes[:, None] * X * ~instrumented
    columns = np.hstack([over(W, triangle(W, weights)), _excluded(W, data.instruments.T, weights)])
    size = columns.shape[1]
    changed = data._replace(
        regressors=np.ascontiguousarray(regressors.T),
        instruments=np.ascontiguousarray(columns.T),
        offset=(X - regressors) @ expansion.theta + offset_of(data),
        adapted=Adapted(
            centre=np.zeros(size),
            levels=expansion.residuals + falls @ expansion.theta,
            falls=np.ascontiguousarray(falls.T),
            plain=1.0 * (np.arange(size) >= W.shape[1]),
        ),
    )
    return Partialled(changed, tilt, expansion.theta)


def first_stage(data: Data, instrumented: np.ndarray) -> Array:
    """Return the F of each instrumented predictor, given the others (Sanderson and Windmeijer).

    It is a Wald statistic with a sandwich variance, so it respects clusters and unequal variances.
    """
    X, counts, grouped = data.regressors.T, data.counts, data.groups.size > 0
    Z = _excluded(X[:, ~instrumented], data.instruments.T, counts)
    X = _residuals(X[:, ~instrumented], X[:, instrumented], counts)
    size, units = counts.sum(), data.units if grouped else counts.sum()
    correction = units / (units - 1) * (size - 1) / (size - len(data.instruments))
    found = []
    for j, column in enumerate(X.T):
        others = np.delete(X, j, axis=1)
        column = column - others @ least_squares(others, Z, column, counts)
        slopes = (counts * column) @ Z
        G = Z * (column - Z @ slopes)[:, None]
        G = sum_by(data.groups, counts[:, None] * G) if grouped else np.sqrt(counts)[:, None] * G
        wald = slopes @ np.linalg.pinv(G.T @ G, hermitian=True, rcond=1e-12) @ slopes
        found.append(wald / correction / (Z.shape[1] - others.shape[1]))
    return np.array(found)
