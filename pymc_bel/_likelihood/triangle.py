"""Finding the parameters that enter only as many columns of the moments as they number."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import shortest_path

from pymc_bel._utils.arrays import Array

# How far from the start the moments are probed. Far off a link may saturate, near by a step
# function may not move, and at the start itself a zero may hide a factor.
REACHES = (1e-4, 1e-2, 1.0)


class Layer(NamedTuple):
    """Parameters, and as many columns that determine them once the inner layers are known."""

    parameters: np.ndarray
    columns: np.ndarray


@np.errstate(all="ignore")
def dependence(matrix: Callable[[Array], Array], start: Array) -> np.ndarray:
    """Tell, for each column of a matrix and each parameter, whether the one moves the other."""
    rng, pattern = np.random.default_rng(0), np.zeros((matrix(start).shape[1], start.size), bool)
    for reach in REACHES:
        theta = start + reach * rng.uniform(0.2, 1, start.size) * rng.choice([-1, 1], start.size)
        here = matrix(theta)
        for j in np.flatnonzero(~pattern.all(axis=0)):
            there = matrix(theta + reach * (np.arange(start.size) == j))
            pattern[:, j] |= ((here != there) & ~(np.isnan(here) & np.isnan(there))).any(axis=0)
            del there
        del here
    return pattern


def layers_of(pattern: np.ndarray, eligible: np.ndarray) -> list[Layer]:
    """Return the triangle of a `dependence`, the innermost layer first.

    This is the square part of Dulmage and Mendelsohn's decomposition, less the parameters that
    depend on no others, such as a plain mean or a whole regression.
    """
    if pattern.all() or not pattern.any():
        return []
    # A column goes to the parameter that enters the fewest, if several could have it.
    gains = pattern * (2 * pattern.size - pattern.sum(axis=0))
    pairs = np.array(linear_sum_assignment(gains, maximize=True))
    columns, parameters = pairs[:, pattern[tuple(pairs)]]
    enters = pattern[columns]
    feeds = np.isfinite(shortest_path(enters[:, parameters].T.astype(float), unweighted=True))
    above = feeds & ~feeds.T
    heights = np.zeros(len(columns), dtype=int)
    for j in np.argsort(feeds.sum(axis=1)):
        heights[j] = heights[above[j]].max(initial=-1) + 1

    in_spare_column = np.asarray(np.delete(pattern, columns, axis=0).any(axis=0))
    inner = ~above.any(axis=0) & ~enters[:, in_spare_column].any(axis=1)
    inner |= in_spare_column[parameters] | ~eligible[parameters]
    while True:
        inner = feeds[:, inner].any(axis=1)
        # A parameter that no inner column sees, such as a non-centred scale, shares its columns.
        unseen = ~(in_spare_column | enters[inner].any(axis=0))
        unseen[parameters] = False
        if not (shared := enters[:, unseen].any(axis=1)).any():
            break
        inner |= shared & (heights == heights[shared].max())
    levels = (~inner & (heights == height) for height in np.unique(heights[~inner])[::-1])
    return [Layer(parameters[level], columns[level]) for level in levels]
