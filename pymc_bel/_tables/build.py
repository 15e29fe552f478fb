"""The three ways in: a formula, arrays, or a sample for its mean.

Each takes the vectors that go beside the table, such as ``offset`` or ``groups``, by keyword.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_bel._moments.families.record import Family
from pymc_bel._moments.outcomes import cox
from pymc_bel._moments.outcomes.table import OUTCOMES, family_named
from pymc_bel._tables.admission import STRICT, Leniency, admit
from pymc_bel._tables.design import Design
from pymc_bel._tables.formula.encoder import Encoder
from pymc_bel._tables.formula.terms import Block, column_names, fill, plan
from pymc_bel._tables.input.levels import check_twins
from pymc_bel._tables.input.limits import check_model, check_size
from pymc_bel._tables.input.table import as_table, listing
from pymc_bel._tables.input.values import is_numeric, read
from pymc_bel._tables.outcomes.admission import admit_outcome
from pymc_bel._tables.outcomes.reading import read_outcome
from pymc_bel._tables.outcomes.surv import split_formula, split_keywords
from pymc_bel._tables.panels.absorbing import absorb
from pymc_bel._tables.roles import Roles, read_roles
from pymc_bel._tables.row_filter import MAIN, RowFilter, Source
from pymc_bel._tables.sources import copy_sources
from pymc_bel._tables.units import keep_rows, primary_units, read_units, with_units
from pymc_bel._tables.weighting import scaling_weights

NO_RESPONSE = "y must be a vector or the name of a column, not None."


def from_formula(formula: str, data: Any, **keywords: Any) -> Design:
    """Build a checked design from a formula; ``context`` holds the caller's functions."""
    if formula is None:
        raise TypeError("The formula must be text such as 'y ~ x1 + x2', not None.")
    return _build(data, "data", formula, **keywords)


def from_arrays(X: Any, y: Any, **keywords: Any) -> Design:
    """Build a checked design from predictors and a response."""
    if y is None:
        raise TypeError(NO_RESPONSE)
    return _build(X, "X", None, y=y, **keywords)


def from_sample(X: Any, **keywords: Any) -> Design:
    """Build a checked design for the mean of the columns of `X`."""
    return _build(X, "X", None, intercept=False, **keywords)


@dataclass(frozen=True, eq=False)
class Recipe:
    """How rows become a `Design`, once the factors have learnt: all rows, or a partition's."""

    encoder: Encoder
    instruments: list[Block] | None
    intercept: bool
    family: Family

    @classmethod
    def of(cls, roles: Roles, numeric: list[str], family: Family) -> Self:
        """``numeric`` are the columns that the predictors' expressions take as numbers."""
        table = roles.sources[MAIN].table
        blocks = {
            role: plan(roles.sources[role].terms, roles.intercept, len(table))
            for role in (MAIN, "instruments")
            if role in roles.sources
        }
        encoder = Encoder(
            blocks[MAIN], numeric, roles.order, table.named, roles.offset, roles.weights
        )
        return cls(encoder, blocks.get("instruments"), roles.intercept, family)

    def design(self, sources: Mapping[str, Source], weights: np.ndarray | None) -> Design:
        """Fill an unchecked design from usable rows, which have these frequencies."""
        table = sources[MAIN].table
        fields: dict[str, Any] = {"y": None, "response": None, "weights": weights}
        if self.family.name in OUTCOMES:
            fields |= read_outcome(sources, self.family.name)
        elif "y" in sources:
            fields["y"], fields["response"] = _read_response(sources["y"], self.family)
        if "offset" in sources:
            fields["offset"] = sources["offset"].numbers()
        fields |= read_units(sources) | scaling_weights(sources, fields["y"], self.family)
        if self.instruments is not None:
            fields["instrument_names"] = column_names(self.instruments)[0]
            values = sources["instruments"].values
            fields["instruments"] = fill(self.instruments, len(table), values)
        names, terms = column_names(self.encoder.blocks)
        return Design(
            X=fill(self.encoder.blocks, len(table), sources[MAIN].values),
            names=names,
            terms=terms,
            intercept=self.intercept,
            rows=table.index,
            dropped=0,
            encoder=self.encoder,
            **fields,
        )


def _build(
    data: Any,
    called: str,
    formula: str | None,
    *,
    intercept: bool = True,
    missing: str = "raise",
    family: str = "gaussian",
    leniency: Leniency = STRICT,
    context: Mapping[str, Any] | None = None,
    finish: Callable[[Design, Mapping[str, Source]], Design] | None = None,  # Reads the rows used.
    **given: Any,
) -> Design:
    table, record = as_table(data, called), family_named(family)
    check_size(len(table), 1, "The data")
    beside = None
    if record is cox.FAMILY:
        formula, beside = split_formula(formula, table.columns)
        given = split_keywords(given, formula)
    roles = read_roles(table, formula, given, intercept, context, beside)
    roles = roles._replace(intercept=roles.intercept or record is cox.FAMILY)
    sources, predictors = roles.sources, roles.sources[MAIN]
    check_model(len(table), len(predictors.terms), "The predictors")
    if "instruments" in sources:
        check_model(len(table), len(sources["instruments"].terms), "The instruments")
    known = primary_units(sources)
    rows = RowFilter(sources, missing)
    table = predictors.table
    for factor in () if "y" in sources else predictors.factors:
        if factor.levels is not None:
            raise ValueError(
                f"Column {factor.label!r} holds categories, which have no mean. Leave it "
                "out, or pass indicators of all its levels but one."
            )
    used = {name for f in predictors.factors if f.expression is not None for name in f.columns}
    numeric = [name for name in sorted(used) if is_numeric(read(name, table[name]))]
    design = Recipe.of(roles, numeric, record).design(sources, rows.weights)
    design = replace(design, dropped=rows.dropped)
    rows.report()
    for factor in predictors.factors:
        check_twins(factor.label, factor.levels or ())
    if roles.absorbed:
        free = sources.keys().isdisjoint(["groups", "time", "strata"])
        design = replace(design, sources=copy_sources(table, predictors.columns))
        levels = sources["absorbed"].table
        design, kept = absorb(design, levels, roles.absorbed, record, free, leniency.lone_rows)
        design = with_units(design, sources, known)
        return admit(keep_rows(design, kept), family, leniency)
    admitting = admit if design.outcome is None else admit_outcome
    design = admitting(with_units(design, sources, known), family, leniency)
    plain = {f.label for f in predictors.factors if f.expression is None and f.levels is None}
    held = plain.intersection(design.names)
    others = [name for name in predictors.columns if name not in held]
    design = replace(design, sources=copy_sources(table, others))
    return design if finish is None else finish(design, sources)


def _read_response(source: Source, family: Family) -> tuple[np.ndarray, str]:
    (factor,) = source.factors
    values = source.values(factor)
    if values.ndim > 1:
        raise ValueError(f"The response {factor.label!r} must be one column.")
    if factor.levels is None:
        return values.astype(float), factor.label
    if family.proportion and len(factor.levels) == 2:
        return values.astype(float), f"{factor.label}[{factor.levels[1]}]"
    cure = "Convert it to numbers; or, with exactly two categories, use family='logistic'."
    more = " For more, use family='multinomial' or 'ordinal'." * (len(factor.levels) > 2)
    if family.proportion:
        cure = "This family needs exactly two: merge some, or set one against the rest."
    raise ValueError(
        f"The response {factor.label!r} holds the categories {listing(factor.levels)}. {cure}{more}"
    )
