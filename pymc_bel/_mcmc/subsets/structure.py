"""Which coefficients enter together, which need which, and the basis that makes units moot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pymc_bel._mcmc.subsets.moves import SubsetSpace
from pymc_bel._priors.slab import Slab
from pymc_bel._utils.arrays import Array

NEIGHBOURS = 6
CELLS = 2_000_000  # Of the correlation matrix, held at a time.
DEPENDENT = 1e-7  # The share of a column's length below which others are said to determine it.


@dataclass(frozen=True, eq=False)
class Structure:
    """Blocks of coefficients, and the lower terms of each."""

    blocks: np.ndarray  # Each coefficient's block, numbered from zero; -1 if it is always in.
    lower: dict[int, np.ndarray]  # For a coefficient that has any, all that it needs.

    @classmethod
    def build(cls, penalized: np.ndarray, labels: np.ndarray, lower: dict[int, np.ndarray]) -> Self:
        """Number the blocks. What an unpenalised coefficient needs is not penalised either."""
        penalized = penalized.copy()
        for j in lower.keys() & set(np.flatnonzero(~penalized).tolist()):
            penalized[lower[j]] = False
        blocks = np.full(penalized.size, -1, np.int64)
        blocks[penalized] = np.unique(labels[penalized], return_inverse=True)[1]
        return cls(blocks, lower)

    @cached_property
    def members(self) -> list[np.ndarray]:
        """The coefficients of each block."""
        order = np.argsort(self.blocks, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.blocks + 1)))[1:-1]

    def needed_by(self, members: np.ndarray) -> np.ndarray:
        """Return the coefficients of a block's lower terms."""
        return self.lower.get(int(members[0]), members[:0])

    def closure(self, chosen: np.ndarray) -> np.ndarray:
        """Mark the coefficients that are in when these blocks are."""
        kept = np.append(chosen, True)[self.blocks]
        for b in np.flatnonzero(chosen):
            kept[self.needed_by(self.members[b])] = True
        return kept

    def basis(self, X: Array, counts: Array) -> sparse.csc_array:
        """Return T that makes each block of ``X T`` orthonormal, and orthogonal to lower terms.

        A prior that treats the new columns alike ignores origins, units and reference levels.
        Since lower terms stay while a block does, T keeps the zeros of every allowed subset.
        """
        shares = counts / counts.sum()
        lengths = np.sqrt(np.einsum("i,ij,ij->j", shares, X, X))
        diagonal = 1 / np.where(lengths > 0, lengths, 1.0)
        rows, columns, values = [], [], []
        for members in self.members:
            used = np.append(self.needed_by(members), members)
            if used.size == 1 or used.size >= len(X):
                continue
            R = np.linalg.qr(X[:, used] * diagonal[used] * np.sqrt(shares)[:, None], mode="r")
            if np.abs(np.diag(R)).min() > DEPENDENT:
                part = np.linalg.inv(R * np.sign(np.diag(R))[:, None]) - np.eye(used.size)
                values.append((diagonal[used, None] * part[:, -members.size :]).ravel())
                rows.append(np.repeat(used, members.size))
                columns.append(np.tile(members, used.size))
        places = np.arange(diagonal.size)
        entries = np.concatenate([diagonal, *values])
        indices = np.concatenate([places, *rows]), np.concatenate([places, *columns])
        return sparse.csc_array((entries, indices), shape=(places.size,) * 2)

    def basis_from_root(self, R: Array) -> sparse.csc_array:
        """Return the `basis` of columns whose mean products are R'R."""
        rows = np.vstack([R, -R]) * np.sqrt(len(R))
        return self.basis(rows, np.ones(len(rows)))

    def space(self, slab: Slab, root: Array) -> SubsetSpace:
        """Return the compiled form. The rows of ``root`` are correlated as the coefficients are."""
        needs = [np.append(members, self.needed_by(members)) for members in self.members]
        edges = np.cumsum([0, *map(len, needs)])
        leaders = root[[members[0] for members in self.members]]
        return SubsetSpace(
            slab,
            edges,
            np.concatenate([edges[:0], *needs]),
            _neighbours(leaders),
            max(map(len, needs), default=1),
        )


def _neighbours(vectors: Array) -> np.ndarray:
    """Return the rows that are most correlated with each row."""
    count = len(vectors)
    nearest = np.zeros((count, max(min(NEIGHBOURS, count - 1), 1)), np.int64)
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    unit = (vectors / np.where(lengths > 0, lengths, 1.0)).astype(np.float32)
    step = max(CELLS // max(count, 1), 1)
    for start in range(0, count, step):
        closeness = np.abs(unit[start : start + step] @ unit.T)
        own = np.arange(len(closeness))
        closeness[own, start + own] = -1.0
        for column in nearest[start : start + step].T:
            column[:] = closeness.argmax(axis=1)
            closeness[own, column] = -1.0
    return nearest
