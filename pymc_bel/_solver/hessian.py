"""The dual problem's Hessian and its inverse, in matrices padded with zeros for `lanes`."""

import math

import numpy as np

from pymc_bel._numba.jit import compiled, vectorised
from pymc_bel._numba.lanes import WIDTH, add_totals, load, spread, store
from pymc_bel._solver.rows import Rows
from pymc_bel._utils.arrays import Array

BLOCK = 256  # Rows of a block that stays near the first-level cache.


@compiled
def _add_products(block: Array, length: int, out: Array) -> None:
    """Add the products of a block's rows to the lower triangle of ``out``, in 4 x 4 tiles."""
    for j in range(0, block.shape[0], 4):
        for k in range(0, j + 1, 4):
            aa = ab = ac = ad = ba = bb = bc = bd = spread(0.0)
            ca = cb = cc = cd = da = db = dc = dd = spread(0.0)
            for i in range(0, length, WIDTH):
                a, b = load(block, k, i), load(block, k + 1, i)
                c, d = load(block, k + 2, i), load(block, k + 3, i)
                x = load(block, j, i)
                aa, ab, ac, ad = aa + x * a, ab + x * b, ac + x * c, ad + x * d
                x = load(block, j + 1, i)
                ba, bb, bc, bd = ba + x * a, bb + x * b, bc + x * c, bd + x * d
                x = load(block, j + 2, i)
                ca, cb, cc, cd = ca + x * a, cb + x * b, cc + x * c, cd + x * d
                x = load(block, j + 3, i)
                da, db, dc, dd = da + x * a, db + x * b, dc + x * c, dd + x * d
            add_totals(out, j, k, (aa, ab, ac, ad))
            add_totals(out, j + 1, k, (ba, bb, bc, bd))
            add_totals(out, j + 2, k, (ca, cb, cc, cd))
            add_totals(out, j + 3, k, (da, db, dc, dd))


@compiled
def padded(size: int) -> int:
    return (size + WIDTH - 1) // WIDTH * WIDTH


@vectorised
def weighted_gram(rows: Rows, weights: Array) -> Array:
    """Return the sum of ``counts[i] * weights[i]**2 * g_i g_i'``, in the lower triangle."""
    columns, scale, shift, counts = rows
    q, n = columns.shape
    out = np.zeros((padded(q), padded(q)))
    block = np.empty(((q + 3) // 4 * 4, padded(min(n, BLOCK))))
    root = np.empty(block.shape[1])
    for start in range(0, n, BLOCK):
        length, first = min(n - start, BLOCK), np.uint64(start)  # Unsigned indices vectorise.
        for i in range(np.uint64(length)):
            root[i] = math.sqrt(counts[first + i]) * weights[first + i]
        for j in range(q):
            store(block, j, padded(length) - WIDTH, spread(0.0))
            offset = shift[j]
            for i in range(np.uint64(length)):
                block[j, i] = (scale[first + i] * columns[j, first + i] - offset) * root[i]
        for j in range(q, block.shape[0]):
            for i in range(0, length, WIDTH):
                store(block, j, i, spread(0.0))
        _add_products(block, length, out)
    return out


@compiled
def invert(matrix: Array, size: int, smallest: float) -> bool:
    """Invert a positive definite matrix in place, by sweeping its lower triangle.

    Give up if a pivot is below the share ``smallest`` of its diagonal entry. The reversible
    sweep of `_selection.subsets` would take nearly twice as long (``benchmarks/twins.py``).
    """
    diagonal, column = np.empty(size), np.zeros((1, matrix.shape[1]))
    for k in range(size):
        diagonal[k] = matrix[k, k]
    for k in range(size):
        pivot = matrix[k, k]
        if not (pivot > smallest * diagonal[k] and 1e-250 < pivot < 1e250):
            return False
        reciprocal = 1.0 / pivot
        for j in range(size):
            column[0, j] = matrix[max(j, k), min(j, k)]
        for i in range(0, size, WIDTH):
            part = load(column, 0, i) * spread(-reciprocal)
            for j in range(np.uint64(i), np.uint64(size)):
                store(matrix, j, i, load(matrix, j, i) + spread(column[0, j]) * part)
        for j in range(size):
            matrix[max(j, k), min(j, k)] = column[0, j] * reciprocal
        matrix[k, k] = -reciprocal
    for j in range(size):
        for k in range(j + 1):
            matrix[j, k] = matrix[k, j] = -matrix[j, k]
    return True


@compiled
def multiply(matrix: Array, vector: Array, out: Array) -> None:
    """Set the one padded row of ``out`` to the symmetric matrix times ``vector``.

    `kernels.combine` would serve, but takes twice as long or more (``benchmarks/twins.py``).
    """
    for i in range(0, vector.size, WIDTH):
        total = spread(0.0)
        for j in range(vector.size):
            total = total + spread(vector[j]) * load(matrix, j, i)
        store(out, 0, i, total)
