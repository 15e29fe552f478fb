"""Exponentially tilted empirical likelihood (Schennach 2005).

The weights are proportional to exp(multiplier'g_i), at the multiplier that minimises their sum.
They exist exactly where those of plain EL do, so the plain solver decides about the hull.
"""

import math

import numpy as np

from pymc_bel._numba.jit import compiled, inlined
from pymc_bel._numba.kernels import add_multiple, combine, contract, dot
from pymc_bel._solver.ascent import FAILED, SOLVED
from pymc_bel._solver.basis import independent_basis, orthonormalise, scale_rows
from pymc_bel._solver.plain import solve_dual, solve_hard_dual
from pymc_bel._solver.rows import Rows, write_out
from pymc_bel._utils.arrays import Array


@compiled
def _log_mean_exp(exponents: Array, step: float, slopes: Array, counts: Array) -> float:
    top = -math.inf
    for i in range(counts.size):
        top = max(top, exponents[i] + step * slopes[i])
    total = size = 0.0
    for i in range(counts.size):
        total += counts[i] * math.exp(exponents[i] + step * slopes[i] - top)
        size += counts[i]
    return top + math.log(total / size)


@inlined
def solve_tilted(
    rows: Rows, tolerance: float, max_iter: int, multiplier: Array, ratios: Array, lean: Array
) -> tuple[int, float]:
    """Fill the last three arguments; return the status and the log ratio.

    With c the counts and r the ratios, the derivative of the log ratio in g_i is
    ``c_i (1 - r_i - r_i g_i'lean) multiplier - c_i r_i lean``.
    """
    n, counts = ratios.size, rows.counts
    multiplier[:] = 0.0
    status, value = solve_dual(rows, 1e-2, max_iter, multiplier, ratios)
    if status == FAILED:
        status, value = solve_hard_dual(rows, 1e-2, max_iter, multiplier, ratios)
    if status != SOLVED:
        return status, value
    multiplier[:] = 0.0
    basis, transform = independent_basis(write_out(rows))
    rank = basis.shape[0]
    log_ratios, slopes, roots = np.zeros(n), np.empty(n), np.empty(n)
    whitened, step = np.empty(rank), np.empty(rank)
    change = math.inf
    for _ in range(max_iter):
        for i in range(n):
            roots[i] = math.sqrt(counts[i]) * math.exp(log_ratios[i] / 2)
        weighted, whiten = basis.copy(), np.eye(rank)
        scale_rows(weighted, roots)
        found = orthonormalise(weighted, whiten, 0.0)
        whitened[:] = 0.0
        contract(weighted[:found], roots, whitened)
        combine(whiten, whitened, step)
        combine(basis, step, slopes)
        # The value is not stationary in the multiplier, so the rule is on the exponents' change.
        # Near the hull's edge, rounding stops it from falling all the way.
        change, last = dot(slopes, slopes), change
        stalled = last <= change <= 1e-12 * dot(log_ratios, log_ratios)
        if change <= min(tolerance, 1e-16) or stalled:
            for i in range(n):
                ratios[i] = math.exp(log_ratios[i])
            contract(basis, counts, step)
            contract(whiten, step, whitened)
            whitened[found:] = 0.0
            combine(whiten, whitened, step)
            combine(transform, step, lean)
            return status, dot(counts, log_ratios)
        length = -1.0
        level = _log_mean_exp(log_ratios, length, slopes, counts)
        while level > 1e-12 and length < -1e-300:
            length /= 2
            level = _log_mean_exp(log_ratios, length, slopes, counts)
        for i in range(n):
            log_ratios[i] += length * slopes[i] - level
        for k in range(rank):
            add_multiple(multiplier, length * step[k], transform[k])
    return FAILED, value
