"""Designs that empirical likelihood cannot fit honestly, and what a fold must leave out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import qr

from pymc_bel._tables.design import Design
from pymc_bel._tables.span import Span
from pymc_bel._tables.table import listing, name_rows

BINARY = ("logistic", "probit")
FAMILIES = ("gaussian", *BINARY, "poisson", "quantile")


@dataclass
class _Fault:
    """A reason to refuse, and the rows or columns (if any) whose removal would clear it."""

    message: str
    rows: np.ndarray | None = None
    columns: list[int] | None = None


def check_family(family: str) -> None:
    """Refuse an unknown family."""
    if family not in FAMILIES:
        raise ValueError(f"family must be one of {listing(FAMILIES)}, not {family!r}.")


def check(design: Design, family: str = "gaussian") -> None:
    """Raise a ValueError that names the columns and the cure, unless the design can be fitted."""
    check_family(family)
    _check_count(design)
    for fault in _faults(design, family):
        raise ValueError(fault.message)


def usable(design: Design, family: str = "gaussian") -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the rows and columns of a training fold that can be fitted.

    ``restrict(design, rows, columns)`` then passes `check`. A row that a dummy isolates goes
    together with that dummy, since it says nothing about the other coefficients. A fold that no
    removal can mend raises the error of `check`.
    """
    rows, columns = np.arange(len(design.X)), np.arange(design.X.shape[1])
    part = restrict(design, rows, columns)
    while fault := next(_faults(part, family), None):
        if fault.rows is not None and len(fault.rows) < len(rows):
            rows = np.delete(rows, fault.rows)
        elif fault.columns is not None and len(fault.columns) < len(columns):
            columns = np.delete(columns, fault.columns)
        else:
            raise ValueError(fault.message)
        part = restrict(design, rows, columns)
    return rows, columns


def restrict(design: Design, rows: np.ndarray, columns: np.ndarray) -> Design:
    """Keep these rows and columns, and the instruments that are not redundant in those rows."""
    if not np.array_equal(rows, np.arange(len(design.X))):
        design = design.take(rows)
    if not np.array_equal(columns, np.arange(design.X.shape[1])):
        design = replace(
            design,
            X=np.asfortranarray(design.X[:, columns]),
            names=tuple(design.names[j] for j in columns),
            terms=tuple(design.terms[j] for j in columns),
        )
    if design.instruments is None or design.instrument_names is None:
        return design
    spare = [j for j, _ in Span(design.instruments, design.intercept).dependent()]
    return replace(
        design,
        instruments=np.asfortranarray(np.delete(design.instruments, spare, axis=1)),
        instrument_names=tuple(z for j, z in enumerate(design.instrument_names) if j not in spare),
    )


def _faults(design: Design, family: str) -> Iterator[_Fault]:
    """Yield faults, of which only the first counts: each test assumes that earlier ones passed."""
    _check_response(design, family)
    span = Span(design.X, design.intercept or design.y is None, _target(design, family))
    yield from _redundant(span, design.names, "Column")
    _check_count(design)
    if design.y is None:
        return
    if span.target is not None and (columns := span.fitted_by()) is not None:
        culprits = listing(design.names[j] for j in columns)
        yield _Fault(
            f"The fit is perfect: the response {design.response!r} is "
            + (f"an exact function of {culprits}" if columns else "constant")
            + ". Empirical likelihood needs residuals that vary. "
            + ("Leave out what was computed from it." if columns else "Check the response.")
        )
    names = design.names
    if design.instruments is not None and design.instrument_names is not None:
        names = design.instrument_names
        if len(names) < span.p:
            yield _Fault(
                f"There are {len(names)} instruments for {span.p} predictors. Give at least as "
                "many, counting each exogenous predictor, which must be among the instruments."
            )
        predictors, span = span, Span(design.instruments, design.intercept)
        yield from _redundant(span, names, "Instrument")
        yield from _irrelevant(predictors, span, design.names)
    yield from _isolated(design, span, names)
    if span.target is not None:
        yield from _partly_perfect(design, span)
    if family in (*BINARY, "poisson"):
        yield from _separating(design, design.y, family)


def _check_count(design: Design) -> None:
    grouped = design.groups is not None
    units = design.n_units if grouped else len(design.X)
    if max(design.n_constraints, design.X.shape[1] + design.intercept) >= units:
        kind = "column" if design.instruments is None else "instrument"
        raise ValueError(
            f"There are {design.n_constraints:,} constraints (one for each {kind}"
            f"{', and the intercept' if design.intercept else ''}) but only {units:,} "
            f"{'clusters' if grouped else 'rows'}. Empirical likelihood needs more independent "
            "rows than constraints: with p >= n, zero is never inside the convex hull of the "
            "moments, so the likelihood is zero almost everywhere, whatever the prior. "
            "Screen out predictors first, or get more data."
        )


def _check_response(design: Design, family: str) -> None:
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


def _target(design: Design, family: str) -> np.ndarray | None:
    """Return what the linear predictor would be in a perfect fit, if there can be one."""
    if design.y is None or family in BINARY or (family == "poisson" and not design.y.all()):
        return None
    target = np.log(design.y) if family == "poisson" else design.y
    return target if design.offset is None else target - design.offset


def _redundant(span: Span, names: Sequence[str], kind: str) -> Iterator[_Fault]:
    found = list(span.dependent())
    if not found:
        return
    j, others = found[0]
    involved = listing((names[k] for k in others), 12)
    if not others:
        flat = [names[k] for k, rest in found if not rest]
        message = f"{kind}s {listing(flat)} are" if len(flat) > 1 else f"{kind} {flat[0]!r} is"
        message += " constant. Leave out such columns"
        message += "; an intercept needs no column of ones." if span.centred else "."
    elif len(others) == 1:
        same = np.array_equal(span.matrix[:, j], span.matrix[:, others[0]])
        message = (
            f"{kind} {names[j]!r} is a duplicate of {involved}"
            f"{'' if same else ' in other units, so the two are collinear'}. Leave one of them out."
        )
    else:
        message = (
            f"{kind} {names[j]!r} is collinear with {involved}: a linear combination of them"
            f"{' and a constant' if span.centred else ''} gives it. Leave one of them out."
        )
    rest = [names[k] for k, _ in found[1:]] if others else []
    message += f" Also redundant: {listing(rest)}." if rest else ""
    yield _Fault(message, columns=[k for k, _ in found] if kind == "Column" else None)


def _irrelevant(predictors: Span, instruments: Span, names: Sequence[str]) -> Iterator[_Fault]:
    pairs = zip(instruments.basis(), predictors.basis(), strict=True)
    cross = np.sum([z.T @ x for (_, z), (_, x) in pairs], axis=0)
    explained = np.abs(qr(cross, mode="r")[0].diagonal())[predictors.centred :]
    if lacking := np.flatnonzero(explained < 1e-7).tolist():
        yield _Fault(
            f"The instruments do not identify {names[lacking[0]]!r}: they are "
            "uncorrelated with it, given the predictors before it. Add a relevant instrument."
        )


def _isolated(design: Design, span: Span, names: Sequence[str]) -> Iterator[_Fault]:
    found = span.isolated(_copies(design) if design.groups is None else design.groups)
    if found is None:
        return
    rows, columns = found
    if design.groups is not None and design.group_labels is not None:
        label = listing([design.group_labels[design.groups[rows[0]]]])
        where, unit = f"a single cluster, {label}", "cluster"
    else:
        where = "a single row" if len(rows) == 1 else "copies of a single row"
        where, unit = f"{where} ({name_rows(design.rows[rows])})", "row"
    what = listing(names[j] for j in columns)
    what = f"Column {what}" if len(columns) == 1 else f"A combination of {what}"
    yield _Fault(
        f"{what} picks out {where}, as a level seen only there or an extreme outlier does. "
        f"Empirical likelihood pins that {unit}'s residual to zero, which gives a falsely exact "
        f"interval. Merge the level with another, or leave out the column or the {unit}.",
        rows=rows,
    )


def _partly_perfect(design: Design, span: Span) -> Iterator[_Fault]:
    exact = span.exact_rows()
    if exact.any() and (found := span.isolated(np.where(exact, 0, np.arange(1, span.n + 1)))):
        rows, columns = found
        yield _Fault(
            f"The fit is perfect in the rows that {listing(design.names[j] for j in columns)} "
            f"pick out ({name_rows(design.rows[rows])}). Empirical likelihood pins their residuals "
            "to zero, which gives a falsely exact interval. Leave out those rows or columns.",
            rows=rows,
        )


def _copies(design: Design) -> np.ndarray:
    """Number the rows so that identical ones, whose residuals are always equal, share a number."""
    key = np.zeros(len(design.X))
    for array in (design.X, design.y, design.offset, design.instruments):
        if array is not None:
            array = array.reshape(len(key), -1)
            low, high = array.min(axis=0) / 2, array.max(axis=0) / 2
            # Any mixture with unrelated weights tells different rows apart.
            key *= np.pi / 4
            mix = np.exp(np.sin(np.arange(1, array.shape[1] + 1)))
            spread = np.where(high > low, high - low, 1.0)
            for start in range(0, len(key), 2048):
                block = (array[start : start + 2048] - (low + high)) / spread
                key[start : start + 2048] += (block * mix).sum(axis=1)
    return pd.factorize(key)[0]


def _is_extreme(y: np.ndarray, family: str) -> bool:
    return bool(len(y) and (not y.any() or (family in BINARY and y.all())))


def _separating(design: Design, y: np.ndarray, family: str) -> Iterator[_Fault]:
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
            yield _Fault(
                f"The response {design.response!r} is {y[rows][0]:g} in all {rows.sum():,} rows "
                f"where {where}. This is separation: the estimate of a coefficient is infinite. "
                "Merge the level with another, or leave out those rows and the column.",
                rows=np.flatnonzero(rows),
            )
