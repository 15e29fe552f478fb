"""The dual problem of empirical likelihood: maximise sum(log(1 + multiplier'g_i))."""

import math

import numpy as np

from pymc_bel._core.ascent import FAILED, INFEASIBLE, SOLVED, line_search, smallest_product
from pymc_bel._core.careful import solve_carefully
from pymc_bel._core.jit import Array, compiled, inlined
from pymc_bel._core.kernels import (
    add_multiple,
    cholesky,
    dot,
    log_sum,
    set_multiple,
    solve_lower,
    solve_upper,
)
from pymc_bel._core.rows import Rows, project, weighted_gram, weighted_sum, write_out

MAX_ITER = 500
QUICK_ITER = 60  # Steps after which the careful solver takes over.
SLOW = 0.1  # The Hessian is renewed unless a step cuts the squared decrement to this share.
SMALLEST_PIVOT = 1e-7  # Below this share of its diagonal, a pivot has lost too many digits.


@compiled
def _solve_quickly(
    rows: Rows, tolerance: float, max_iter: int, multiplier: Array, z: Array, inverse: Array
) -> int:
    """Conjugate gradients, preconditioned by a Hessian that is renewed when progress slows.

    ``multiplier`` comes in as a guess at the direction. The stopping rule bounds the true Newton
    decrement: since the Hessian was factored, no row's share of it has fallen by more than the
    square of ``smallest_product(z_factored, inverse)``.
    """
    q, n = rows.columns.shape
    slopes, z_factored = np.empty(n), np.empty(n)
    gradient, newton, previous = np.empty(q), np.empty(q), np.zeros(q)
    direction = multiplier.copy()
    multiplier[:] = 0.0
    factor = np.empty((0, 0))
    renew, last = True, math.inf
    for iteration in range(max_iter):
        if iteration > 0 or dot(direction, direction) > 0.0:
            project(rows, direction, slopes)
            length = line_search(slopes, rows.counts, z, inverse, 3)
            if length == math.inf:
                # Rounding can fake a proof along a guess that redundant columns cancel.
                return INFEASIBLE if iteration > 0 else FAILED
            add_multiple(multiplier, length, direction)
        weighted_sum(rows, inverse, slopes, gradient)
        if renew:
            factor = weighted_gram(rows, inverse)
            if not cholesky(factor, q, SMALLEST_PIVOT):
                break
            set_multiple(z_factored, 1.0, z)
        set_multiple(newton, 1.0, gradient)
        solve_lower(factor, newton)
        decrement = dot(newton, newton)
        if decrement <= tolerance and (
            decrement <= tolerance * smallest_product(z_factored, inverse) ** 2
        ):
            return SOLVED
        solve_upper(factor, newton)
        memory = 0.0 if renew else max(0.0, (decrement - dot(newton, previous)) / last)
        set_multiple(direction, memory, direction)
        add_multiple(direction, 1.0, newton)
        set_multiple(previous, 1.0, gradient)
        renew, last = decrement > SLOW * last, decrement
    return FAILED


@inlined
def solve_dual(
    rows: Rows, tolerance: float, max_iter: int, multiplier: Array, ratios: Array
) -> tuple[int, float]:
    """Fill ``multiplier`` and ``ratios``, which is 1 / z; return the status and the log ratio.

    ``tolerance`` is on the squared Newton decrement, which bounds the value's error. The dual is
    self-concordant, so a decrement below one also proves that zero is inside the hull.
    """
    z = np.ones(ratios.size)
    set_multiple(ratios, 1.0, z)
    status = _solve_quickly(rows, tolerance, min(max_iter, QUICK_ITER), multiplier, z, ratios)
    if status == FAILED:
        status = solve_carefully(write_out(rows), rows.counts, tolerance, max_iter, multiplier, z)
        for i in range(z.size):
            ratios[i] = 1.0 / z[i]
    return status, -log_sum(z, rows.counts)
