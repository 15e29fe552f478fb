"""Sampling subsets of coefficients under a spike-and-slab prior and a normal likelihood.

A block of coefficients is zero, or else each member is normal with variance g over its own
precision. The share of blocks that are not zero is uniform, and g is inverse gamma with shape 1/2,
which makes the slab a multivariate Cauchy (Zellner and Siow 1980). Blocks are switched with the
coefficients integrated out, on a matrix in which those that are in have been swept.
"""

import math

import numpy as np
from numpy.random import Generator

from pymc_bel._numba.jit import compiled
from pymc_bel._utils.arrays import Array

BURN = 200


@compiled
def _sweep(M: Array, k: int) -> None:
    """Sweep a symmetric matrix on a pivot, or undo that. Swept pivots are negative."""
    pivot, row = M[k, k], M[k].copy()
    for i in range(len(M)):
        factor = row[i] / pivot
        for j in range(len(M)):
            M[i, j] -= factor * row[j]
    for i in range(len(M)):
        M[i, k] = M[k, i] = row[i] / abs(pivot)
    M[k, k] = -1 / pivot


@compiled
def _log_bayes_factor(M: Array, members: np.ndarray, g: float) -> float:
    """Return the evidence for a block, whether it is now in or out, given the other blocks."""
    size = members.size
    part = np.zeros((size + 1, size + 1))
    for i in range(size):
        part[i, size] = part[size, i] = M[members[i], -1]
        for j in range(size):
            part[i, j] = M[members[i], members[j]]
    total = 0.0
    for i in range(size):
        pivot = part[i, i]
        precision = pivot if pivot > 0 else -1 / pivot
        total += (part[i, size] ** 2 / abs(pivot) - math.log(precision * g)) / 2
        _sweep(part, i)
    return total


@compiled
def _gibbs(
    bordered: Array, order: np.ndarray, edges: np.ndarray, slab: float, out: Array, rng: Generator
) -> None:
    """Fill the rows of ``out``. Block b is ``order[edges[b]:edges[b + 1]]``; the rest is free."""
    size, blocks = out.shape[1], edges.size - 1
    inside, count, g = np.ones(size, np.bool_), blocks, slab**2
    for theta in out:
        M = bordered.copy()
        for j in order:
            M[j, j] += 1 / g
        for j in range(size):
            if inside[j]:
                _sweep(M, j)

        for b in range(blocks):
            members = order[edges[b] : edges[b + 1]]
            count -= inside[members[0]]
            against = math.exp(-_log_bayes_factor(M, members, g)) * (blocks - count) / (count + 1)
            wanted = rng.random() * (1 + against) < 1
            count += wanted
            for j in members:
                if inside[j] != wanted:
                    inside[j] = wanted
                    _sweep(M, j)

        for j in range(size):  # Undoing a sweep conditions the others on the value just drawn.
            if inside[j]:
                noise = math.sqrt(-M[j, j]) * rng.standard_normal()
                theta[j] = M[j, size] + noise
                M[j, size] = M[size, j] = -noise
                _sweep(M, j)

        squares = slab**2
        chi_squared = rng.standard_normal() ** 2
        for j in order:
            if inside[j]:
                squares += theta[j] ** 2
                chi_squared += rng.standard_normal() ** 2
        g = squares / chi_squared


def sample_subsets(
    mean: Array, precision: Array, blocks: np.ndarray, slab: float, draws: int, rng: Generator
) -> Array:
    """Return posterior draws, one in each row, with exact zeros.

    ``blocks`` numbers each coefficient's block from zero, with -1 for a flat prior. ``slab`` is
    the scale of the Cauchy, in standard errors.
    """
    size, scale = mean.size, np.sqrt(np.diag(precision))
    bordered = np.zeros((size + 1, size + 1))
    bordered[:size, :size] = precision / np.outer(scale, scale)
    bordered[size, :size] = bordered[:size, size] = precision @ mean / scale
    order = np.argsort(blocks, kind="stable")[np.sum(blocks < 0) :]
    edges = np.searchsorted(blocks[order], np.arange(blocks.max() + 2))
    out = np.zeros((BURN + draws, size))
    _gibbs(bordered, order, edges, float(slab), out, rng)
    return out[BURN:] / scale
