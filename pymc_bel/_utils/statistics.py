"""Quantiles, means and spreads of weighted values and of draws."""

import numpy as np

from pymc_bel._utils.arguments import check_between
from pymc_bel._utils.arrays import Array


def quantiles(values: Array, counts: Array, levels: list[float]) -> Array:
    """Return quantiles of values repeated ``counts`` times; a change of sign mirrors them."""
    order = np.argsort(values)
    below = np.cumsum(counts[order])
    places = np.array(levels) * below[-1]
    sides = np.searchsorted(below, [places * (1 - 1e-12), places * (1 + 1e-12)])
    return values[order][sides].mean(axis=0)


def interval(draws: Array, prob: float, axis: int = 0) -> Array:
    """Return the two ends of the equal-tailed credible interval."""
    check_between("prob", prob, 0, 1)
    return np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], axis=axis)


def mean_and_spread(column: Array, counts: Array) -> tuple[float, float]:
    """Return the mean and standard deviation of values repeated ``counts`` times.

    A constant column, such as the user's own intercept, has no spread: it gets its size instead.
    """
    total, size = counts.sum(), np.abs(column).max() or 1.0
    values = column / size  # This keeps the squares from overflowing.
    mean = counts @ values / total
    values -= mean
    deviation = np.sqrt(counts @ np.square(values, out=values) / max(total - 1, 1))
    return float(size * mean), float(size * (deviation if column.min() < column.max() else 1.0))


def spread(column: Array, counts: Array) -> float:
    return mean_and_spread(column, counts)[1]
