"""Passes over a matrix, and small dense algebra.

A tall matrix is held transposed, as ``columns[j, i]``, so that every inner loop runs along the
observations and vectorises. No BLAS is called: results do not depend on a thread count, and
chains on threads cannot oversubscribe the cores.
"""

import math

import numpy as np

from pymc_bel._numba.jit import compiled, vectorised
from pymc_bel._utils.arrays import Array

STRIP = 2048  # Rows of a vector that stays in the first-level cache.


@vectorised
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@vectorised
def add_multiple(out: Array, factor: float, vector: Array) -> None:
    for i in range(out.size):
        out[i] += factor * vector[i]


@vectorised
def set_multiple(out: Array, factor: float, vector: Array) -> None:
    for i in range(out.size):
        out[i] = factor * vector[i]


@vectorised
def transpose(matrix: Array) -> Array:
    n, q = matrix.shape
    columns = np.empty((q, n))
    for i in range(n):
        for j in range(q):
            columns[j, i] = matrix[i, j]
    return columns


@vectorised
def combine(columns: Array, coefficients: Array, out: Array) -> None:
    """Set ``out`` to the matrix times ``coefficients``."""
    q, n = columns.shape
    for start in range(0, n, STRIP):
        stop = start + STRIP
        strip = out[start:stop]
        strip[:] = 0.0
        for j in range(0, q - 3, 4):
            a, b = columns[j, start:stop], columns[j + 1, start:stop]
            c, d = columns[j + 2, start:stop], columns[j + 3, start:stop]
            ka, kb = coefficients[j], coefficients[j + 1]
            kc, kd = coefficients[j + 2], coefficients[j + 3]
            for i in range(strip.size):
                strip[i] += ka * a[i] + kb * b[i] + kc * c[i] + kd * d[i]
        for j in range(q - q % 4, q):
            add_multiple(strip, coefficients[j], columns[j, start:stop])


@vectorised
def contract(columns: Array, vector: Array, out: Array) -> None:
    """Set ``out`` to the transposed matrix times ``vector``.

    It runs through the columns backwards, to begin with those that `combine` left in the cache.
    """
    q, n = columns.shape
    for j in range(q - q % 4, q):
        out[j] = dot(columns[j], vector)
    for tile in range(q // 4):
        j = 4 * (q // 4 - 1 - tile)
        a = b = c = d = 0.0
        for i in range(n):
            a += columns[j, i] * vector[i]
            b += columns[j + 1, i] * vector[i]
            c += columns[j + 2, i] * vector[i]
            d += columns[j + 3, i] * vector[i]
        out[j], out[j + 1], out[j + 2], out[j + 3] = a, b, c, d


@vectorised
def _partial_dot(matrix: Array, j: int, k: int, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += matrix[j, i] * matrix[k, i]
    return total


@compiled
def cholesky(matrix: Array) -> bool:
    """Overwrite the lower triangle with its Cholesky factor; False if a pivot is poor."""
    size = len(matrix)
    for j in range(size):
        pivot = matrix[j, j] - _partial_dot(matrix, j, j, j)
        if not 1e-250 < pivot < 1e250:
            return False
        matrix[j, j] = math.sqrt(pivot)
        inverse = 1.0 / matrix[j, j]
        for k in range(j + 1, size):
            matrix[k, j] = (matrix[k, j] - _partial_dot(matrix, k, j, j)) * inverse
    return True


@vectorised
def solve_lower(factor: Array, vector: Array) -> None:
    """Overwrite ``vector`` with L^-1 times it."""
    for j in range(vector.size):
        total = vector[j]
        for k in range(j):
            total -= factor[j, k] * vector[k]
        vector[j] = total * (1.0 / factor[j, j])


@vectorised
def solve_upper(factor: Array, vector: Array) -> None:
    """Overwrite ``vector`` with L^-T times it."""
    for j in range(vector.size - 1, -1, -1):
        value = vector[j] = vector[j] * (1.0 / factor[j, j])
        for k in range(j):
            vector[k] -= factor[j, k] * value


@vectorised
def _product(values: Array, counts: Array) -> tuple[float, float]:
    product, repeats = 1.0, 0.0
    for i in range(values.size):
        product *= values[i]
        repeats += counts[i] - 1.0
    return product, repeats


@compiled
def log_sum(z: Array, counts: Array) -> float:
    """Return the sum of ``counts * log(z)``, with one logarithm for many values.

    A solution's z are at least 1 / n, so a part of a block's product can overflow, which shows,
    but in practice not underflow.
    """
    total = 0.0
    for start in range(0, z.size, 64):
        product, repeats = _product(z[start : start + 64], counts[start : start + 64])
        if repeats == 0.0 and 1e-100 < product < 1e100:
            total += math.log(product)
        else:
            for i in range(start, min(start + 64, z.size)):
                total += counts[i] * math.log(z[i])
    return total
