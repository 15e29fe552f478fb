"""Responses that a family cannot fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_bel._tables.design import Design
from pymc_bel._tables.faults.fault import Fault
from pymc_bel._tables.input.table import listing, name_rows

BINARY = ("logistic", "probit")
FAMILIES = ("gaussian", *BINARY, "poisson", "quantile")


def check_family(family: str) -> None:
    """Refuse an unknown family."""
    if family not in FAMILIES:
        raise ValueError(f"family must be one of {listing(FAMILIES)}, not {family!r}.")


def check_response(design: Design, family: str) -> None:
    y = design.y
    if y is None or family not in (*BINARY, "poisson"):
        return
    bad, rule = (y < 0, "0 or more") if family == "poisson" else ((y != 0) & (y != 1), "0 or 1")
    if bad.any():
        raise ValueError(
            f"With family={family!r} the response must be {rule}, but {design.response!r} has "
            f"{listing(pd.unique(y[bad])[:3])} in {name_rows(design.rows[bad])}. "
            "Recode it, or choose another family."
        )
    if _is_extreme(y, family):
        raise ValueError(
            f"The response {design.response!r} is constant: {y[0]:g} in every row. "
            "There is nothing to fit; check the response."
        )


def perfect_predictor(design: Design, family: str) -> np.ndarray | None:
    """Return what the linear predictor would be in a perfect fit, if there can be one."""
    if design.y is None or family in BINARY or (family == "poisson" and not design.y.all()):
        return None
    target = np.log(design.y) if family == "poisson" else design.y
    return target if design.offset is None else target - design.offset


def _is_extreme(y: np.ndarray, family: str) -> bool:
    return bool(len(y) and (not y.any() or (family in BINARY and y.all())))


def separating(design: Design, y: np.ndarray, family: str) -> Iterator[Fault]:
    """Find a level in which the response never leaves the edge of its range."""

    def levels() -> Iterator[tuple[str, np.ndarray]]:
        by_term: dict[str, list[int]] = {}
        for j, column in enumerate(design.X.T):
            ones = column == 1
            if ones.sum() == np.count_nonzero(column):
                by_term.setdefault(design.terms[j], []).append(j)
                yield f"{design.names[j]!r} is 1", ones
                if design.intercept:
                    yield f"{design.names[j]!r} is 0", ~ones
        for term, dummies in by_term.items():
            if design.intercept and len(dummies) > 1:
                total = np.zeros(len(y))
                for j in dummies:
                    total += design.X[:, j]
                if total.max() == 1:
                    yield f"{term!r} is at its reference level", total == 0

    for where, rows in levels():
        if _is_extreme(y[rows], family):
            yield Fault(
                f"The response {design.response!r} is {y[rows][0]:g} in all {rows.sum():,} rows "
                f"where {where}. This is separation: the estimate of a coefficient is infinite. "
                "Merge the level with another, or leave out those rows and the column.",
                rows=np.flatnonzero(rows),
            )
