"""The rows that a fit was given, with those that absorbing set aside back in their places."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_bel._tables import Design
from pymc_bel._utils.arrays import Array


class FittedRows(NamedTuple):
    table: pd.DataFrame  # The user's own columns.
    weights: Array | None
    offset: Array | None
    units: np.ndarray  # Numbers the clusters, or else the rows. Those set aside come last.
    held: np.ndarray  # The positions of the design's own rows.

    @classmethod
    def of(cls, design: Design, columns: Sequence[str] | None = None) -> Self:
        """Take some of the design's `sources`, or else every column that it holds."""
        if columns is None:
            table = design.source_table()
        else:
            table = pd.DataFrame({x: design.sources[x].column() for x in columns}, design.rows)
        held = np.arange(len(table))
        units = held if design.groups is None else design.groups
        if design.absorbed is None or (aside := design.absorbed.aside) is None:
            return cls(table, design.weights, design.offset, units, held)
        held = np.delete(np.arange(len(table) + len(aside.rows)), aside.positions)
        order = np.argsort(np.append(held, aside.positions))

        def joined(own: Array | None, more: Array | None) -> Array | None:
            return None if own is None or more is None else np.append(own, more)[order]

        rest = pd.DataFrame({x: aside.sources[x].column() for x in table}, aside.rows)
        return cls(
            pd.concat([table, rest]).iloc[order],
            joined(design.weights, aside.weights),
            joined(design.offset, aside.offset),
            np.append(units, units.max() + 1 + np.arange(len(rest)))[order],
            held,
        )
