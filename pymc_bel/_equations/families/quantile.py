"""What quantile regression needs beyond its moments: a start, and enough rows in the tail."""

import numpy as np

from pymc_bel._utils.arrays import Array


def check_tail(quantile: float, size: float, coefficients: int) -> None:
    """Refuse a quantile with fewer rows beyond it than the fit would pass through."""
    if (beyond := size * min(quantile, 1 - quantile)) < coefficients:
        raise ValueError(
            f"Only about {beyond:.3g} rows lie beyond the {quantile:g} quantile, too few for "
            f"{coefficients} coefficients. Use a less extreme quantile, fewer predictors or more "
            "rows."
        )


def least_check_loss(X: Array, y: Array, counts: Array, quantile: float, start: Array) -> Array:
    """Come near the least check loss by reweighted least squares (Hunter and Lange 2000).

    Least squares itself is no start: after one outlier, it leaves the step moments saturated.
    """
    theta = start
    for _ in range(60):
        sizes = np.abs(y - X @ theta)
        weights = counts / (sizes + 1e-3 * (np.median(sizes) or sizes.mean() or 1.0))
        gram = np.array([(weights * column) @ X for column in X.T])
        theta = np.linalg.solve(gram, (weights * y + (2 * quantile - 1) * counts) @ X)
    return theta
