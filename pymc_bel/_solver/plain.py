"""The dual problem of empirical likelihood: maximise sum(log(1 + multiplier'g_i))."""

import math

import numpy as np

from pymc_bel._numba.jit import compiled, inlined
from pymc_bel._numba.kernels import add_multiple, dot, log_sum, set_multiple
from pymc_bel._solver.ascent import FAILED, INFEASIBLE, SOLVED, line_search, smallest_product
from pymc_bel._solver.careful import solve_carefully
from pymc_bel._solver.hessian import invert, multiply, padded, weighted_gram
from pymc_bel._solver.rows import Rows, project, weighted_sum, write_out
from pymc_bel._utils.arrays import Array

MAX_ITER = 500
QUICK_ITER = 60  # Steps after which the careful solver takes over.
# A Hessian costs about PATIENCE steps, and serves for at least as many. It is then renewed if a
# step leaves more than the share SLOW of the squared decrement, unless the end is in sight.
PATIENCE, SLOW = 3, 0.03
SMALLEST_PIVOT = 1e-7  # Below this share of its diagonal, a pivot has lost too many digits.


@inlined
def _newton_step(metric: Array, gradient: Array, out: Array) -> float:
    """Set the one padded row of ``out`` to the step, and return the squared decrement."""
    multiply(metric, gradient, out)
    return dot(gradient, out[0])


@compiled
def _solve_quickly(
    rows: Rows, tolerance: float, max_iter: int, multiplier: Array, z: Array, inverse: Array
) -> int:
    """Conjugate gradients, preconditioned by a Hessian that is renewed when progress slows.

    ``multiplier`` comes in as a guess at the direction. The stopping rule bounds the true Newton
    decrement: since the Hessian was inverted, no row's share of it has fallen by more than the
    square of ``smallest_product(z_then, inverse)``.
    """
    q, n = rows.columns.shape
    slopes, z_then = np.empty(n), np.empty(n)
    gradient, previous, product = np.empty(q), np.zeros(q), np.empty((1, padded(q)))
    newton = product[0]
    direction = multiplier.copy()
    multiplier[:] = 0.0
    metric = np.empty((0, 0))  # The inverse of a Hessian, once there is one.
    renew, age, last = True, 0, math.inf
    for iteration in range(max_iter):
        if iteration > 0 or dot(direction, direction) > 0.0:
            project(rows, direction, slopes)
            length = line_search(slopes, rows.counts, z, inverse, 3)
            if length == math.inf:
                # Rounding can fake a proof along a guess that redundant columns cancel.
                return INFEASIBLE if iteration > 0 else FAILED
            add_multiple(multiplier, length, direction)
        weighted_sum(rows, inverse, slopes, gradient)
        if iteration > 0:
            decrement = _newton_step(metric, gradient, product)
            if 0.0 <= decrement <= tolerance and (
                decrement <= tolerance * smallest_product(z_then, inverse) ** 2
            ):
                return SOLVED
            rate = decrement / last
            in_sight = decrement * rate**PATIENCE < tolerance < decrement
            renew = age >= PATIENCE and rate > SLOW and not in_sight
        if renew:
            metric, age = weighted_gram(rows, inverse), 0
            if not invert(metric, q, SMALLEST_PIVOT):
                break
            set_multiple(z_then, 1.0, z)
            decrement = _newton_step(metric, gradient, product)
            if 0.0 <= decrement <= tolerance:
                return SOLVED
        if not decrement > 0.0:
            break
        memory = 0.0 if renew else max(0.0, (decrement - dot(previous, newton)) / last)
        for j in range(q):
            direction[j], previous[j] = memory * direction[j] + newton[j], gradient[j]
        age, last = age + 1, decrement
    return FAILED


@inlined
def solve_dual(
    rows: Rows, tolerance: float, max_iter: int, multiplier: Array, ratios: Array
) -> tuple[int, float]:
    """Fill ``multiplier`` and ``ratios``, which is 1 / z; return the status and the log ratio.

    ``tolerance`` is on the squared Newton decrement, which bounds the value's error. The dual is
    self-concordant, so a decrement below one also proves that zero is inside the hull. What fails
    here is for `solve_hard_dual`.
    """
    z = np.ones(ratios.size)
    set_multiple(ratios, 1.0, z)
    status = _solve_quickly(rows, tolerance, min(max_iter, QUICK_ITER), multiplier, z, ratios)
    return status, -log_sum(z, rows.counts)


@compiled
def solve_hard_dual(
    rows: Rows, tolerance: float, max_iter: int, multiplier: Array, ratios: Array
) -> tuple[int, float]:
    """Do as `solve_dual`, slowly but whatever the rows."""
    z = np.empty(ratios.size)
    status = solve_carefully(write_out(rows), rows.counts, tolerance, max_iter, multiplier, z)
    for i in range(z.size):
        ratios[i] = 1.0 / z[i]
    return status, -log_sum(z, rows.counts)
