"""Instruments with controls: telling them apart, partialling out, and the first stage.

The EL ratio of instrumental moments levels off far from the estimate, and there the controls'
coefficients have far more room. Integrating over them moves the posterior's mass away from its
peak. So the instrumented coefficients get moments with the controls partialled out, and the
controls get moments with the instrumented coefficients held at the estimate. What is sampled for
a control is thus its coefficient at that estimate, and a prior on it cannot pull on the others.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from pymc_bel._moments.expansion import Expanded, offset_of
from pymc_bel._moments.kernel import Adapted, Data
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import over, stacked, sum_by, triangle
from pymc_bel._utils.parts import Parts, add

OWN_INSTRUMENT = 1e-6  # The share of a column's length that the instruments may leave over.


def _beyond(R: Array, size: int) -> np.ndarray:
    """Flag the later columns of a triangle that its first ``size`` do not make."""
    lengths = np.linalg.norm(R[:, size:], axis=0)
    return np.linalg.norm(R[size:, size:], axis=0) > OWN_INSTRUMENT * lengths


def instrumented_columns(X: Array, Z: Array) -> np.ndarray:
    """Flag the predictors that are not their own instrument."""
    return _beyond(triangle(Z, np.ones(len(X)), X), Z.shape[1])


def joint_root(data: Data, slopes: Array | float = 1.0) -> Array:
    return triangle(data.instruments.T, data.counts * slopes, data.regressors.T)


def instrumented_in(parts: Parts, constraints: int) -> np.ndarray:
    """Return `instrumented_columns` for parts of `Data`."""
    return _beyond(parts.reduce(stacked, joint_root), constraints)


class Projection(NamedTuple):
    """The instruments times ``basis`` are orthonormal: first the controls, then what they add."""

    instrumented: np.ndarray
    basis: Array
    tilt: Array  # The regressors times ``1 + tilt`` have the controls partialled out.
    fitted: Array  # The instrumented predictors' coefficients on what the instruments add.

    @classmethod
    def of(cls, R: Array, instrumented: np.ndarray) -> Self:
        """Take the triangle of the instruments and the regressors."""
        q, k = len(R) - instrumented.size, np.sum(~instrumented)
        axes, controls = np.linalg.qr(R[:q, q:][:, ~instrumented], mode="complete")
        along, tilt = axes.T @ R[:q, q:][:, instrumented], np.zeros((instrumented.size,) * 2)
        if k:
            tilt[np.ix_(~instrumented, instrumented)] = -linalg.solve(controls[:k], along[:k])
        return cls(instrumented, over(np.eye(q), R[:q, :q]) @ axes, tilt, along[k:])


def _weighted_root(rows: Expanded) -> Array:
    return joint_root(rows.data, rows.expansion.slopes)


def partial_out(parts: Parts, instrumented: np.ndarray) -> tuple[Parts, Array]:
    """Restate `Expanded` parts. Plain coefficients are ``theta + tilt @ (theta - estimate)``."""
    projection = Projection.of(parts.reduce(stacked, _weighted_root), instrumented)
    return parts.map(_partialled, projection), projection.tilt


def _partialled(rows: Expanded, projection: Projection) -> Expanded:
    (data, Z, expansion), (instrumented, basis, tilt, _) = rows, projection
    X, size = data.regressors.T, len(basis)
    regressors, columns = (X + X @ tilt) * instrumented, np.ascontiguousarray(basis.T @ Z.T)
    falls = expansion.slopes[:, None] * X * ~instrumented
    changed = data._replace(
        regressors=np.ascontiguousarray(regressors.T),
        instruments=columns,
        offset=(X - regressors) @ expansion.theta + offset_of(data),
        adapted=Adapted(
            centre=np.zeros(size),
            levels=expansion.residuals + falls @ expansion.theta,
            falls=np.ascontiguousarray(falls.T),
            plain=1.0 * (np.arange(size) >= np.sum(~instrumented)),
        ),
    )
    return Expanded(changed, columns.T, expansion)


def _first_stage_sums(data: Data, projection: Projection, contrasts: Array) -> tuple:
    """Return each first stage's scatter, and the numbers of rows and of independent units."""
    (instrumented, basis, tilt, fitted), counts = projection, data.counts
    Z = data.instruments.T @ basis[:, len(basis) - len(fitted) :]
    X = data.regressors.T @ (np.eye(len(tilt)) + tilt)[:, instrumented]
    scatters = []
    for errors in ((X - Z @ fitted) @ contrasts).T:
        G = Z * (counts * errors)[:, None]
        G = sum_by(data.groups, G) if data.groups.size else G / np.sqrt(counts)[:, None]
        scatters.append(G.T @ G)
    return np.array(scatters), counts.sum(), data.units if data.groups.size else counts.sum()


def first_stage(parts: Parts, instrumented: np.ndarray) -> Array:
    """Return the F of each instrumented predictor, given the others (Sanderson and Windmeijer).

    It is a Wald statistic with a sandwich variance, so it respects clusters and unequal variances.
    Other predictors get NaN.
    """
    if not instrumented.any():
        return np.full(instrumented.size, np.nan)
    projection = Projection.of(parts.reduce(stacked, joint_root), instrumented)
    # Column j of the inverse is, up to a factor, predictor j less its fit by the others.
    contrasts = np.linalg.inv(projection.fitted.T @ projection.fitted)
    scatters, size, units = parts.reduce(add, _first_stage_sums, projection, contrasts)
    slopes = (projection.fitted @ contrasts).T
    inverses = np.linalg.pinv(scatters, hermitian=True, rcond=1e-12)
    correction = units / (units - 1) * (size - 1) / (size - len(projection.basis))
    wald = np.einsum("ji,jik,jk->j", slopes, inverses, slopes)
    found = np.full(instrumented.size, np.nan)
    found[instrumented] = wald / correction / (len(projection.fitted) - len(slopes) + 1)
    return found
