"""The `Kernel` of moments that Python evaluates: a sparse matrix times their rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from pymc_bel._numba.jit import vectorised
from pymc_bel._solver.rows import Rows, plain_rows
from pymc_bel._solver.terms import add_terms
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.parallel import checkpoint

STEP = 1e-5  # Of forward differences, in standard errors.
TILE = 256  # Units at a time, so that either order of the rows' cells stays in the cache.


@vectorised
def _add_units(
    cells: Array, strides: tuple[int, int], matrix: tuple[Any, Any, Array], gain: float, out: Array
) -> None:
    starts, members, weights = matrix
    for first in range(0, out.shape[1], TILE):
        for j in range(out.shape[0]):
            for unit in range(first, min(first + TILE, out.shape[1])):
                value = 0.0
                for k in range(starts[unit], starts[unit + 1]):
                    value += weights[k] * cells[members[k] * strides[0] + j * strides[1]]
                out[j, unit] += gain * value


@dataclass(frozen=True, eq=False)
class Summed:
    """Its rows are ``matrix @ (curved * evaluate(theta) + trend @ theta) + constants``."""

    evaluate: Callable[[Array], Array]
    matrix: sparse.csr_array
    counts: Array
    constraints: int
    scales: Array
    smooth: bool
    constants: Array | None = None  # Transposed.
    curved: float = 1.0
    trend: Array | None = None  # The same in every row.

    @cached_property
    def sizes(self) -> Array:
        """The total weight of each unit's rows."""
        return self.matrix @ np.ones(self.matrix.shape[1])

    def rows(self, theta: Array) -> Rows:
        G = self.evaluate(theta) if self.curved and self.matrix.nnz else None
        shape = self.constraints, self.counts.size
        columns = np.zeros(shape) if self.constants is None else self.constants.copy()
        if G is not None:
            by_column, matrix = G.flags.f_contiguous, self.matrix
            cells, strides = (
                (G.ravel("F"), (1, len(G))) if by_column else (G.ravel(), (shape[0], 1))
            )
            _add_units(
                cells, strides, (matrix.indptr, matrix.indices, matrix.data), self.curved, columns
            )
        if self.trend is not None:
            blas.dger(1.0, self.sizes, self.trend @ theta, a=columns.T, overwrite_a=True)
        return plain_rows(columns, self.counts)

    def pull(self, theta: Array, shares: Array, vector: Array) -> Array:
        return vector @ self._slopes(theta, self.counts * shares)

    def jacobian(self, theta: Array) -> Array:
        return self._slopes(theta, self.counts)

    def _slopes(self, theta: Array, weights: Array) -> Array:
        """Return the Jacobian of the units' weighted sum, which needs no unit's own."""
        slopes = np.zeros((self.constraints, theta.size))
        if self.curved and self.matrix.nnz:
            of_rows = self.curved * (weights @ self.matrix)
            here = of_rows @ self.evaluate(theta)
            for k, step in enumerate(theta + np.diag(STEP * self.scales) - theta):
                slopes[:, k] = (of_rows @ self.evaluate(theta + step) - here) / step[k]
        return slopes if self.trend is None else slopes + (weights @ self.sizes) * self.trend

    @np.errstate(all="ignore")
    def dual_terms(self, thetas: Array, multipliers: Array) -> tuple[Array, Array]:
        tallies, gradients = np.zeros((len(thetas), 4)), np.zeros(multipliers.shape)
        for b, (theta, multiplier) in enumerate(zip(thetas, multipliers, strict=True)):
            checkpoint()
            columns = self.rows(theta).columns
            add_terms(products := multiplier[None] @ columns, self.counts, tallies[b : b + 1])
            gradients[b] = columns @ products[0]
        return tallies, gradients

    def tiles(self) -> list[Self]:
        return [self]

    def mixed(self, centre: Array, trend: Array, curved: float, shares: Array) -> Self:
        """Mix each row with the line through it at ``centre`` that has the slopes ``trend``.

        Then scale each unit by its share, and count it inversely as often.
        """
        matrix = sparse.csr_array(self.matrix * shares[:, None])
        line = replace(self, matrix=matrix, counts=self.counts / shares, trend=-trend)
        level = line.rows(centre).columns
        level *= 1 - curved
        line = replace(line, constants=level, curved=curved, trend=(1 - curved) * trend)
        return replace(line, smooth=self.smooth or not curved)

    def counted(self, factor: float) -> Self:
        return replace(self, counts=factor * self.counts)

    def shifted(self, constants: Array) -> Self:
        return replace(self, constants=np.add(self._constants(), constants.T, order="C"))

    def constant(self, rows: Array, counts: Array) -> Self:
        matrix, constants = sparse.csr_array((len(rows), 0)), np.array(rows.T, order="C")
        return replace(
            self, evaluate=np.empty_like, matrix=matrix, counts=counts, constants=constants
        )

    def joined(self, others: Sequence[Self]) -> Self:
        """The others are constant, or sum the same rows."""
        if not others:
            return self
        every, width = (self, *others), self.matrix.shape[1]
        matrices = [x.matrix if x.matrix.nnz else (x.counts.size, width) for x in every]
        return replace(
            self,
            matrix=sparse.vstack([sparse.csr_array(x) for x in matrices], format="csr"),
            counts=np.concatenate([x.counts for x in every]),
            constants=np.hstack([x._constants() for x in every]),
        )

    def _constants(self) -> Array:
        shape = self.constraints, self.counts.size
        return np.broadcast_to(0.0, shape) if self.constants is None else self.constants
