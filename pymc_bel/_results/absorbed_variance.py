"""The doubt about absorbed effects, which have no draws. It takes errors to be independent."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from pymc_bel._tables import Design
from pymc_bel._tables.absorbed import read_levels
from pymc_bel._utils.arrays import Array


def absorbed_leverages(design: Design, rows: Any) -> Array:
    """Return the variance of each row's absorbed effects, in units of an error's."""
    assert design.absorbed is not None
    variances = replace(design.absorbed, effects=design.absorbed.effects[:, :1])
    return variances.of(design.encoder.table(rows))[:, 0]


def leverage_of_average(design: Design, rows: Any, shares: Array) -> float:
    """Return the same for a weighted average of rows, as if the factors were balanced."""
    absorbed = design.absorbed
    assert absorbed is not None
    table, parts, first = design.encoder.table(rows), [], 0
    for columns, levels in zip(absorbed.factors, absorbed.levels, strict=True):
        own = absorbed.effects[first : first + len(levels), :1]
        alone = replace(absorbed, factors=[columns], levels=[levels], effects=own)
        codes = read_levels(table, columns)[0]
        parts.append(float(shares * np.bincount(codes, shares)[codes] @ alone.of(table)[:, 0]))
        first += len(levels)
    # Each factor's effects hold the grand mean, which counts once.
    return max(*parts, sum(parts) - (len(parts) - 1) / design.total_weight)


def error_draws(design: Design, draws: Array, seed: int = 0) -> Array:
    """Return a normal error for each draw, of the residuals' size. Their mean is zero."""
    assert design.y is not None and design.absorbed is not None
    squares = np.average((design.y - design.X @ draws.mean(axis=0)) ** 2, weights=design.weights)
    left = max(design.total_weight - design.absorbed.count - draws.shape[1], 1)
    scores = ndtri((np.random.default_rng(seed).permutation(len(draws)) + 0.5) / len(draws))
    return np.sqrt(squares * design.total_weight / left) * scores
