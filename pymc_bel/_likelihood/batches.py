"""The log ratio at many parameter values, from a few passes over the rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._moments.protocol import Kernel
from pymc_bel._solver.hessian import weighted_gram
from pymc_bel._solver.likelihoods import TOLERANCE, solve_rows, solver_address
from pymc_bel._solver.plain import MAX_ITER
from pymc_bel._solver.rows import Rows, project
from pymc_bel._solver.together import Ratios, Which, inverses, solve_together
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.parallel import checkpoint

MOST_CELLS = 2**18  # In the multipliers of the points that are solved together.


class Guide(NamedTuple):
    """Near ``centre``, the multiplier is about ``multiplier + (theta - centre) @ slopes``."""

    centre: Array
    multiplier: Array
    slopes: Array
    metric: Array  # The inverse of the dual's Hessian there.

    def guesses(self, thetas: Array) -> Array:
        return self.multiplier + (thetas - self.centre) @ self.slopes


def _visits(kernel: Kernel, thetas: Array) -> Iterator[tuple[int, Kernel]]:
    """Yield each point's place with each tile, which so stays in the cache."""
    return ((b, tile) for tile in kernel.tiles() for b in range(len(thetas)))


def _ratios(rows: Rows, multiplier: Array) -> Array:
    project(rows, multiplier.copy(), products := np.empty(rows.counts.size))
    return 1 / (1 + products)


def _hessians(kernel: Kernel, thetas: Array, multipliers: Array) -> tuple[Array]:
    q = multipliers.shape[1]
    out = np.zeros((len(thetas), q, q))
    for b, tile in _visits(kernel, thetas):
        rows = tile.rows(thetas[b])
        out[b] += weighted_gram(rows, _ratios(rows, multipliers[b]))[:q, :q]
        del rows
    return (out,)


def _gradients(kernel: Kernel, thetas: Array, multipliers: Array) -> tuple[Array]:
    out = np.zeros(thetas.shape)
    for b, tile in _visits(kernel, thetas):
        ratios = _ratios(tile.rows(thetas[b]), multipliers[b])
        out[b] += tile.pull(thetas[b], ratios, -multipliers[b])
    return (out,)


def _dual_terms(kernel: Kernel, thetas: Array, multipliers: Array) -> tuple[Array, Array]:
    return kernel.dual_terms(thetas, multipliers)


def gradients(likelihood: Likelihood, thetas: Array, multipliers: Array) -> Array:
    """Return the log ratio's gradient at points that are solved, in one pass."""
    return likelihood.sum(_gradients, thetas, multipliers)[0]


@np.errstate(all="ignore")
def _one_by_one(kernel: Kernel, thetas: Array, guesses: Array, tolerance: float) -> Ratios:
    """For a function in memory, whose evaluations are what costs."""
    values, status = np.empty(len(thetas)), np.empty(len(thetas), np.int64)
    for b, theta in enumerate(thetas):
        checkpoint()
        rows = kernel.rows(theta)
        status[b], values[b], _ = solve_rows(
            solver_address(False), rows, tolerance, MAX_ITER, guesses[b], np.empty(rows.counts.size)
        )
        del rows
    return Ratios(values, guesses, status)


def guide_at(likelihood: Likelihood, theta: Array, multiplier: Array | None = None) -> Guide:
    """Take the Hessian in one pass. The guess is the same multiplier everywhere, or else zero."""
    q = likelihood.moments.shape.constraints
    multiplier = np.zeros(q) if multiplier is None else multiplier
    (hessians,) = likelihood.sum(_hessians, theta[None], multiplier[None])
    return Guide(theta, multiplier, np.zeros((theta.size, q)), inverses(hessians)[0])


def log_ratios(
    likelihood: Likelihood,
    thetas: Array,
    guide: Guide | None = None,
    *,
    tolerance: float = TOLERANCE,
    max_iter: int = MAX_ITER,
) -> Ratios:
    """Solve plain or blended EL, without the power, at each row of ``thetas``.

    A guide saves passes. Without one, each point starts from the Hessian at their median.
    """
    thetas = np.array(thetas, dtype=float, order="C", ndmin=2)
    start = guide or guide_at(likelihood, np.median(thetas, axis=0))
    if likelihood.whole and likelihood.in_python:
        return _one_by_one(likelihood.kernel, thetas, start.guesses(thetas), tolerance)

    def solve(points: Array) -> Ratios:
        def terms(which: Which, multipliers: Array) -> tuple[Array, ...]:
            return likelihood.sum(_dual_terms, points[which], multipliers)

        def hessians(which: Which, multipliers: Array) -> Array:
            return likelihood.sum(_hessians, points[which], multipliers)[0]

        guesses = start.guesses(points)
        return solve_together(terms, hessians, guesses, start.metric, tolerance, max_iter)

    batches = min(-(-len(thetas) * len(start.metric) // MOST_CELLS), len(thetas))
    found = [solve(points) for points in np.array_split(thetas, batches)]
    return Ratios(*map(np.concatenate, zip(*found, strict=True)))
