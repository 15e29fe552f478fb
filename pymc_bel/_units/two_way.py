"""Clusters in two ways (Cameron, Gelbach and Miller 2011).

Their variance is V_a + V_b - V_ab, where V_ab is that of the cells in which they cross. Taking both
groupings, each counted a half, gives the likelihood the variance (V_a + V_b) / 2. The rest joins
its normal part. Where chance makes that rest negative, it is left out.
"""

from typing import Any

import numpy as np

from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import whitener_of


def scatter(totals: Array) -> Array:
    """Return the variance of the sum of some clusters' moments."""
    centred = totals - totals.mean(axis=0)
    return centred.T @ centred * len(totals) / (len(totals) - 1)


def _excess_root(larger: Array, smaller: Array) -> Array:
    """Return a root of their difference, in the directions in which it is positive."""
    W = whitener_of(larger + smaller)
    excess, axes = np.linalg.eigh(W @ (larger - smaller) @ W.T)
    return (axes * np.sqrt(excess.clip(min=0))).T @ W @ (larger + smaller)


def unless_unseen(seen: Array, pooled: Array) -> Array:
    """Return one way's scatter, or else what a blend adds to it, where that is the larger.

    A blend's margin is needed once, in its own half. But the scatter of few clusters tells nothing.
    """
    root = _excess_root(pooled, 2 * seen)
    return seen + root.T @ root


def remainder_root(first: Array, second: Array, within: Array) -> Array:
    """Return a root of that rest, given V_a, V_b and V_ab."""
    return _excess_root((first + second) / 2, within)


def split_ways(groups: Any, rows: int | None) -> list[Any]:
    """Return the one or two ways of clustering that ``groups=`` holds, as names or as labels."""
    ways = [groups]
    if isinstance(groups, list | tuple) and len(groups) != rows:
        named = len(groups) <= 3 and all(isinstance(way, str) for way in groups)
        ways = list(groups) if named or all(map(np.ndim, groups)) else ways
    elif isinstance(groups, np.ndarray) and groups.ndim == 2:
        ways = list(groups.T)
    elif hasattr(groups, "columns"):
        ways = [groups[name] for name in groups.columns]
    if not 0 < len(ways) <= 2:
        raise ValueError(
            f"groups= takes clusters in one way or two, not {len(ways)}. Of ways that are nested, "
            "such as towns in states, give only the coarser."
        )
    return ways
