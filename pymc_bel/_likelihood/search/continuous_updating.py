"""Slopes and an estimate that no linear map of the columns changes, even one that moves with theta.

Empirical likelihood ignores such a map. Plain slopes do not: where spare moments lose rank, their
mean falls to zero with their scatter, and that looks like information. So each unit's slope is
regressed on its moments, and only the rest counts (Kleibergen 2005). The estimate with those slopes
is the continuously updated one (Hansen, Heaton and Yaron 1996).
"""

from typing import NamedTuple

import numpy as np

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.search.newton import CLOSE, MOST_PASSES, Summing, level_sums
from pymc_bel._moments.summed import STEP, Summed
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import independent_columns, row_chunks, whitener_of


class Slopes(NamedTuple):
    sums: Array
    scatter: Array
    jacobian: Array  # Of the sums, less the part that `mixing` explains.
    mixing: Array  # For each parameter, the regression of the units' slopes on their moments.


def _products(kernel: Summed, theta: Array) -> tuple[Array, Array, float]:
    centre, counts = kernel.rows(theta).columns, kernel.counts
    jacobian = np.empty((theta.size, len(centre)))
    products = np.zeros((*jacobian.shape, len(centre)))
    for k, step in enumerate(theta + np.diag(STEP * kernel.scales) - theta):
        change = kernel.rows(theta + step).columns
        change -= centre
        change *= counts / step[k]
        jacobian[k] = change.sum(axis=1)
        for some in row_chunks(counts.size):
            products[k] += change[:, some] @ centre[:, some].T
        del change
    return jacobian, products, float(counts.sum())


@np.errstate(all="ignore")
def slopes_at(summing: Summing, theta: Array) -> Slopes:
    sums, scatter = summing(level_sums, theta)
    jacobian, products, size = summing(_products, theta)
    W = whitener_of(scatter)
    white = W @ sums  # The centred scatter is inverted from it, which bears a constant column.
    centring = np.eye(len(W)) + np.outer(white, white) / np.maximum(size - white @ white, CLOSE)
    mixing = (products - jacobian[:, :, None] * sums / size) @ W.T @ centring @ W
    return Slopes(sums, scatter, (jacobian - mixing @ sums).T, mixing)


def _misfit(summing: Summing, theta: Array, rank: int) -> float:
    sums, scatter = summing(level_sums, theta)
    if not np.isfinite(scatter).all() or len(W := whitener_of(scatter)) < rank:
        return np.inf
    return float(np.sum((W @ sums) ** 2))


@np.errstate(all="ignore")
def updated(summing: Summing, start: Array) -> Approximation | None:
    """Descend from a start near the estimate; None if the moments do not hold it there."""
    theta = start
    for _ in range(MOST_PASSES):
        sums, scatter, jacobian, _ = slopes_at(summing, theta)
        W = whitener_of(scatter)
        here, slope = W @ sums, W @ jacobian
        if not np.isfinite(slope).all() or len(independent_columns(slope)) < theta.size:
            return None
        found = Approximation(theta, slope.T @ slope, float(here @ here), len(W), True, True)
        step = -found.scales * np.linalg.lstsq(slope * found.scales, here)[0]
        while not _misfit(summing, theta + step, len(W)) < found.misfit:
            if np.linalg.norm(slope @ (step := step / 2)) < 1e3 * CLOSE:
                return found
        if np.linalg.norm(slope @ step) < 1e3 * CLOSE:
            return found
        theta = theta + step
    return None
