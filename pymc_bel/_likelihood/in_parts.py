"""The likelihood of a smooth regression whose rows are in many parts.

It is set up as `Equations` sets up that of one part, by the same passes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_bel._likelihood.blend.expansion import Expanded, runs_off
from pymc_bel._likelihood.blend.rows import made_up_rows, trusted_rows
from pymc_bel._likelihood.blend.shares import Scatter, Trusted
from pymc_bel._likelihood.blocks import Sums
from pymc_bel._likelihood.equations import Equations
from pymc_bel._moments.families.record import Family
from pymc_bel._moments.kernel import Data
from pymc_bel._moments.separation import separation
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.parts import Parts, add


@dataclass(frozen=True, eq=False)
class InParts:
    """`Blocks` of which one, the made-up rows of blending, may be in this process."""

    parts: Parts
    made_up: Data | None = None

    def sum(self, function: Callable[..., Sums], *small: Any) -> Sums:
        found = self.parts.reduce(add, function, *small)
        return found if self.made_up is None else add(found, function(self.made_up, *small))


def _narrowed(data: Data, columns: np.ndarray) -> Data:
    return data._replace(regressors=(kept := data.regressors[columns]), instruments=kept)


def check_overlap_in(parts: Parts, family: Family, columns: np.ndarray) -> None:
    """Refuse parts of `Data` that these columns separate."""
    if family.bounded and runs_off(parts.map(_narrowed, columns), family):
        raise separation(family)


def _trusted(part: tuple[Expanded, Array], family: Family, root: Array, least: float) -> Data:
    rows, trust = part
    return trusted_rows(rows.data, family, rows.expansion, Scatter(trust, root, least))


def blend(trusted: Trusted, family: Family) -> InParts:
    """Return the blocks whose plain empirical likelihood is the blended one."""
    parts = trusted.parts.map(_trusted, family, trusted.root, trusted.least).kept()
    like = Equations(trusted.root, np.zeros(len(trusted.root))).data  # Any regression's will do.
    return InParts(parts, made_up_rows(like, trusted.root))
