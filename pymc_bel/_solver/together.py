"""Many dual problems solved in step, so that one pass over the rows serves them all.

They start from one common Hessian, which each corrects by BFGS. That finds the few directions in
which rows of high leverage bend it. A problem that is still slow gets its own exact Hessian.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_bel._solver.ascent import FAILED, INFEASIBLE, SOLVED
from pymc_bel._utils.arrays import Array

# As in `plain`, but here a Hessian costs a step for every few constraints, and at least five.
PATIENCE, CONSTRAINTS_A_STEP, SLOW = 5, 8, 0.2
MOST_CELLS = 2**22  # In the exact Hessians that are kept at one time.

Which = NDArray[np.intp]


class Ratios(NamedTuple):
    """One row for each problem. Unless it is `SOLVED`, its value is minus infinity."""

    values: Array
    multipliers: Array
    status: NDArray[np.int64]


def inverses(hessians: Array) -> Array:
    """Invert a stack of matrices, given their lower triangles, whatever their units and rank."""
    scale = np.sqrt(np.diagonal(hessians, axis1=1, axis2=2))
    scale = np.where(scale > 0, scale, 1.0)[:, :, None]
    values, vectors = np.linalg.eigh(np.nan_to_num(hessians / scale / scale.swapaxes(1, 2)))
    roots = vectors / scale / np.sqrt(np.maximum(values, 1e-15))[:, None, :]
    return roots @ roots.swapaxes(1, 2)


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("bj,bj->b", left, right)


class _Metrics:
    """Each problem's inverse Hessian: the common one or its own, and BFGS's terms of rank two."""

    def __init__(self, common: Array, count: int) -> None:
        self.common, self.count = common, count
        self.own: dict[int, Array] = {}
        self.terms: list[Array] = []

    def times(self, which: Which, vectors: Array) -> Array:
        out = vectors @ self.common
        for place in np.flatnonzero(np.isin(which, list(self.own))):
            out[place] = self.own[which[place]] @ vectors[place]
        for term in self.terms:
            pairs = term[which]
            out += (np.einsum("bkj,bj->bk", pairs, vectors)[:, None, ::-1] @ pairs)[:, 0]
        return out

    def correct(self, which: Which, moves: Array, falls: Array) -> None:
        """Update by BFGS, from a move and the fall in the gradient that it gave."""
        if not falls.any():
            return
        curvature, along = _dots(moves, falls), self.times(which, falls)
        share = np.where(curvature > 0, 1 / curvature, 0.0)
        half = share[:, None] * ((1 + share * _dots(falls, along))[:, None] / 2 * moves - along)
        self.terms.append(np.zeros((self.count, 2, len(self.common))))
        self.terms[-1][which, 0], self.terms[-1][which, 1] = half, moves

    def renew(self, which: Which, open_: np.ndarray, hessians: Callable[[Which], Array]) -> Which:
        """Give exact ones to as many as there is room for, and return these."""
        self.own = {b: matrix for b, matrix in self.own.items() if open_[b] and b not in which}
        which = which[: max(MOST_CELLS // self.common.size, 1) - len(self.own)]
        if which.size:
            self.own.update(zip(which.tolist(), inverses(hessians(which)), strict=True))
        for term in self.terms:
            term[which] = 0.0
        return which


@np.errstate(all="ignore")
def solve_together(
    terms: Callable[[Which, Array], tuple[Array, ...]],
    hessians: Callable[[Which, Array], Array],
    guesses: Array,
    metric: Array,
    tolerance: float,
    max_iter: int,
) -> Ratios:
    """Maximise each dual from a guess, until its squared Newton decrement is below ``tolerance``.

    Given some of the problems and a multiplier for each, ``terms`` returns the tallies of
    `add_terms` and the gradients. ``metric`` is the inverse of a typical Hessian. The last step is
    taken without another pass, so a value's error is a fraction of the tolerance.
    """
    count, patience = len(guesses), max(PATIENCE, len(metric) // CONSTRAINTS_A_STEP)
    points, gradients, steps = np.zeros_like(guesses), np.zeros_like(guesses), guesses.copy()
    values, decrements = np.full(count, -np.inf), np.full(count, np.inf)
    metrics, ages = _Metrics(metric, count), np.ones(count)
    status, misses = np.full(count, FAILED), np.zeros(count)
    for _ in range(max_iter):
        live = np.flatnonzero(status == FAILED)
        if not live.size:
            break
        tallies, found = terms(live, points[live] + steps[live])
        value, outside, below, beyond = tallies.T
        valid = (outside == 0) & np.isfinite(value) & np.isfinite(found).all(axis=1)
        better = valid & (value >= values[live] - 1e-7 - 1e-12 * np.abs(value))

        back = live[~better]
        begun = np.isfinite(values[back])
        status[back[~begun & ~steps[back].any(axis=1)]] = INFEASIBLE  # A row is not finite.
        # A guess that takes some z below zero is often barely too long, and is cut ever more.
        misses[back] += 1
        steps[back] *= np.where(begun, 0.5, np.maximum(1 - 4.0 ** misses[back] / 256, 0.0))[:, None]

        on, found = live[better], found[better]
        falls = (gradients[on] - found) * np.isfinite(values[on, None])
        metrics.correct(on, steps[on], falls)
        points[on] += steps[on]
        values[on], gradients[on], steps[on] = value[better], found, metrics.times(on, found)
        last, decrements[on] = decrements[on], _dots(found, steps[on])
        ages[on] += 1
        status[on[(decrements[on] >= 0) & (decrements[on] <= tolerance)]] = SOLVED
        status[live[valid & (((below == 0) & (value > 0.1)) | (better & (beyond > 0)))]] = (
            INFEASIBLE
        )

        slow = (ages[on] > patience) & (decrements[on] > SLOW * last) | ~(decrements[on] >= 0)
        renew = np.append(on[slow], back[begun & (ages[back] > 0)])
        if (renew := renew[status[renew] == FAILED]).size:
            renew = metrics.renew(renew, status == FAILED, lambda b: hessians(b, points[b]))
            steps[renew], ages[renew] = metrics.times(renew, gradients[renew]), 0
            decrements[renew] = _dots(gradients[renew], steps[renew])
    solved = status == SOLVED
    return Ratios(
        np.where(solved, np.minimum(-values - decrements / 2, 0.0), -np.inf),
        np.where(solved[:, None], points + steps, 0.0),
        status,
    )
