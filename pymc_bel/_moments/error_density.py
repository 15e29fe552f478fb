"""The expansion of a quantile regression, whose residuals fall with the errors' density at zero."""

import math
from typing import Any

import numpy as np
from scipy import linalg, special

from pymc_bel._moments.expansion import Expansion
from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import leverages, triangle
from pymc_bel._utils.statistics import quantiles

WIDEST_SCALE = 1.5  # The bound on a row's log scale about the average.


def _normal(z: Any) -> Any:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _density(errors: Array, counts: Array, level: float) -> float:
    """Return the density at a quantile, over the window of Hall and Sheather (1988)."""
    z = special.ndtri(level)
    reach = (1.96**2 * 1.5 * _normal(z) ** 2 / (2 * z * z + 1) / counts.sum()) ** (1 / 3)
    for widening in (1, 2, 4, 8):  # Ties can fill the window.
        ends = [max(level - widening * reach, 1e-9), min(level + widening * reach, 1 - 1e-9)]
        low, high = quantiles(errors, counts, ends)
        if high - low > 2e-3 * quantiles(np.abs(errors), counts, [0.8])[0]:
            return (ends[1] - ends[0]) / (high - low)
    raise ValueError(FAMILIES["quantile"].unidentified)


def _log_scales(X: Array, fitted: Array, log_sizes: Array, counts: Array) -> Array:
    """Regress the errors' log sizes on the fitted values, and with shrinkage on all columns."""

    def project(columns: Array, values: Array) -> Array:
        roots = np.sqrt(counts)
        columns = columns / (np.abs(columns).max(axis=0) + 1e-300)
        return columns @ np.linalg.lstsq(roots[:, None] * columns, roots * values, rcond=1e-9)[0]

    trend = project(np.column_stack([np.ones(len(X)), fitted]), log_sizes)
    rest = project(X, log_sizes - trend)
    noise = (X.shape[1] - 1) * np.average((log_sizes - trend) ** 2, weights=counts)
    scales = trend + rest * max(0.0, 1 - noise / (counts @ rest**2 + 1e-300))
    return np.clip(scales - np.average(scales, weights=counts), -WIDEST_SCALE, WIDEST_SCALE)


def _smoothed(X: Array, y: Array, counts: Array, level: float, width: float, theta: Array) -> Array:
    """Solve the equations with the step smoothed (Fernandes, Guerre and Horta 2021)."""
    for _ in range(50):
        z = (y - X @ theta) / width
        weights = counts * special.erf((np.abs(z) + 1e-9) / math.sqrt(2)) / (2 * np.abs(z) + 2e-9)
        pull = (counts * (level - special.ndtr(-z))) @ X
        step = linalg.cho_solve((triangle(X, weights), False), pull)
        theta = theta + width * step
        if np.abs(X @ step).max() < 1e-3:
            break
    return theta


def quantile_expansion(
    X: Array, y: Array, counts: Array, level: float, theta: Array, *, instrumented: bool
) -> Expansion:
    """Estimate each row's density, given the estimate ``theta``.

    It is a kernel's (Powell 1991) as far as other rows back the row. Beyond that it is a pooled
    density over the row's scale. The rows that the estimate passes through tell nothing of either.
    """
    size, errors = counts.sum(), y - X @ theta
    order, free = np.argsort(np.abs(errors), kind="stable"), counts.copy()
    free[order] = np.clip(np.cumsum(counts[order]) - theta.size, 0.0, counts[order])
    unit = _normal(special.ndtri(level)) / _density(errors, free, level)
    if not instrumented:
        width = unit / 2 * ((theta.size + math.log(size)) / size) ** 0.4
        theta = _smoothed(X, y, counts, level, width, theta)
        steps = special.ndtr((X @ theta - y) / width)
    else:
        steps = errors < 0
    scales = np.exp(_log_scales(X, X @ theta, np.log(np.abs(errors) + unit / 10), free))
    density = _density(errors / scales, free, level)
    kernel = _normal(errors / scales * density / _normal(special.ndtri(level)) * size**0.2 / 1.3)
    own = free / counts * np.maximum(1 - 2 * leverages(X, triangle(X, counts)), 0.0)
    relative = own * kernel / np.average(kernel, weights=free) + 1 - own
    variances = np.full(len(X), level * (1 - level))
    return Expansion(theta, level - steps, relative * density / scales, variances, 0 * theta)
