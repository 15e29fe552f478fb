"""What a design holds beside ``y``, when that is an event or a class."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pymc_bel._tables.columns.left_out import LeftOut
from pymc_bel._utils.arrays import Array

INTERCEPT = "(intercept)"


@dataclass(frozen=True, eq=False)
class Outcome:
    """The design's ``X`` has a column for each parameter, and it has no intercept of its own.

    The classes' intercepts, or cuts, come first, as columns of ones.
    """

    family: str
    levels: tuple[str, ...]  # The classes, or the strata of the baseline hazard.
    spells: Array | None = None  # Each row's entry, exit and stratum.
    strata: tuple[str, ...] = ()  # The columns that tell a new row's stratum.
    predictors: Mapping[str, str] = field(default_factory=dict)  # Of each parameter, by name.
    loads: Mapping[str, Sequence[float]] = field(default_factory=dict)  # See `Classes`.
    left_out: LeftOut | None = None  # Of the predictors, where the design's is of the parameters.

    @property
    def intercepts(self) -> int:
        return 0 if self.spells is not None else len(self.levels) - 1

    def loads_of(self, names: Sequence[str]) -> Array:
        return np.array([self.loads[name] for name in names])

    def take(self, positions: np.ndarray) -> Self:
        return self if self.spells is None else replace(self, spells=self.spells[positions])
