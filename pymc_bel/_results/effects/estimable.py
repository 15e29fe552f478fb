"""Which combinations of coefficients the data determine, when columns were left out."""

import numpy as np
from scipy import sparse

from pymc_bel._tables import Design
from pymc_bel._tables.columns.left_out import LeftOut
from pymc_bel._tables.input.table import listing
from pymc_bel._utils.arrays import Array


class NoAnswer(ValueError):
    """The fit cannot give this one quantity. A table of several has NaN for it."""


class Retained(LeftOut):
    """Leaves new rows whole and gives no warning, for a caller that asks `Columns` instead."""

    def remove_from(self, X: Array) -> Array:
        return X


class Columns:
    """All of a design's columns: a one for the intercept, then those that the encoder makes.

    A combination is estimable if it ties the left-out columns to the others as the fitted rows do.
    """

    def __init__(self, design: Design) -> None:
        self._left_out = left_out = design.left_out
        self._others = "the other columns" + " and absorbed effects" * (design.absorbed is not None)
        self.size = 1 + len(design.all_names)
        gone = 1 + np.array(() if left_out is None else left_out.columns, int)
        self.kept = np.delete(np.arange(self.size), gone)
        # Where each column's coefficient is in a draw; -1 if it has none.
        self.places = np.full(self.size, -1)
        self.places[self.kept] = np.arange(self.kept.size) - (not design.intercept)
        if left_out is not None:
            ties = sparse.vstack([sparse.coo_array(-left_out.recipes), sparse.identity(gone.size)])
            rows = np.append(self.kept[: len(left_out.recipes)], gone)[ties.tocoo().row]
            entries = (ties.tocoo().data, (rows, ties.tocoo().col))
            self._ties = sparse.csr_array(entries, shape=(self.size, gone.size))

    def require(self, rows: Array, columns: np.ndarray, *, relative: bool = False) -> None:
        """Refuse rows, or changes of about a row's size, that are zero outside these columns.

        If they are ``relative``, a reference level's coefficient is zero by definition.
        """
        if self._left_out is None:
            return
        ties = self._ties[columns]
        slack = self._left_out.tolerances + 1e-9 * (np.abs(rows) @ abs(ties))
        broken = (np.abs(rows @ ties) > slack).any(axis=0)
        if relative:
            broken &= ~np.isin(self._left_out.names, self._left_out.references)
        if broken.any():
            raise NoAnswer(
                "the data cannot tell the effect of "
                f"{listing(np.array(self._left_out.names, object)[broken])}, which the fit left "
                f"out, from those of {self._others}. Ask for a comparison that the data make, or "
                "fit without the redundant terms"
            )
