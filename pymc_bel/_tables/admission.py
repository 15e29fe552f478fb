"""Whether a design can be fitted, and what a fold must leave out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from pymc_bel._moments.families.record import Family
from pymc_bel._moments.outcomes.table import ALL_FAMILIES
from pymc_bel._tables.columns.constant_columns import ConstantColumns
from pymc_bel._tables.columns.left_out import LeftOut
from pymc_bel._tables.columns.span import Span
from pymc_bel._tables.design import Design
from pymc_bel._tables.faults.columns import irrelevant, redundant
from pymc_bel._tables.faults.fault import Fault
from pymc_bel._tables.faults.isolation import isolated, partly_perfect
from pymc_bel._tables.faults.response import check_response, perfect_predictor, separating
from pymc_bel._tables.formula.terms import reference_columns
from pymc_bel._tables.input.table import listing
from pymc_bel._tables.outcomes.layout import informed_columns
from pymc_bel._tables.panels.clustering import CLUSTERS_TO_POOL
from pymc_bel._tables.wide import check_wide, constant_columns
from pymc_bel._utils.errors import warn

D = TypeVar("D", bound=Design)

WIDE_CURE = ' Under likelihood="blended", a linear, logistic or Cox fit takes such data.'


class Leniency(NamedTuple):
    """What a fit can bear that plain EL cannot."""

    lone_rows: bool = False  # A row or cluster that decides a direction.
    separation: bool = False
    wide: bool = False  # A regression with no more rows than coefficients.


STRICT = Leniency()


def check(design: Design, family: str = "gaussian", leniency: Leniency = STRICT) -> None:
    """Raise a ValueError that names the columns and the cure, unless the design can be fitted."""
    if design.own is not None:
        return
    _check_count(design, leniency)
    if design.outcome is not None:  # Its predictors were checked before they were laid out.
        return
    for fault in _faults(design, ALL_FAMILIES[family], leniency):
        raise ValueError(fault.message)


def admit(design: Design, family: str, leniency: Leniency) -> Design:
    """Leave out, with a word, the columns of a regression that add nothing; then `check`."""
    if leniency.wide and design.wide and design.y is not None:
        constant = constant_columns(design)
        if design.has_at_most(len(design.names) - len(constant) + design.intercept):
            return _admit_wide(design, ALL_FAMILIES[family], constant)
        if design.instruments is not None:
            _check_count(design, leniency)
    else:
        _check_count(design, leniency)
    fault = next(_faults(design, ALL_FAMILIES[family], leniency), None)
    if fault is None:
        return design
    spare = sorted(fault.columns or [])
    if design.y is None or not fault.spare or len(spare) == len(design.names):
        raise ValueError(fault.message)
    kept = np.delete(np.arange(len(design.names)), spare)
    reduced, notes = restrict(design, np.arange(len(design.X)), kept), []
    check(reduced, family, leniency)
    if spare:
        left_out = LeftOut.measure(design.X, design.names, spare, design.intercept)
        bases = tuple(design.names[j] for j in _references(design) if j in spare)
        reduced = replace(reduced, left_out=replace(left_out, references=bases))
        if len(bases) < len(spare):
            notes.append(left_out.note(design.absorbed is not None))
    used = reduced.instrument_names or ()
    if gone := [name for name in design.instrument_names or () if name not in used]:
        notes.append(f"Instruments left out, as they add nothing to the others: {listing(gone)}.")
    if notes:
        warn(" ".join(notes))
    return reduced


def _references(design: Design) -> list[int]:
    """Return the columns to leave out first, as an event study's base period."""
    chosen = reference_columns(design.encoder.blocks)
    return [j for j, name in enumerate(design.names) if name in chosen]


def _admit_wide(design: Design, family: Family, constant: list[int]) -> Design:
    check_wide(design, family)
    if not constant:
        return design
    values = design.X[:1, constant]
    left_out = ConstantColumns(design.names, tuple(constant), values, 1e-6 * np.abs(values[0]))
    warn(left_out.note())
    kept = np.delete(np.arange(len(design.names)), constant)
    return replace(restrict(design, np.arange(len(design.X)), kept), left_out=left_out)


def usable(
    design: Design, family: str = "gaussian", leniency: Leniency = STRICT
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the rows and columns of a training fold that can be fitted.

    ``restrict(design, rows, columns)`` then passes `check`. A row that a dummy isolates goes
    together with that dummy, since it says nothing about the other coefficients. A fold that no
    removal can mend raises the error of `check`.
    """
    rows, columns = np.arange(len(design.X)), np.arange(len(design.names))
    if design.own is not None:  # Solving the moments tells.
        return rows, columns
    if design.outcome is not None:
        return rows, informed_columns(design)
    if leniency.wide and design.wide and design.y is not None:
        columns = np.delete(columns, constant_columns(design))
    part = restrict(design, rows, columns)
    if leniency.wide and part.wide and design.y is not None:
        check_wide(part, ALL_FAMILIES[family])
        return rows, columns
    while fault := next(_faults(part, ALL_FAMILIES[family], leniency), None):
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
    if design.instruments is None:
        return with_columns(design, columns)
    spare = [j for j, _ in Span(design.instruments, design.intercept).dependent()]
    return with_columns(design, columns, np.delete(np.arange(design.instruments.shape[1]), spare))


def with_columns(design: D, columns: np.ndarray, instruments: np.ndarray | None = None) -> D:
    """Keep the predictors, and if any are given the instruments, at these positions."""
    if not np.array_equal(columns, np.arange(len(design.names))):
        own = design.own and design.own.keeping(columns)
        design = replace(
            design,
            X=design.X if own else np.asfortranarray(design.X[:, columns]),
            own=own,
            names=tuple(design.names[j] for j in columns),
            terms=tuple(design.terms[j] for j in columns),
        )
    if instruments is None or design.instruments is None or design.instrument_names is None:
        return design
    if np.array_equal(instruments, np.arange(design.instruments.shape[1])):
        return design
    return replace(
        design,
        instruments=np.asfortranarray(design.instruments[:, instruments]),
        instrument_names=tuple(design.instrument_names[j] for j in instruments),
    )


def _faults(design: Design, family: Family, leniency: Leniency) -> Iterator[Fault]:
    """Yield faults, of which only the first counts: each test assumes that earlier ones passed."""
    check_response(design, family)
    span = Span(design.X, design.intercept or design.y is None, perfect_predictor(design, family))
    yield from redundant(span, design.names, "Column", _references(design))
    _check_count(design, leniency)
    if design.y is None:
        return
    if span.target is not None and (columns := span.fitted_by()) is not None:
        culprits = listing(design.names[j] for j in columns)
        yield Fault(
            f"The fit is perfect: the response {design.response!r} is "
            + (f"an exact function of {culprits}" if columns else "constant")
            + ". Empirical likelihood needs residuals that vary. "
            + ("Leave out what was computed from it." if columns else "Check the response.")
        )
    names = design.names
    if design.instruments is not None and design.instrument_names is not None:
        names = design.instrument_names
        if len(names) < span.p:
            yield Fault(
                f"There are {len(names)} instruments for {span.p} predictors. Give at least as "
                "many, counting each exogenous predictor, which must be among the instruments."
            )
        predictors, span = span, Span(design.instruments, design.intercept)
        yield from redundant(span, names, "Instrument")
        yield from irrelevant(predictors, span, design.names)
    if not leniency.lone_rows:
        yield from isolated(design, span, names)
        if span.target is not None:
            yield from partly_perfect(design, span)
    if family.bounded and not leniency.separation:
        yield from separating(design, design.y, family)


def check_survey_freedom(design: Design, cure: str) -> None:
    """Refuse a survey whose variance is singular, which only blending can bear."""
    if design.strata is None:
        return
    freedom = round(design.units.degrees(design.n_units))
    if freedom < design.n_constraints:
        raise ValueError(
            f"The survey has {freedom} degrees of freedom (primary units less strata), too few for "
            f"{design.n_constraints} constraints. Use fewer predictors, or {cure}."
        )


def _check_count(design: Design, leniency: Leniency) -> None:
    if not leniency.lone_rows:
        check_survey_freedom(design, 'likelihood="blended"')
    # With enough clusters to pool, a regression's constraints may outnumber them.
    pooled = leniency.lone_rows and design.y is not None and design.n_units >= CLUSTERS_TO_POOL
    grouped = design.groups is not None and not pooled
    counted = grouped or (design.outcome is not None and design.groups is None)
    units = design.n_units if counted else len(design.X)
    if (size := max(design.n_constraints, design.X.shape[1] + design.intercept)) >= units:
        kind = "column" if size == design.X.shape[1] + design.intercept else "instrument"
        raise ValueError(
            f"There are {size:,} constraints (one for each {kind}"
            f"{', and the intercept' if design.intercept else ''}) but only {units:,} "
            f"{'clusters' if grouped else 'rows'}. Empirical likelihood needs more independent "
            "rows than constraints: with p >= n, zero is never inside the convex hull of the "
            "moments, so the likelihood is zero almost everywhere, whatever the prior. "
            "Screen out predictors first, or get more data."
            + (
                WIDE_CURE
                if design.y is not None and design.groups is design.instruments is None
                else ""
            )
        )
