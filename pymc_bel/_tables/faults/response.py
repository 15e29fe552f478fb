"""Responses that a family cannot fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_bel._moments.families.record import Family
from pymc_bel._tables.design import Design
from pymc_bel._tables.faults.fault import Fault
from pymc_bel._tables.input.table import listing, name_rows


def check_response(design: Design, family: Family) -> None:
    y = design.y
    if y is None or not family.bounded:
        return
    bad = family.outside(y, strictly=True)
    if bad.any():
        raise ValueError(
            f"With family={family.name!r} the response must be {family.allowed}, but "
            f"{design.response!r} has "
            f"{listing(pd.unique(y[bad])[:3])} in {name_rows(design.rows[bad])}. " + family.advice
        )
    if family.at_an_end(y):
        raise ValueError(
            f"The response {design.response!r} is constant: {y[0]:g} in every row. "
            "There is nothing to fit; check the response."
        )


def perfect_predictor(design: Design, family: Family) -> np.ndarray | None:
    """Return what the linear predictor would be in a perfect fit, if there can be one."""
    if design.y is None or not family.regression or np.isin(design.y, family.support).any():
        return None
    target = family.link(design.y)
    return target if design.offset is None else target - design.offset


def separating(design: Design, y: np.ndarray, family: Family) -> Iterator[Fault]:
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
        if family.at_an_end(y[rows]):
            yield Fault(
                f"The response {design.response!r} is {y[rows][0]:g} in all {rows.sum():,} rows "
                f"where {where}. This is separation: the estimate of a coefficient is infinite. "
                'Use the default prior with likelihood="blended"; or merge the level with another, '
                "or leave out those rows and the column.",
                rows=np.flatnonzero(rows),
            )
