"""Adaptive moments: a regression's moments with the errors' learned score for the residual.

The equations are ``(x_i - mean(x)) psi(e_i - mean(e)) + mean(x) e_i``. The score acts only on
contrasts between rows, so the level still means "errors of mean zero", with or without an
intercept among the columns.

A score that falls in places gives these equations further roots, and an empirical likelihood that
levels off around its peak, where with ten rows a predictor most of the posterior then lies. So
they are solved once, and psi is replaced by its first-order expansion about that root. The
moments are then linear in the coefficients, with the same root, Jacobian and scatter.
"""

import numpy as np

from pymc_bel._moments.expansion import Expansion
from pymc_bel._moments.kernel import Adapted, Data
from pymc_bel._moments.score import Score, fit_score
from pymc_bel._utils.arrays import Array

ROUNDS = 3  # Of fitting the score, then the coefficients, whose error blurs the residuals.
SPARE_ROWS = 30
MOST_TIES = 0.1


def tied_share(y: Array, counts: Array) -> float:
    """Return the share of pairs of rows that have the same response."""
    repeats, size = np.bincount(np.unique(y, return_inverse=True)[1], counts), counts.sum()
    return float(repeats @ (repeats - 1) / (size * (size - 1)))


def obstacle(y: Array, counts: Array, parameters: int) -> str | None:
    """Say why no score can be learned from this response, if none can."""
    if (size := counts.sum()) < parameters + SPARE_ROWS:
        return (
            f"Adaptive moments need {SPARE_ROWS} more rows than coefficients to learn the errors' "
            f"shape, but there are {size:g} rows for {parameters}. Use the linear moments."
        )
    if (ties := tied_share(y, counts)) > MOST_TIES:
        return (
            f"Adaptive moments need continuous errors, but {ties:.0%} of pairs of rows have the "
            "same response. Use the linear moments, or a family for counts or binary outcomes."
        )
    return None


def _orthonormal(X: Array, counts: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis of the columns' span, and the map that makes it from them."""
    lengths = np.sqrt(counts @ X**2)
    lengths[lengths == 0] = 1.0
    _, sizes, axes = np.linalg.svd(np.sqrt(counts)[:, None] * X / lengths, full_matrices=False)
    kept = sizes > 1e-10 * sizes[0]
    back = axes[kept].T / sizes[kept] / lengths[:, None]
    return X @ back, back


def _centred(values: Array, counts: Array) -> Array:
    return values - counts @ values / counts.sum()


def _root(score: Score, X: Array, y: Array, counts: Array, start: Array) -> Array:
    """Descend from ``start`` on the function whose gradient is minus the summed equations."""
    from scipy.optimize import minimize

    size = counts.sum()
    centre = counts @ X / size

    def objective(theta: Array) -> tuple[float, Array]:
        errors = y - X @ theta
        mean = counts @ errors / size
        pulls = counts * score(errors - mean)
        gradient = (pulls.sum() - size * mean) * centre - pulls @ X
        return float(counts @ score.integral(errors - mean) + size * mean**2 / 2), gradient

    options = {"ftol": 1e-14, "gtol": 1e-7}
    return minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x


def _expansion(contrasts: Array, slopes: Array, counts: Array) -> Array:
    """Return the combinations of the centred columns by which the scores fall, to first order.

    They are the projection of ``slopes * contrasts`` on the columns. A direction's steepness is
    capped at the average, which with independent errors it exceeds only by chance, and is kept
    clear of zero.
    """
    basis = _orthonormal(contrasts, counts)[0]
    steepness, axes = np.linalg.eigh(basis.T * (counts * slopes) @ basis)
    average = np.average(slopes, weights=counts)
    basis = basis @ axes
    return basis * np.clip(steepness, average / 20, average) @ (basis.T * counts @ contrasts)


def adapt(X: Array, y: Array, counts: Array) -> Adapted | None:
    """Learn the adaptive moments; None if the data show no gain over the linear ones."""
    if message := obstacle(y, counts, X.shape[1]):
        raise ValueError(message)
    # In a constant column rounding must not pass for a contrast.
    centre = X[0] + counts @ (X - X[0]) / counts.sum()
    contrasts = X - centre
    if not contrasts.any():
        return None
    basis, back = _orthonormal(X, counts)
    pilot = counts * y @ basis
    errors = y - basis @ pilot
    unit = np.sqrt(np.average(_centred(errors, counts) ** 2, weights=counts))
    if not unit > 1e-13 * np.abs(y).max():
        raise ValueError("The predictors fit the response exactly: there are no errors to learn.")
    errors /= unit

    leverages = np.minimum((_centred(basis, counts) ** 2).sum(axis=1), 0.9)
    move = np.zeros(pilot.size)
    residuals = influence = _centred(errors, counts)
    for _ in range(ROUNDS):
        # A fit draws its own residuals towards the modes, so learn from left-out residuals.
        score = fit_score(residuals + influence * leverages / (1 - leverages), counts)
        if score is None:
            return None
        move = _root(score, basis, errors, counts, move)
        residuals = _centred(errors - basis @ move, counts)
        scores, slopes = score(residuals), score.derivative(residuals)
        if not (steepness := np.average(slopes, weights=counts)) > 0:
            return None
        influence = scores / steepness
    falls = _expansion(contrasts, slopes, counts)
    root = back @ (pilot + unit * move)
    return Adapted(centre, unit * scores + falls @ root, np.ascontiguousarray(falls.T), 0 * centre)


def as_one_residual(data: Data, expansion: Expansion) -> tuple[Array, Expansion]:
    """Return columns whose product with the score varies as the moments do, and that score."""
    assert data.adapted is not None
    centre, levels, falls, _ = data.adapted
    X, counts = data.regressors.T, data.counts
    pull = (counts * levels) @ (X - centre) + (
        counts @ (expansion.residuals + X @ expansion.theta)
    ) * centre
    jacobian = (X - centre).T @ (falls * counts).T + np.outer(centre, counts @ X)
    scores = levels - np.linalg.lstsq(jacobian, pull)[0] @ falls
    ratio = np.sqrt(counts @ expansion.residuals**2 / (counts @ scores**2))
    return X + (ratio - 1) * centre, expansion._replace(residuals=scores)
