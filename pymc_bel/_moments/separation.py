"""Separation: regressions of a bounded response whose estimate is infinite."""

import numpy as np

from pymc_bel._moments.expansion import runs_off
from pymc_bel._moments.families.record import Family
from pymc_bel._moments.kernel import Data
from pymc_bel._solver.solution import solve
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.parts import Parts, Whole


def overlaps(X: Array, y: Array, family: Family) -> bool:
    """Tell whether no direction improves the fit of every row.

    That is so when zero is inside the hull of the regressors, signed by the way each row pulls.
    """
    if not np.isin(y, family.support).any():  # Every row pulls both ways.
        return True
    low, high = family.support
    return solve(np.vstack([X[y > low], -X[y < high]])).feasible


def _narrowed(data: Data, columns: np.ndarray) -> Data:
    return data._replace(regressors=(kept := data.regressors[columns]), instruments=kept)


def check_overlap(parts: Parts, family: Family, columns: np.ndarray) -> None:
    """Refuse parts of `Data` that these columns separate."""
    if not (family.bounded and columns.any()):
        return
    parts = parts.map(_narrowed, columns)
    if isinstance(parts, Whole):
        separated = not overlaps(parts.part.regressors.T, parts.part.y, family)
    else:
        separated = runs_off(parts, family)
    if separated:
        raise ValueError(
            f"Separation: a combination of the predictors tells {family.separated} without error, "
            "in all rows or in a subgroup. Its coefficient is infinite, and no finite value meets "
            'the moment conditions. Use likelihood="blended" with a prior that shrinks those '
            "predictors, as the default does; or drop or merge the predictors or levels."
        )
