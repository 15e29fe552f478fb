"""Separation: regressions of a bounded response whose estimate is infinite."""

import numpy as np

from pymc_bel._moments.families.record import Family
from pymc_bel._solver.solution import solve
from pymc_bel._utils.arrays import Array


def overlaps(X: Array, y: Array, family: Family) -> bool:
    """Tell whether no direction improves the fit of every row.

    That is so when zero is inside the hull of the regressors, signed by the way each row pulls.
    """
    if not np.isin(y, family.support).any():  # Every row pulls both ways.
        return True
    low, high = family.support
    return solve(np.vstack([X[y > low], -X[y < high]])).feasible


def check_overlap(X: Array, y: Array, family: Family) -> None:
    if not overlaps(X, y, family):
        raise separation(family)


def separation(family: Family) -> ValueError:
    return ValueError(
        f"Separation: a combination of the predictors tells {family.separated} without error, "
        "in all rows or in a subgroup. Its coefficient is infinite, and no finite value meets the "
        'moment conditions. Use likelihood="blended" with a prior that shrinks those '
        "predictors, as the default does; or drop or merge the predictors or levels."
    )
