"""How closely blocks of coefficients can stand in for each other: their columns' correlation."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, sparse

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._moments.outcomes.scores import Scores
from pymc_bel._utils.arrays import Array

ROUNDING = 1e-9  # The share of a column's length below which nothing is left of it.

# From the places of coefficients, vectors whose cosines are the correlations of their columns.
Columns = Callable[[np.ndarray], Array]


def _apart_from(columns: Array, axes: Array) -> Array:
    left = columns - axes @ (axes.T @ columns)
    return left * (np.linalg.norm(left, axis=0) > ROUNDING * np.linalg.norm(columns, axis=0))


def _combined(X: Array, basis: sparse.csc_array) -> Array:
    """Return ``X @ basis``, and read only the columns that it needs."""
    used = np.unique(basis.indices)
    return X[:, used] @ basis[used]


def adjusted_columns(root: Array, basis: sparse.csc_array, free: np.ndarray) -> Columns:
    """Return those of the root of a precision, less what the ``free`` parameters account for."""
    axes = np.linalg.qr(root[:, free])[0]
    return lambda places: _apart_from(_combined(root, basis[:, places]), axes)


def design_columns(
    likelihood: Likelihood, basis: sparse.csc_array, root: Array | None, free: np.ndarray
) -> Columns:
    """Return the centred predictors; or, for moments that have none, the `adjusted_columns`.

    In the ``basis``, an interaction is free of its lower terms, and so of their origins.
    """
    moments = likelihood.moments
    if isinstance(moments, Scores):
        X, weights, basis = moments.model.X, moments.model.weights, (moments.basis @ basis).tocsc()
    elif likelihood.regression is not None:
        X, weights = moments.X, moments.data.counts
    else:
        assert root is not None
        return adjusted_columns(root, basis, free)
    roots = np.sqrt(weights / weights.sum())[:, None]
    return lambda places: _apart_from(roots * _combined(X, basis[:, places]), roots)


class Correlations:
    """Between blocks. For blocks of several columns it is the first canonical correlation."""

    def __init__(self, columns: Columns, blocks: Sequence[np.ndarray]) -> None:
        sizes = np.array([block.size for block in blocks], int)
        self._edges, self._several = np.append(0, np.cumsum(sizes)), sizes > 1
        vectors = columns(np.concatenate([sizes[:0], *blocks]))
        self._axes = np.ascontiguousarray((vectors / (np.linalg.norm(vectors, axis=0) + 1e-300)).T)
        for b in np.flatnonzero(self._several).tolist():
            own = self._of(b)
            spanning = linalg.orth(own.T, ROUNDING).T
            own[: len(spanning)], own[len(spanning) :] = spanning, 0.0

    def _of(self, block: int) -> Array:
        return self._axes[self._edges[block] : self._edges[block + 1]]

    def bounds(self, start: int, stop: int) -> Array:
        """Return those of a run of blocks with all: exact, unless both have several columns."""
        edges = self._edges[start : stop + 1]
        squares = np.square(self._axes[edges[0] : edges[-1]] @ self._axes.T)
        if self._several.any():
            squares = np.add.reduceat(squares, edges[:-1] - edges[0], axis=0)
            squares = np.add.reduceat(squares, self._edges[:-1], axis=1)
        return np.sqrt(squares)

    def of(self, block: int, least: float) -> Array:
        """Return those of one block with all: exact wherever they are at least ``least``."""
        found = self.bounds(block, block + 1)[0]
        for other in np.flatnonzero(
            self._several & self._several[block] & (found >= least)
        ).tolist():
            found[other] = np.linalg.norm(self._of(block) @ self._of(other).T, 2)
        return found.clip(max=1.0)
