"""Fixed effects that are taken out of a linear model's data instead of being fitted.

By the theorem of Frisch, Waugh and Lovell, the other coefficients and the residuals are those of
the model with an indicator for each level.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.input.levels import read_labels, spelling
from pymc_bel._tables.input.table import Table, listing, name_rows
from pymc_bel._tables.input.values import is_missing, level_name
from pymc_bel._tables.sources import Column
from pymc_bel._utils.arrays import Array


def _escaped(label: Any) -> str:
    return spelling(label).replace("\\", "\\\\").replace(":", "\\:")


def read_levels(
    table: Table, columns: Sequence[str], spell: Callable[[Any], str] | None = None
) -> tuple[np.ndarray, list[str]]:
    """Return each row's level of these columns together, and the levels' names."""
    codes, names = np.zeros(len(table), np.int64), [""]
    spell = spell or (_escaped if len(columns) > 1 else spelling)
    for place, column in enumerate(columns):
        if (missing := is_missing(table[column])).any():
            raise ValueError(
                f"Column {column!r} has missing values, in {name_rows(table.index[missing])}. "
                "Fill them in, or remove those rows."
            )
        own, levels = pd.factorize(pd.Series(table[column]))
        named, size = [spell(level) for level in levels], len(levels)
        codes, pairs = pd.factorize(codes * size + own)
        names = [f"{names[k // size]}{':' * bool(place)}{named[k % size]}" for k in pairs]
    merged, distinct = pd.factorize(np.array(names, object))
    return merged[codes], list(distinct)


def copy_levels(table: Table, columns: Sequence[str]) -> dict[str, Column]:
    """Copy columns of labels of any type, with a word on labels that look the same."""
    found = {}
    for name in columns:
        codes, labels = read_labels(name, column := table[name])
        plain = isinstance(column, np.ndarray) and column.dtype.kind in "biuf"
        if not (plain or isinstance(column, pd.Categorical)):
            labels = labels.map(lambda x: spelling(x) if isinstance(x, bytes) else x)  # For files.
            column = pd.Categorical(labels)[codes]
        found[name] = Column.of(column)
    return found


@dataclass(frozen=True, eq=False)
class Alone:
    """The rows that were set aside as alone in a level. Averages over rows still count them."""

    positions: np.ndarray  # Among all rows.
    rows: pd.Index
    sources: Mapping[str, Column]
    weights: Array | None
    offset: Array | None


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
    aside: Alone | None = None  # Those rows, if there are any and the file has them.

    @property
    def names(self) -> list[str]:
        return [":".join(columns) for columns in self.factors]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for columns in self.factors for name in columns))

    def places(self, table: Table) -> np.ndarray:
        """Return, for each row, where its level of each factor stands in `effects`."""
        table.require(self.columns)
        found, first = [], 0
        for name, columns, known in zip(self.names, self.factors, self.levels, strict=True):
            places, index = np.full(len(table), -1), pd.Index(known, dtype=object)
            for spell in (None, level_name):  # Files of format 3 name levels in the second way.
                if (places < 0).any():
                    codes, levels = read_levels(table, columns, spell)
                    own = index.get_indexer(pd.Index(levels, dtype=object))[codes]
                    places = np.where(places < 0, own, places)
            if (unseen := places < 0).any():
                raise ValueError(
                    f"{name!r} has the level {listing(levels[k] for k in pd.unique(codes[unseen]))}"
                    f" in {name_rows(table.index[unseen])}, which was not seen in fitting, so its "
                    "absorbed effect is unknown. Remove those rows."
                )
            found.append(first + places)
            first += len(known)
        return np.column_stack(found)

    def of(self, table: Table) -> Array:
        """Return, for each row, the sum of its levels' `effects`."""
        return np.asarray(sum(self.effects[each] for each in self.places(table).T))
