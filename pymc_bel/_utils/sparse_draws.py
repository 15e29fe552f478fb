"""Draws that are nearly all zero, held without their zeros."""

from collections.abc import Callable
from dataclasses import dataclass
from types import EllipsisType
from typing import Self

import numpy as np
from scipy import sparse

from pymc_bel._utils.arrays import Array

CELLS = 100_000  # Held with their zeros at a time.


def compressed(rows: np.ndarray) -> sparse.csr_array:
    """Do what ``csr_array(rows)`` does, several times faster."""
    places = np.flatnonzero(rows != 0)
    edges = np.searchsorted(places, rows.shape[1] * np.arange(len(rows) + 1))
    return sparse.csr_array((rows.ravel()[places], places % rows.shape[1], edges), rows.shape)


def by_rows(function: Callable[[Array], Array], draws: sparse.sparray) -> sparse.csc_array:
    """Apply a function of dense draws, one in each row, to a few at a time."""
    draws, step = draws.tocsr(), max(CELLS // max(draws.shape[1], 1), 1)
    parts = (draws[start : start + step].toarray() for start in range(0, draws.shape[0], step))
    return sparse.vstack([compressed(function(part)) for part in parts], format="csr").tocsc()


@dataclass(frozen=True, eq=False)
class SparseDraws:
    """Stands for an array of shape (chains, draws, parameters)."""

    pooled: sparse.csc_array  # The chains one after another.
    chains: int

    @classmethod
    def of(cls, draws: Array) -> Self:
        return cls(compressed(draws.reshape(-1, draws.shape[2])).tocsc(), len(draws))

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.chains, self.pooled.shape[0] // self.chains, self.pooled.shape[1]

    def __getitem__(self, key: tuple[EllipsisType, slice | np.ndarray]) -> Array:
        """Return ``draws[..., parameters]``, with its zeros."""
        part = self.pooled[:, key[1]]
        return part.toarray(order="C").reshape(*self.shape[:2], part.shape[1])


Draws = Array | SparseDraws


def pooled_sparsely(draws: Draws) -> sparse.csc_array:
    return (draws if isinstance(draws, SparseDraws) else SparseDraws.of(draws)).pooled


def nonzero_shares(draws: Draws) -> Array:
    """Return, for each chain and parameter, the share of draws that are not zero."""
    chains, length, _ = draws.shape
    if isinstance(draws, SparseDraws):
        rows = draws.pooled.tocsr() != 0
        counts = [rows[k * length : (k + 1) * length].sum(axis=0) for k in range(chains)]
    else:
        counts = [np.count_nonzero(chain, axis=0) for chain in draws]
    return np.array(counts) / length
