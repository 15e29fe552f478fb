"""Columns that are left out of wide data because they are constant."""

from dataclasses import replace

import numpy as np

from pymc_bel._tables.columns.left_out import LeftOut
from pymc_bel._tables.input.table import listing
from pymc_bel._utils.arrays import Array


class ConstantColumns(LeftOut):
    """Its ``recipes`` are one row, the constants, so that it stays small with many columns."""

    def note(self, absorbed: bool = False) -> str:
        return (
            f"Left out, as constant: {listing(self.names, 20)}. Their coefficients count as zero."
        )

    def remove_from(self, X: Array) -> Array:
        alone = replace(self, all_names=tuple(self.names), columns=tuple(range(len(self.columns))))
        LeftOut.remove_from(alone, X[:, list(self.columns)])  # For its warning.
        return np.delete(X, list(self.columns), axis=1)
