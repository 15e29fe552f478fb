"""Columns that are left out of a fit because they are constant, or others determine them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_bel._tables.input.table import listing
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn
from pymc_bel._utils.linear_algebra import regress


@dataclass(frozen=True, eq=False)
class LeftOut:
    """In the fitted rows, ``recipes`` turns a one and the kept columns into those left out."""

    all_names: tuple[str, ...]
    columns: tuple[int, ...]  # Those left out.
    recipes: Array
    tolerances: Array  # How far a new row may be from each recipe.

    @classmethod
    def measure(cls, X: Array, names: tuple[str, ...], columns: list[int], intercept: bool) -> Self:
        kept, gone = np.delete(X, columns, axis=1), X[:, columns]
        centres = [part.mean(axis=0) * intercept for part in (kept, gone)]
        slopes = regress(kept - centres[0], gone - centres[1], np.ones(len(X)))
        recipes = np.vstack([centres[1] - centres[0] @ slopes, slopes])
        error = np.abs(gone - recipes[0] - kept @ slopes).max(axis=0)
        tolerances = 10 * error + 1e-6 * np.abs(gone).max(axis=0)
        return cls(names, tuple(map(int, columns)), recipes, tolerances)

    @property
    def names(self) -> list[str]:
        return [self.all_names[j] for j in self.columns]

    def note(self, absorbed: bool = False) -> str:
        by = "the absorbed effects and " * absorbed
        return (
            f"Left out, as constant or determined by {by}the columns before: "
            f"{listing(self.names, 20)}."
            " Their coefficients count as zero, and the others carry their effect."
        )

    def remove_from(self, X: Array) -> Array:
        """Drop these columns from new rows, and warn if the fit cannot speak for some of those."""
        kept = np.delete(X, self.columns, axis=1)
        gaps = np.abs(X[:, self.columns] - self.recipes[0] - kept @ self.recipes[1:])
        if (
            broken := gaps > self.tolerances + 1e-9 * np.abs(kept) @ np.abs(self.recipes[1:])
        ).any():
            names = np.array(self.names, object)[broken.any(axis=0)]
            warn(
                f"In {broken.any(axis=1).sum():,} new rows, {listing(names)} no longer follow from "
                "the other columns as they did in the fit. The data say nothing of their own "
                "effect, so those predictions take it as zero."
            )
        return kept
