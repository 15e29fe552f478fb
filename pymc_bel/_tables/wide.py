"""What a regression needs when it has no more rows than coefficients."""

import numpy as np
from scipy import special

from pymc_bel._moments.families.record import Family
from pymc_bel._moments.outcomes.table import OUTCOMES
from pymc_bel._tables.design import Design
from pymc_bel._tables.faults.response import check_response
from pymc_bel._utils.frequencies import patterns


def constant_columns(design: Design) -> list[int]:
    """Return the columns that the intercept gives; without one, those that are zero."""
    low, high = design.X.min(axis=0), design.X.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    spread = high / 2 - low / 2 if design.intercept else size
    return np.flatnonzero(spread <= 4 * np.finfo(float).eps * size).tolist()


def shortage(design: Design) -> str:
    """Set the coefficients against the rows, for a message."""
    size, rows = len(design.names) + design.intercept, len(design.X)
    counted = f"{rows:,}" if rows <= size else f"{patterns(design.X).max() + 1:,} distinct"
    return f"There are {size:,} coefficients but only {counted} rows"


def obstacle(design: Design, family: Family) -> str | None:
    """Name what rules out a working likelihood, if anything does."""
    logistic = family.binary and family.link is special.logit
    if not (family.least_squares or logistic or family.name in OUTCOMES):
        return f'family="{family.name}"'
    if design.instruments is not None:
        return "instruments"
    if design.periods is not None:
        return "time= or block_length="
    if design.strata is not None:
        return "a survey's weights or strata"
    return None if design.groups is None else "groups"


def check_wide(design: Design, family: Family) -> None:
    """Raise a ValueError that names the cause and the cure, unless a working likelihood applies."""
    assert design.y is not None
    if design.weighting == "trials":
        raise ValueError(
            f"{shortage(design)}, and "
            "trials= takes rows, not trials, as independent. If the trials are, give successes and "
            'failures a row each, and fit family="logistic" with their counts in weights=.'
        )
    if what := obstacle(design, family):
        raise ValueError(
            f"{shortage(design)}. "
            "Such data get a working likelihood for independent rows of a linear, logistic or Cox "
            f"model, which cannot be used with {what}. Screen out predictors first, or get more "
            "data."
        )
    check_response(design, family)
    if family.regression and (
        np.ptp(design.y if family.binary or design.offset is None else design.y - design.offset)
        == 0
    ):
        raise ValueError(f"The response {design.response!r} is constant. Check the response.")
