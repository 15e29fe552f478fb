"""A well-conditioned basis for the columns, found without squaring their condition number."""

import math

import numpy as np

from pymc_bel._numba.jit import compiled, vectorised
from pymc_bel._numba.kernels import add_multiple, combine, dot, set_multiple
from pymc_bel._utils.arrays import Array

# A column closer than this, in relative terms, to the span of the others is taken to restate
# them.
REDUNDANT = 1e-11

# Moments such as x - mu with large x, or from single precision, lie on a grid coarser than their
# size would give, and restate each other only to within it. A grid coarser than this is no
# rounding but the data's own, such as whole numbers.
COARSEST_ROUNDING = 2.5e-7


@compiled
def orthonormalise(columns: Array, transform: Array, tolerance: float) -> int:
    """Make the columns orthonormal in place, by Gram-Schmidt done twice; return their rank.

    ``transform`` undergoes the same operations. Independent columns move to the front.
    """
    rank = 0
    for j in range(columns.shape[0]):
        before = dot(columns[j], columns[j])
        for _ in range(2):
            for k in range(rank):
                overlap = dot(columns[j], columns[k])
                add_multiple(columns[j], -overlap, columns[k])
                add_multiple(transform[j], -overlap, transform[k])
        after = dot(columns[j], columns[j])
        if after > tolerance * tolerance * before:
            set_multiple(columns[rank], 1.0 / math.sqrt(after), columns[j])
            set_multiple(transform[rank], 1.0 / math.sqrt(after), transform[j])
            rank += 1
    return rank


@vectorised
def scale_rows(columns: Array, factors: Array) -> None:
    for j in range(columns.shape[0]):
        for i in range(columns.shape[1]):
            columns[j, i] *= factors[i]


@vectorised
def row_sizes(columns: Array) -> Array:
    sizes = np.zeros(columns.shape[1])
    for j in range(columns.shape[0]):
        for i in range(columns.shape[1]):
            sizes[i] += abs(columns[j, i])
    return sizes


@compiled
def _typical_size(values: Array) -> float:
    """Return the upper median of the non-zero magnitudes, to within a factor of two."""
    tally = np.zeros(2100, dtype=np.int64)
    remaining = 0
    for value in values:
        if value != 0.0:
            tally[math.frexp(value)[1] + 1074] += 2
            remaining += 1
    if remaining == 0:
        return 1.0
    exponent = -1075
    while remaining >= 0:
        exponent += 1
        remaining -= tally[exponent + 1074]
    return math.ldexp(1.0, max(exponent - 1, -1000))


@compiled
def _grid_spacing(values: Array) -> float:
    """Return the typical value of the numbers' lowest non-zero bit."""
    spacings = np.empty(values.size)
    for i in range(values.size):
        fraction, exponent = math.frexp(values[i])
        digits = int(fraction * 2.0**53)
        spacings[i] = math.ldexp(float(digits & -digits), exponent - 53)
    return _typical_size(spacings)


@compiled
def independent_basis(columns: Array) -> tuple[Array, Array]:
    """Return independent columns of the same span, and ``transform`` that maps to them.

    Columns are put on a common scale first, so that units do not decide the rank, and outlying
    rows are shrunk, so that one huge row does not make all columns look alike.
    """
    q, n = columns.shape
    balanced, transform = np.empty((q, n)), np.zeros((q, q))
    tolerance = REDUNDANT
    for j in range(q):
        transform[j, j] = 1.0 / _typical_size(columns[j])
        set_multiple(balanced[j], transform[j, j], columns[j])
        rounding = _grid_spacing(columns[j]) * transform[j, j]
        if rounding <= COARSEST_ROUNDING:
            tolerance = max(tolerance, 2 * rounding)
    factors = row_sizes(balanced)
    typical = _typical_size(factors)
    for i in range(n):
        factors[i] = typical / max(typical, factors[i])
    scale_rows(balanced, factors)
    rank = orthonormalise(balanced, transform, tolerance)
    for k in range(rank):
        combine(columns, transform[k], balanced[k])
    return balanced[:rank], transform[:rank]
