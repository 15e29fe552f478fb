"""Columns that are left out of a fit because they are constant, or others determine them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymc_bel._tables.input.table import listing
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn
from pymc_bel._utils.linear_algebra import regress

ROUNDING = 1e-6  # Of a column's size: a few times that of single precision.


@dataclass(frozen=True, eq=False)
class LeftOut:
    """In the fitted rows, ``recipes`` turns a one and the kept columns into those left out."""

    all_names: tuple[str, ...]
    columns: tuple[int, ...]  # Those left out.
    recipes: Array
    tolerances: Array  # How far a new row may be from each recipe.
    references: Sequence[str] = ()  # Those that stand for a level which the user made the base.

    @classmethod
    def measure(cls, X: Array, names: tuple[str, ...], columns: list[int], intercept: bool) -> Self:
        kept, gone = np.delete(X, columns, axis=1), X[:, columns]
        centres = [part.mean(axis=0) * intercept for part in (kept, gone)]
        slopes = regress(kept - centres[0], gone - centres[1], np.ones(len(X)))
        recipes = np.vstack([centres[1] - centres[0] @ slopes, slopes])
        error = np.abs(gone - recipes[0] - kept @ slopes).max(axis=0)
        tolerances = 10 * error + ROUNDING * np.abs(gone).max(axis=0)
        return cls(names, tuple(map(int, columns)), recipes, tolerances)

    @property
    def names(self) -> list[str]:
        return [self.all_names[j] for j in self.columns]

    def note(self, absorbed: bool = False) -> str:
        if len(self.references) == len(self.columns):
            return f"The reference, with which the others are compared: {listing(self.names, 20)}."
        by = "the absorbed effects and " * absorbed
        return (
            f"Left out, as constant or determined by {by}the columns before: "
            f"{listing(self.names, 20)}."
            " Their coefficients count as zero, and the others carry their effect."
        )

    def among(self, wanted: np.ndarray) -> Self:
        """Speak of some columns only. A recipe that needs the others is no longer checked."""
        columns = np.array(self.columns)
        gone, kept = wanted[columns], np.append(True, np.delete(wanted, columns))
        kept = kept[: len(self.recipes)]
        recipes = self.recipes[:, gone]
        lacking = (np.abs(recipes[~kept]) > ROUNDING * np.abs(recipes).max(axis=0)).any(axis=0)
        return replace(
            self,
            all_names=tuple(np.array(self.all_names, object)[wanted]),
            columns=tuple(map(int, np.cumsum(wanted)[columns[gone]] - 1)),
            recipes=recipes[kept],
            tolerances=np.where(lacking, np.inf, self.tolerances[gone]),
        )

    def rounded(self, X: Array, sizes: Array) -> Array:
        """Make these columns follow their recipes where they do but for rounding.

        ``sizes`` are those of what was taken out of the columns, and so of their rounding.
        """
        columns, recipes = list(self.columns), self.recipes
        given = recipes[0] + np.delete(X, columns, axis=1) @ recipes[1:]
        slack = ROUNDING * (sizes[columns] + np.delete(sizes, columns) @ np.abs(recipes[1:]))
        X = X.copy()
        X[:, columns] = np.where(np.abs(X[:, columns] - given) <= slack, given, X[:, columns])
        return X

    def remove_from(self, X: Array) -> Array:
        """Drop these columns from new rows, and warn if the fit cannot speak for some of those."""
        kept = np.delete(X, list(self.columns), axis=1)
        gaps = np.abs(X[:, list(self.columns)] - self.recipes[0] - kept @ self.recipes[1:])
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
