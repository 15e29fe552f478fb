"""What a user would pick instead: least squares or maximum likelihood with robust errors."""

import numpy as np
import statsmodels.api as sm
from scipy import stats

from benchmarks.real_tables.populations import Population

FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "logistic": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


def classical(
    population: Population, X: np.ndarray, y: np.ndarray, clusters: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes, and half the length of their 95% intervals.

    Those come from HC3, or from CR3 with Student's t. A quantile has neither, and gets the kernel
    sandwich of statsmodels. Where one unit decides a direction, it counts for nothing there.
    """
    X = sm.add_constant(X, has_constant="add")
    if population.quantile is not None:
        found = sm.QuantReg(y, X).fit(population.quantile, max_iter=300, p_tol=1e-5 * y.std())
        return found.params[1:], 1.96 * found.bse[1:]
    found = sm.GLM(y, X, FAMILIES[population.family]).fit()
    roots = np.sqrt(found.family.variance(found.mu))
    basis, triangle = np.linalg.qr(roots[:, None] * X)
    errors, factor = (y - found.mu) / roots, 1.96
    if clusters is None:
        rest = 1 - (basis**2).sum(axis=1)
        moves = basis * np.where(rest > 1e-8, errors / np.maximum(rest, 1e-8), 0.0)[:, None]
    else:
        parts = [(basis[clusters == g], errors[clusters == g]) for g in np.unique(clusters)]
        eye, count = np.eye(X.shape[1]), len(parts)
        moves = np.array([np.linalg.pinv(eye - B.T @ B, 1e-8) @ B.T @ e for B, e in parts])
        factor = stats.t.ppf(0.975, count - 1) * np.sqrt(1 - 1 / count)
    return found.params[1:], factor * np.linalg.norm(np.linalg.solve(triangle, moves.T), axis=1)[1:]
