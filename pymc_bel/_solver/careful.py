"""The dual solver for hard cases: redundant or nearly collinear columns, and the hull's edge."""

import math

import numpy as np

from pymc_bel._numba.jit import compiled
from pymc_bel._numba.kernels import add_multiple, combine, contract, dot
from pymc_bel._solver.ascent import FAILED, INFEASIBLE, SOLVED, line_search
from pymc_bel._solver.basis import independent_basis, orthonormalise, row_sizes, scale_rows
from pymc_bel._utils.arrays import Array

# Zero counts as on the edge when a hyperplane through it leaves every row on one side to within
# this angle. Rounding in the rows moves the edge by nearly as much.
EDGE = 1e-14
TRIES = 8  # In one line search.


@compiled
def _separates(products: Array, sizes: Array) -> bool:
    lowest = highest = 0.0
    for i in range(sizes.size):
        if sizes[i] > 0.0:
            lean = products[i] / sizes[i]
            lowest, highest = min(lowest, lean), max(highest, lean)
    return highest > 1.0 and lowest >= -EDGE * highest


@compiled
def solve_carefully(
    columns: Array, counts: Array, tolerance: float, max_iter: int, multiplier: Array, z: Array
) -> int:
    """Fill ``multiplier`` and ``z`` by Newton's method, and return the status.

    The rows divided by z are kept orthonormal, so the Hessian is always the identity and
    nothing is lost however far the multiplier has to grow.
    """
    q, n = columns.shape
    multiplier[:] = 0.0
    z[:] = 1.0
    for j in range(q):
        for i in range(n):
            if not math.isfinite(columns[j, i]):
                return INFEASIBLE
    basis, transform = independent_basis(columns)
    sizes = row_sizes(basis)
    products = np.zeros(n)  # These are z - 1, but keep their sign where z rounds to one.
    roots, slopes, growth, inverse = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        roots[i] = math.sqrt(counts[i])
    scale_rows(basis, roots)
    step, direction = np.empty(basis.shape[0]), np.empty(q)
    for _ in range(max_iter):
        if orthonormalise(basis, transform, 0.0) < step.size:
            break
        contract(basis, roots, step)
        if dot(step, step) <= tolerance:
            return SOLVED
        combine(basis, step, slopes)
        for i in range(n):
            slopes[i] /= roots[i]
            growth[i] = inverse[i] = 1.0
        length = line_search(slopes, counts, growth, inverse, TRIES)
        if length == math.inf:
            return INFEASIBLE
        combine(transform, step, direction)
        add_multiple(multiplier, length, direction)
        scale_rows(basis, inverse)
        for i in range(n):
            products[i] += length * slopes[i] * z[i]
            z[i] *= growth[i]
        if _separates(products, sizes):
            return INFEASIBLE
    return FAILED
