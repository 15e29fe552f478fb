"""The likelihoods, and the one way in which all code calls their solvers.

A solver is compiled once, to a C function, and called through its address. Linking it into every
chain and every PyTensor graph would optimise it again each time, at several seconds a model.
"""

import math
from functools import cache
from typing import Any, Literal, get_args

import numpy as np
from numba import carray
from numba.extending import register_jitable

from pymc_bel._numba.calls import SIGNATURE, call_address
from pymc_bel._numba.jit import c_function, compiled, deferred, inlined
from pymc_bel._numba.kernels import transpose
from pymc_bel._solver.ascent import FAILED, SOLVED
from pymc_bel._solver.plain import solve_dual, solve_hard_dual
from pymc_bel._solver.rows import Rows, plain_rows
from pymc_bel._solver.tilted import solve_tilted
from pymc_bel._utils.arrays import Array

LikelihoodName = Literal["blended", "el", "tilted", "adjusted"]

# Tolerance on the squared Newton decrement, per row. The constraints are then met to about its
# square root, in units of each column's standard deviation.
EXACT = 1e-21

# The error allowed in a log ratio inside a chain; its gradient is then right to about 1e-4.
TOLERANCE = 1e-8

_HARD = -1  # The plain solver's status for rows that it leaves to `solve_hard_dual`.


def check_likelihood(likelihood: str, *, of_a_model: bool = False) -> None:
    if likelihood == "blended" and not of_a_model:
        raise ValueError(
            'likelihood="blended" is fixed at a model\'s estimate, which a matrix of moments does '
            'not have. Use it in bel.fit or bel.EmpiricalLikelihood, or pass likelihood="el".'
        )
    if likelihood not in ("blended", "el", "tilted", "adjusted"):
        raise ValueError(
            f"likelihood must be one of {get_args(LikelihoodName)}, not {likelihood!r}."
        )


@inlined
def _unpack(arrays: Any, q: int, n: int) -> tuple[Rows, Array, Array, Array]:
    rows = Rows(
        carray(arrays[0], (q, n)), carray(arrays[1], n), carray(arrays[2], q), carray(arrays[3], n)
    )
    return rows, carray(arrays[4], q), carray(arrays[5], n), carray(arrays[6], q + 1)


def _plain(arrays: Any, q: int, n: int, tolerance: float, max_iter: int) -> int:
    rows, multiplier, ratios, extra = _unpack(arrays, q, n)
    status, extra[q] = solve_dual(rows, tolerance, max_iter, multiplier, ratios)
    return _HARD if status == FAILED else status


def _tilted(arrays: Any, q: int, n: int, tolerance: float, max_iter: int) -> int:
    rows, multiplier, ratios, extra = _unpack(arrays, q, n)
    status, extra[q] = solve_tilted(rows, tolerance, max_iter, multiplier, ratios, extra[:q])
    return status


@cache
def _solver(tilted: bool) -> Any:
    return c_function(_tilted if tilted else _plain, SIGNATURE)


@cache
def solver_address(tilted: bool) -> int:
    """Compile or load a solver. The address holds in this process only."""
    return _solver(tilted).address


@deferred
def _solve_hard(
    rows: Rows, tolerance: float, max_iter: int, multiplier: Array, ratios: Array
) -> tuple[int, float]:
    """Few fits come here. It is outside the C function, from which Ctrl-C could not get out."""
    return solve_hard_dual(rows, tolerance, max_iter, multiplier, ratios)


@compiled
def solve_rows(
    solver: int, rows: Rows, tolerance: float, max_iter: int, multiplier: Array, ratios: Array
) -> tuple[int, float, Array]:
    """Return the status, the log ratio and `solve_tilted`'s ``lean``.

    ``multiplier`` comes in as a guess at its direction, or zero. ``ratios`` receives n w_i. Unless
    the status is `SOLVED`, the log ratio is minus infinity and the arrays are zero.
    """
    q, n = rows.columns.shape
    extra = np.zeros(q + 1)
    arrays = (rows.columns, rows.scale, rows.shift, rows.counts, multiplier, ratios, extra)
    status = call_address(solver, arrays, (q, n, tolerance, max_iter))
    if status == _HARD:
        status, extra[q] = _solve_hard(rows, tolerance, max_iter, multiplier, ratios)
    if status == SOLVED:
        return status, min(0.0, float(extra[q])), extra[:q]
    multiplier[:] = 0.0
    ratios[:] = 0.0
    return status, -math.inf, extra[:q]


@compiled
def _solve_into(
    solver: int,
    matrix: Array,
    counts: Array,
    tolerance: float,
    max_iter: int,
    scale: float,
    multiplier: Array,
    ratios: Array,
) -> tuple[int, float]:
    rows = plain_rows(transpose(matrix), counts.copy())
    status, log_ratio, _ = solve_rows(solver, rows, tolerance, max_iter, multiplier, ratios)
    for i in range(ratios.size):
        ratios[i] *= scale
    return status, log_ratio


@register_jitable
def solve_matrix(
    solver: int, matrix: Array, counts: Array, exact: bool, max_iter: int, scale: float = 1.0
) -> tuple[int, float, Array, Array]:
    """Solve from scratch; return the status, the log ratio, the multiplier and ``scale`` n w_i.

    The counts must be positive. Python allocates arrays faster than compiled code can return them.
    """
    n, q = matrix.shape
    if counts.size != n:
        raise ValueError("The weights and the moments differ in their number of rows.")
    multiplier, ratios = np.zeros(q), np.empty(n)
    status, log_ratio = _solve_into(
        solver,
        matrix,
        counts,
        EXACT * n if exact else TOLERANCE,
        max_iter,
        scale,
        multiplier,
        ratios,
    )
    return status, log_ratio, multiplier, ratios
