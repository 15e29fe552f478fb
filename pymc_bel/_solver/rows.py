"""The moment matrix in factored form, and the products that solvers take with it."""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from pymc_bel._numba.jit import vectorised
from pymc_bel._numba.kernels import add_multiple, combine, contract, dot
from pymc_bel._utils.arrays import Array


class Rows(NamedTuple):
    """Rows ``g_i = scale[i] * columns[:, i] - shift``, each counted ``counts[i]`` times.

    Regressions (regressors times a residual) and means (data less a vector) both have this
    form, so a chain never writes their moment matrix out.
    """

    columns: Array
    scale: Array
    shift: Array
    counts: Array


@register_jitable
def plain_rows(columns: Array, counts: Array) -> Rows:
    """Wrap a matrix that is written out already."""
    return Rows(columns, np.ones(columns.shape[1]), np.zeros(columns.shape[0]), counts)


@vectorised
def write_out(rows: Rows) -> Array:
    """Return the transposed matrix."""
    out = np.empty(rows.columns.shape)
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[j, i] = rows.scale[i] * rows.columns[j, i] - rows.shift[j]
    return out


@vectorised
def project(rows: Rows, direction: Array, out: Array) -> None:
    """Set ``out[i]`` to ``g_i'direction``."""
    combine(rows.columns, direction, out)
    scale, offset = rows.scale, dot(rows.shift, direction)
    for i in range(out.size):
        out[i] = scale[i] * out[i] - offset


@vectorised
def weighted_sum(rows: Rows, weights: Array, scratch: Array, out: Array) -> None:
    """Set ``out`` to the sum of ``counts[i] * weights[i] * g_i``."""
    scale, counts = rows.scale, rows.counts
    mass = 0.0
    for i in range(scratch.size):
        mass += counts[i] * weights[i]
        scratch[i] = counts[i] * weights[i] * scale[i]
    contract(rows.columns, scratch, out)
    add_multiple(out, -mass, rows.shift)


@vectorised
def total(rows: Rows) -> Array:
    """Return the sum of ``counts[i] * g_i``."""
    q, n = rows.columns.shape
    out = np.empty(q)
    weighted_sum(rows, np.ones(n), np.empty(n), out)
    return out
