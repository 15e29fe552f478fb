"""A check of what adaptive moments assume: that the errors are independent of the predictors."""

import numpy as np
from scipy import special

from pymc_bel._likelihood.approximation import whitener
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._solver.rows import plain_rows
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn
from pymc_bel._utils.statistics import quantiles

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


def _association(values: Array, columns: Array, counts: Array) -> float:
    """Return the p-value of the values' correlation with any one column, or with all together."""
    standard = _standardised(values[:, None], counts)
    if not (standard.size and columns.size):
        return 1.0
    z = np.sqrt(counts.sum() - 1) * (counts * standard[:, 0]) @ columns
    W = whitener(plain_rows(np.ascontiguousarray(columns.T), counts))
    single = z.size * special.chdtrc(1, (z**2).max())
    return 2 * min(single, special.chdtrc(len(W), ((W @ z) ** 2).sum()))


def independence_p_value(likelihood: Likelihood) -> float:
    """Test whether the residuals' spread or trend follows the predictors or the fitted values.

    A trend is left when skewed errors change in spread, for the fit then follows their mode rather
    than their mean. Ranks and clipping keep the level for errors of any shape.
    """
    moments = likelihood.moments
    theta, counts = likelihood.normal.mean, moments.data.counts
    fitted = moments.X @ theta
    residuals = moments.net_response - fitted
    low, median, high = quantiles(residuals, counts, [0.02, 0.5, 0.98])
    linear = _standardised(np.column_stack([moments.X, fitted]), counts)
    quadratic = np.hstack([linear, _standardised(linear**2, counts)])
    p_values = [_association(_ranks(np.abs(residuals - median), counts) ** 2, quadratic, counts)]
    if (adapted := moments.data.adapted) is not None:
        # The fit took any trend out of the scores, so their part of the residuals tells nothing.
        scores = _standardised((adapted.levels - theta @ adapted.falls)[:, None], counts)
        clipped = np.clip(residuals, low, high)
        rest = clipped - scores @ (counts * clipped @ scores)
        p_values.append(_association(rest, linear, counts))
    return float(min(len(p_values) * min(p_values), 1.0))


def check_independence(likelihood: Likelihood) -> None:
    """Warn if the residuals of adaptive moments contradict them."""
    if (p_value := independence_p_value(likelihood)) < LEVEL:
        warn(
            "Adaptive moments assume errors independent of the predictors, but the residuals' "
            f"spread or shape changes with them (heteroskedasticity; p = {p_value:.1g}). The "
            "coefficients may be biased, above all if the errors are skewed. Use the linear "
            "moments, which allow this, or transform the response."
        )
