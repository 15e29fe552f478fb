"""Quantile regression: ``residual = quantile - [y < eta]`` (Yang and He 2012)."""

from typing import Any

import numpy as np

from pymc_bel._moments.families.record import Family
from pymc_bel._numba.jit import inlined
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.statistics import quantiles, spread

CODE = 5


@inlined
def residual(y: float, eta: float, quantile: float) -> tuple[float, float]:
    return quantile - (y < eta), 0.0


def _expression(y: Any, eta: Any, quantile: float) -> Any:
    return quantile - (y < eta).astype(eta.dtype)


def _least_check_loss(X: Array, y: Array, counts: Array, quantile: float) -> Array:
    """Come near the least check loss by reweighted least squares (Hunter and Lange 2000).

    Least squares itself is no start: after one outlier, it leaves the step moments saturated.
    """
    theta = np.zeros(X.shape[1])
    if (beyond := counts.sum() * min(quantile, 1 - quantile)) < theta.size:
        raise ValueError(
            f"Only about {beyond:.3g} rows lie beyond the {quantile:g} quantile, too few for "
            f"{theta.size} coefficients. Use a less extreme quantile, fewer predictors or more "
            "rows."
        )
    for _ in range(60):
        sizes = np.abs(y - X @ theta)
        weights = counts / (sizes + 1e-3 * (np.median(sizes) or sizes.mean() or 1.0))
        gram = np.array([(weights * column) @ X for column in X.T])
        theta = np.linalg.solve(gram, (weights * y + (2 * quantile - 1) * counts) @ X)
    return theta


def _interquartile_scale(y: Array, counts: Array) -> float:
    """Quantiles are used where the standard deviation is no guide."""
    low, high = quantiles(y, counts, [0.25, 0.75])
    return (high - low) / 1.349 or spread(y, counts)


FAMILY = Family(
    name="quantile",
    code=CODE,
    title="quantile",
    residual=residual,
    expression=_expression,
    loss=lambda y, eta, quantile: (y - eta) * (quantile - (y < eta)),
    start=_least_check_loss,
    keywords=("quantile",),
    loss_degree=1,
    scale=_interquartile_scale,
    smooth=False,
    unidentified=(
        "The quantile's moment conditions do not determine every coefficient. They need a "
        "continuous response, and several rows beyond the quantile at each level of a "
        "predictor. Add a little uniform noise to a tied response, or merge rare levels."
    ),
)
