"""Least squares on an indicator for each level of some factors, which are never written out.

The levels of all factors are numbered in one run, and ``places`` holds a row's level of each.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from pymc_bel._utils.arrays import Array

MOST_STEPS = 50_000
TOO_FEW_LINKS = (
    "The absorbed effects could not be told apart, as too few rows link their levels. Absorb "
    "fewer factors, or coarser ones."
)


def numbered(codes: Sequence[np.ndarray]) -> np.ndarray:
    """Turn each factor's own codes into places."""
    firsts = np.cumsum([0, *(each.max() + 1 for each in codes[:-1])])
    return np.column_stack(codes) + firsts


def indicator_matrix(places: np.ndarray, size: int) -> sparse.csr_array:
    starts = np.arange(len(places) + 1) * places.shape[1]
    return sparse.csr_array((np.ones(places.size), places.ravel(), starts), (len(places), size))


class Indicators:
    """A weighted regression on levels.

    A row that is alone in a level is fitted exactly, and may leave another row alone. The other
    rows are ``kept``. Only they need a solver, which a long chain of lone rows would slow.
    """

    def __init__(self, places: np.ndarray, weights: Array, size: int | None = None) -> None:
        self.places, self.weights = places, weights
        self.matrix = indicator_matrix(places, size or places.max() + 1)
        self._lone = _peel(places)
        kept = np.ones(len(places), bool)
        for rows, _ in self._lone:
            kept[rows] = False
        self.kept = np.flatnonzero(kept)
        D, self._roots = self.matrix[self.kept], np.sqrt(weights[self.kept, None])
        lengths = np.sqrt(weights[self.kept] @ D)
        self._units = 1 / np.where(lengths > 0, lengths, np.inf)[:, None]
        self._scaled = sparse.csr_array(D.multiply(self._roots).multiply(self._units.T))

    def effects(self, columns: Array) -> Array:
        """Return a set of effects that fit each column, to nearly all digits."""
        return self._solve(columns, _by_lsmr)

    def rough_effects(self, columns: Array) -> Array:
        """Return the same to a few digits, for many columns of one size at once."""
        return self._solve(columns, _by_conjugate_gradients)

    def _solve(self, columns: Array, solver: Callable[[sparse.csr_array, Array], Array]) -> Array:
        effects = self._units * solver(self._scaled, self._roots * columns[self.kept])
        for rows, levels in reversed(self._lone):
            effects[levels] = columns[rows] - effects[self.places[rows]].sum(axis=1)
        return effects


def _peel(places: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return, round by round, the rows that are alone in a level, and those levels."""
    width = places.shape[1]
    counts = np.bincount(places.ravel())
    # The sum of a level's row numbers names its last row.
    sums = np.bincount(places.ravel(), np.arange(len(places)).repeat(width)).astype(np.int64)
    rounds, levels = [], np.flatnonzero(counts == 1)
    while levels.size:
        rows, first = np.unique(sums[levels], return_index=True)
        rounds.append((rows, levels[first]))
        touched = places[rows].ravel()
        np.subtract.at(counts, touched, 1)
        np.subtract.at(sums, touched, rows.repeat(width))
        levels = touched[counts[touched] == 1]
    return rounds


def _by_lsmr(A: sparse.csr_array, columns: Array) -> Array:
    found = np.empty((A.shape[1], columns.shape[1]))
    for j, column in enumerate(columns.T):
        size = np.abs(column).max(initial=0) or 1.0
        solution, reason, *_ = linalg.lsmr(
            A, column / size, atol=1e-13, btol=1e-13, conlim=0, maxiter=MOST_STEPS
        )
        if reason == 7:
            raise ValueError(TOO_FEW_LINKS)
        found[:, j] = size * solution
    return found


def _by_conjugate_gradients(A: sparse.csr_array, columns: Array) -> Array:
    gram, totals = sparse.csr_array(A.T @ A), A.T @ columns
    side_by_side = linalg.LinearOperator(
        (totals.size, totals.size), lambda x: (gram @ x.reshape(totals.shape)).ravel(), dtype=float
    )
    found, failed = linalg.cg(side_by_side, totals.ravel(), rtol=1e-6, maxiter=MOST_STEPS)
    if failed:
        raise ValueError(TOO_FEW_LINKS)
    return found.reshape(totals.shape)


def is_nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Tell whether each level of ``inner`` lies within one level of ``outer``."""
    owners = np.empty(inner.max() + 1, outer.dtype)
    owners[inner] = outer
    return bool((owners[inner] == outer).all())


def count_effects(codes: Sequence[np.ndarray]) -> int:
    """Count the independent effects: exactly for two factors, and never too few for more."""
    ordered, count = sorted(codes, key=lambda each: -each.max()), 0
    for place, each in enumerate(ordered):
        shared = [_components(each, earlier) for earlier in ordered[:place]]
        count += int(each.max()) + 1 - max(shared, default=0)
    return count


def _components(first: np.ndarray, second: np.ndarray) -> int:
    places = numbered([first, second])
    D = indicator_matrix(places, places.max() + 1)
    return int(csgraph.connected_components(D.T @ D, directed=False, return_labels=False))
