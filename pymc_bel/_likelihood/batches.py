"""The log ratio at many parameter values, from a few passes over blocks of rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_bel._likelihood.blocks import Blocks
from pymc_bel._moments.kernel import Data, collect_at, pull_back
from pymc_bel._moments.tiles import dual_terms, tiles
from pymc_bel._solver.hessian import weighted_gram
from pymc_bel._solver.likelihoods import TOLERANCE
from pymc_bel._solver.plain import MAX_ITER
from pymc_bel._solver.rows import Rows, project
from pymc_bel._solver.together import Ratios, Which, inverses, solve_together
from pymc_bel._utils.arrays import Array

MOST_CELLS = 2**22  # In the Hessians of the points that are solved together.


class Guide(NamedTuple):
    """Near ``centre``, the multiplier is about ``multiplier + (theta - centre) @ slopes``."""

    centre: Array
    multiplier: Array
    slopes: Array
    metric: Array  # The inverse of the dual's Hessian there.

    def guesses(self, thetas: Array) -> Array:
        return self.multiplier + (thetas - self.centre) @ self.slopes


def _solutions(
    data: Data, thetas: Array, multipliers: Array
) -> Iterator[tuple[int, Data, Rows, Array, Array]]:
    """Yield a point's place, a tile, its moments, each one's 1 / z and the residuals' slopes."""
    for tile in tiles(data):
        slopes, products = np.empty(tile.counts.size), np.empty(tile.units)
        for b, (theta, multiplier) in enumerate(zip(thetas, multipliers, strict=True)):
            rows = Rows(*collect_at(tile, theta.copy(), slopes))
            project(rows, multiplier.copy(), products)
            yield b, tile, rows, 1 / (1 + products), slopes


def _hessians(data: Data, thetas: Array, multipliers: Array | None) -> tuple[Array]:
    q = len(data.instruments)
    multipliers = np.zeros((len(thetas), q)) if multipliers is None else multipliers
    out = np.zeros((len(thetas), q, q))
    for b, _, rows, ratios, _ in _solutions(data, thetas, multipliers):
        out[b] += weighted_gram(rows, ratios)[:q, :q]
    return (out,)


def _gradients(data: Data, thetas: Array, multipliers: Array) -> tuple[Array]:
    out = np.zeros(thetas.shape)
    for b, tile, _, ratios, slopes in _solutions(data, thetas, multipliers):
        pull_back(tile, tile.adapted, slopes, 0.0, ratios, -multipliers[b], out[b])
    return (out,)


def gradients(blocks: Blocks, thetas: Array, multipliers: Array) -> Array:
    """Return the log ratio's gradient at points that are solved, in one pass."""
    return blocks.sum(_gradients, thetas, multipliers)[0]


def guide_at(blocks: Blocks, theta: Array, multiplier: Array | None = None) -> Guide:
    """Take the Hessian in one pass. The guess is the same multiplier everywhere, or else zero."""
    (hessians,) = blocks.sum(
        _hessians, theta[None], None if multiplier is None else multiplier[None]
    )
    q = hessians.shape[1]
    multiplier = np.zeros(q) if multiplier is None else multiplier
    return Guide(theta, multiplier, np.zeros((theta.size, q)), inverses(hessians)[0])


def log_ratios(
    blocks: Blocks,
    thetas: Array,
    guide: Guide | None = None,
    *,
    tolerance: float = TOLERANCE,
    max_iter: int = MAX_ITER,
) -> Ratios:
    """Solve plain EL of the blocks at each row of ``thetas``.

    A guide saves passes. Without one, each point starts from the Hessian at their median.
    """
    thetas = np.array(thetas, dtype=float, order="C", ndmin=2)
    start = guide or guide_at(blocks, np.median(thetas, axis=0))

    def solve(points: Array) -> Ratios:
        def terms(which: Which, multipliers: Array) -> tuple[Array, ...]:
            return blocks.sum(dual_terms, points[which], multipliers)

        def hessians(which: Which, multipliers: Array) -> Array:
            return blocks.sum(_hessians, points[which], multipliers)[0]

        guesses = start.guesses(points)
        return solve_together(terms, hessians, guesses, start.metric, tolerance, max_iter)

    batches = min(-(-len(thetas) * start.metric.size // MOST_CELLS), len(thetas))
    found = [solve(points) for points in np.array_split(thetas, batches)]
    return Ratios(*map(np.concatenate, zip(*found, strict=True)))
