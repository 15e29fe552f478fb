"""Fixed effects that are taken out of a linear model's data instead of being fitted.

By the theorem of Frisch, Waugh and Lovell, the other coefficients and the residuals are those of
the model with an indicator for each level.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph, linalg

from pymc_bel._tables.input.table import Table, listing, name_rows
from pymc_bel._tables.input.values import is_missing, level_name
from pymc_bel._utils.arrays import Array

VANISHED = 1e-7  # The share of a column's spread below which the effects give that column.
MOST_STEPS = 50_000


def read_levels(table: Table, columns: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Return each row's level of these columns together, and the levels' names."""
    codes, names = np.zeros(len(table), np.int64), [""]
    for place, column in enumerate(columns):
        if (missing := is_missing(table[column])).any():
            raise ValueError(
                f"Column {column!r} has missing values, in {name_rows(table.index[missing])}. "
                "Fill them in, or remove those rows."
            )
        own, levels = pd.factorize(pd.Series(table[column]))
        named, size = [level_name(level) for level in levels], len(levels)
        codes, pairs = pd.factorize(codes * size + own)
        names = [f"{names[k // size]}{':' * bool(place)}{named[k % size]}" for k in pairs]
    merged, distinct = pd.factorize(np.array(names, object))  # The number 6 and the text "6".
    return merged[codes], list(distinct)


def _indicators(codes: Sequence[np.ndarray]) -> sparse.csr_array:
    rows = np.arange(len(codes[0]))
    parts = [sparse.csr_array((np.ones(rows.size), (rows, each))) for each in codes]
    return sparse.hstack(parts, format="csr")


def demean(codes: Sequence[np.ndarray], columns: Array, weights: Array) -> tuple[Array, Array]:
    """Regress columns on the levels. Return the residuals, and each factor's effects in turn."""
    D, roots = _indicators(codes), np.sqrt(weights)
    lengths = np.sqrt(weights @ D)
    A = sparse.csr_array(sparse.diags_array(roots) @ D @ sparse.diags_array(1 / lengths))
    centres = np.average(columns, axis=0, weights=weights)
    rest = np.asfortranarray(columns - centres)
    effects = np.empty((D.shape[1], rest.shape[1]))
    for j, column in enumerate(rest.T):
        size = np.abs(column).max() or 1.0
        found, reason, *_ = linalg.lsmr(
            A, roots * column / size, atol=1e-13, btol=1e-13, conlim=0, maxiter=MOST_STEPS
        )
        if reason == 7:
            raise ValueError(
                "The absorbed effects could not be told apart, as too few rows link their levels. "
                "Absorb fewer factors, or coarser ones."
            )
        effects[:, j] = size * found / lengths
        column -= D @ effects[:, j]
        if np.abs(column).max() < VANISHED * size + 1e-14 * abs(centres[j]):
            column[:] = 0.0
    effects[: codes[0].max() + 1] += centres
    return rest, effects


def is_nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Tell whether each level of ``inner`` lies within one level of ``outer``."""
    owners = np.empty(inner.max() + 1, outer.dtype)
    owners[inner] = outer
    return bool((owners[inner] == outer).all())


def informative_rows(codes: Sequence[np.ndarray]) -> np.ndarray:
    """Return the rows that are not alone in some level, even once such rows have gone."""
    kept = np.arange(len(codes[0]))
    while (alone := np.any([np.bincount(c[kept])[c[kept]] == 1 for c in codes], axis=0)).any():
        kept = kept[~alone]
    return kept


def count_effects(codes: Sequence[np.ndarray]) -> int:
    """Count the independent effects: exactly for two factors, and never too few for more."""
    ordered, count = sorted(codes, key=lambda each: -each.max()), 0
    for place, each in enumerate(ordered):
        shared = [_components(each, earlier) for earlier in ordered[:place]]
        count += int(each.max()) + 1 - max(shared, default=0)
    return count


def _components(first: np.ndarray, second: np.ndarray) -> int:
    D = _indicators([first, second])
    return int(csgraph.connected_components(D.T @ D, directed=False, return_labels=False))


@dataclass(frozen=True, eq=False)
class Absorbed:
    """What was taken out, so that new rows can be treated alike."""

    factors: list[list[str]]  # The columns that make each factor.
    levels: list[list[str]]
    # For each level of each factor in turn: the inverse of its weight, then its effect on the
    # response, and on each column that the encoder makes.
    effects: Array
    freedom: float  # See `Scheme`.
    count: int  # Of independent effects.
    clustered: bool  # Whether the groups are one of the factors because none were given.
    alone: int = 0  # Rows that their own effects fit exactly, and that the design does not hold.

    @property
    def names(self) -> list[str]:
        return [":".join(columns) for columns in self.factors]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for columns in self.factors for name in columns))

    def of(self, table: Table) -> Array:
        """Return, for each row, the sum of its levels' `effects`."""
        table.require(self.columns)
        found, first = np.zeros((len(table), self.effects.shape[1])), 0
        for name, columns, known in zip(self.names, self.factors, self.levels, strict=True):
            codes, levels = read_levels(table, columns)
            places = pd.Index(known, dtype=object).get_indexer(pd.Index(levels, dtype=object))
            if (places < 0).any():
                raise ValueError(
                    f"{name!r} has the level {listing(np.array(levels, object)[places < 0])} in "
                    f"{name_rows(table.index[places[codes] < 0])}, which was not seen in fitting, "
                    "so its absorbed effect is unknown. Remove those rows."
                )
            found += self.effects[first + places[codes]]
            first += len(known)
        return found
