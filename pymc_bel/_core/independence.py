"""A check of what adaptive moments assume: that the errors are independent of the predictors."""

import numpy as np
from scipy import special

from pymc_bel._core.approximation import whitener
from pymc_bel._core.equations import Equations
from pymc_bel._core.jit import Array
from pymc_bel._core.rows import plain_rows
from pymc_bel._core.score import quantiles
from pymc_bel._errors import warn

LEVEL = 0.01


def _standardised(columns: Array, counts: Array) -> Array:
    """Centre each column and give it length one; drop those that are constant."""
    centred = columns - np.average(columns, axis=0, weights=counts)
    lengths = np.sqrt(counts @ centred**2)
    varies = lengths > 1e-10 * np.sqrt(counts @ columns**2)
    return centred[:, varies] / lengths[varies]


def _ranks(values: Array, counts: Array) -> Array:
    places = np.unique(values, return_inverse=True)[1]
    repeats = np.bincount(places, counts)
    return (np.cumsum(repeats) - repeats / 2)[places]


def spread_p_value(X: Array, fitted: Array, residuals: Array, counts: Array) -> float:
    """Test whether the residuals' spread follows a predictor, the fitted values, or their squares.

    Squared ranks of the distance from the median stand for the spread, so that the level holds for
    errors of any shape. Half of the level goes to single columns and half to all of them together.
    """
    distances = np.abs(residuals - quantiles(residuals, counts, [0.5]))
    spread = _standardised(_ranks(distances, counts)[:, None] ** 2, counts)
    linear = _standardised(np.column_stack([X, fitted]), counts)
    columns = np.hstack([linear, _standardised(linear**2, counts)])
    if not (spread.size and columns.size):
        return 1.0
    z = np.sqrt(counts.sum() - 1) * (counts * spread[:, 0]) @ columns
    W = whitener(plain_rows(np.ascontiguousarray(columns.T), counts))
    single = z.size * special.chdtrc(1, (z**2).max())
    together = special.chdtrc(len(W), ((W @ z) ** 2).sum())
    return float(min(2 * single, 2 * together, 1.0))


def check_independence(equations: Equations) -> None:
    """Warn if the residuals of adaptive equations contradict them."""
    fitted = equations.X @ equations.approximation.mean
    residuals = equations.net_response - fitted
    p_value = spread_p_value(equations.X, fitted, residuals, equations.data.counts)
    if p_value < LEVEL:
        warn(
            "Adaptive moments assume errors independent of the predictors, but the spread of the "
            f"residuals changes with them (p = {p_value:.1g}). The coefficients may be biased, "
            "above all if the errors are skewed. Use the linear moments, which allow this, or "
            "transform the response."
        )
