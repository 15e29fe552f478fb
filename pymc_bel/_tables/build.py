"""The three ways in: a formula, arrays, or a sample for its mean.

Each takes the vectors that go beside the table, such as ``offset`` or ``groups``, by keyword.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._moments.families.record import Family
from pymc_bel._moments.families.table import regression_family
from pymc_bel._tables.absorbing import absorb
from pymc_bel._tables.admission import STRICT, Leniency, admit
from pymc_bel._tables.design import Design
from pymc_bel._tables.formula.encoder import Encoder
from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.formula.parser import Parser
from pymc_bel._tables.formula.terms import Term, column_names, fill, plan
from pymc_bel._tables.input.limits import check_model, check_size
from pymc_bel._tables.input.table import Table, as_table, as_vector, listing, pair
from pymc_bel._tables.input.values import is_numeric, read
from pymc_bel._tables.row_filter import RowFilter, Source
from pymc_bel._tables.sources import copy_sources
from pymc_bel._tables.units import check_roles, keep_rows, primary_units, read_units, with_units
from pymc_bel._tables.weighting import scaling_weights


def from_formula(
    formula: str,
    data: Any,
    *,
    intercept: bool = True,
    missing: str = "raise",
    instruments: Any = None,
    family: str = "gaussian",
    leniency: Leniency = STRICT,
    context: Mapping[str, Any] | None = None,
    **vectors: Any,
) -> Design:
    """Build a checked design from a formula; `context` holds the caller's functions."""
    inputs = _Inputs(as_table(data, "data"), **vectors)
    parser = Parser(inputs.table, context)
    response, right = parser.split(formula)
    inputs.vectors["y"] = Source(inputs.table, [(response,)])
    inputs.taken.update(response.columns)
    right, inputs.absorbed = parser.split_effects(right)
    if inputs.absorbed:
        columns = list(dict.fromkeys(name for each in inputs.absorbed for name in each))
        inputs.vectors["absorbed"] = Source(inputs.table, as_they_stand(columns))
        inputs.taken.update(columns)
    if isinstance(instruments, str):
        terms, has_intercept = parser.terms(instruments.strip().removeprefix("~"), inputs.taken)
        inputs.instruments = Source(inputs.table, terms)
        inputs.taken.update(inputs.instruments.columns)
    else:
        has_intercept = True
        inputs.add_instruments(instruments)
    terms, wanted = parser.terms(right, inputs.taken)
    if inputs.absorbed:  # The effects hold an intercept, so factors are coded as beside one.
        intercept = wanted = has_intercept = True
    if intercept and wanted and not has_intercept:
        raise ValueError("The intercept is its own instrument. Remove '- 1' from instruments=.")
    order = None if inputs.table.named else list(inputs.table.columns)
    return inputs.build(terms, order, intercept and wanted, missing, family, leniency)


def from_arrays(
    X: Any,
    y: Any,
    *,
    intercept: bool = True,
    missing: str = "raise",
    instruments: Any = None,
    family: str = "gaussian",
    leniency: Leniency = STRICT,
    **vectors: Any,
) -> Design:
    """Build a checked design from predictors and a response."""
    if y is None:
        raise TypeError("y must be a vector or the name of a column, not None.")
    inputs = _Inputs(as_table(X, "X"), y=y, **vectors)
    inputs.add_instruments(instruments)
    order = [name for name in inputs.table.columns if name not in inputs.taken]
    return inputs.build(as_they_stand(order), order, intercept, missing, family, leniency)


def from_sample(
    X: Any,
    *,
    missing: str = "raise",
    leniency: Leniency = STRICT,
    **vectors: Any,
) -> Design:
    """Build a checked design for the mean of the columns of `X`."""
    inputs = _Inputs(as_table(X, "X"), **vectors)
    order = [name for name in inputs.table.columns if name not in inputs.taken]
    return inputs.build(as_they_stand(order), order, False, missing, "gaussian", leniency)


def as_they_stand(names: list[str]) -> list[Term]:
    return [(Factor(name, [name]),) for name in names]


class _Inputs:
    """A table and everything that was passed beside it, with their rows paired."""

    def __init__(self, table: Table, **vectors: Any) -> None:
        check_size(len(table), 1, "The data")
        self.table = table
        self.taken: set[str] = set()  # columns with a role, which are not predictors by default
        self.vectors: dict[str, Source] = {}
        self.instruments: Source | None = None
        self.offset: str | bool = False
        self.absorbed: list[list[str]] = []  # the columns that make each absorbed factor
        if vectors.pop("block_length", None) is not None and vectors.get("time") is None:
            vectors["time"] = np.arange(len(table))
        vectors = {role: given for role, given in vectors.items() if given is not None}
        check_roles(vectors)
        if isinstance(vectors.get("trials"), Real) and str(vectors["trials"]) not in table.columns:
            vectors["trials"] = np.full(len(table), vectors["trials"])
        for role, given in vectors.items():
            self.table, vector = as_vector(self.table, given, role)
            self.vectors[role] = Source(vector, as_they_stand(list(vector.columns)))
            by_name = isinstance(given, str | int | np.integer)
            if by_name:
                self.taken.add(str(given))
            if role == "offset":
                self.offset = str(given) if by_name else True

    def add_instruments(self, given: Any) -> None:
        if given is None:
            return
        given = [given] if isinstance(given, str) else given
        if isinstance(given, list | tuple | pd.Index) and all(isinstance(g, str) for g in given):
            table, names = self.table, list(dict.fromkeys(given))
            self.taken.update(names)
        else:
            self.table, table = pair(self.table, as_table(given, "instruments", "z"), "instruments")
            names = list(table.columns)
        self.instruments = Source(table, as_they_stand(names))

    def build(
        self,
        terms: list[Term],
        order: list[str] | None,
        intercept: bool,
        missing: str,
        family: str,
        leniency: Leniency,
    ) -> Design:
        record = regression_family(family)
        if not terms:
            raise ValueError("The model has no predictors. Add one, or use fit_mean for a mean.")
        check_model(len(self.table), len(terms), "The predictors")
        predictors = Source(self.table, terms)
        check_headings(predictors.columns)
        if self.instruments is not None:
            check_model(len(self.table), len(self.instruments.terms), "The instruments")
        known = primary_units(self.vectors)
        rows = RowFilter(predictors, self.vectors, self.instruments, missing)
        table = predictors.table
        if "y" not in self.vectors:
            for factor in predictors.factors:
                if factor.levels is not None:
                    raise ValueError(
                        f"Column {factor.label!r} holds categories, which have no mean. Leave it "
                        "out, or pass indicators of all its levels but one."
                    )
        optional: dict[str, Any] = {"y": None, "response": None, "weights": rows.weights}
        if "y" in self.vectors:
            optional["y"], optional["response"] = read_response(self.vectors["y"], record)
        if "offset" in self.vectors:
            optional["offset"] = self.vectors["offset"].numbers()
        optional |= read_units(self.vectors) | scaling_weights(self.vectors, optional["y"], record)
        blocks = plan(terms, intercept, len(table))
        if self.instruments is not None:
            coded = plan(self.instruments.terms, intercept, len(table))
            optional["instrument_names"] = column_names(coded)[0]
            optional["instruments"] = fill(coded, len(table), self.instruments.values)
        used = {name for f in predictors.factors if f.expression is not None for name in f.columns}
        numeric = [name for name in sorted(used) if is_numeric(read(name, table[name]))]
        names, labels = column_names(blocks)
        design = Design(
            X=fill(blocks, len(table), predictors.values),
            names=names,
            terms=labels,
            intercept=bool(intercept),
            rows=table.index,
            dropped=rows.dropped,
            encoder=Encoder(blocks, numeric, order, table.named, self.offset),
            **optional,
        )
        rows.report()
        if self.absorbed:
            free = self.vectors.keys().isdisjoint(["groups", "time", "strata"])
            levels = self.vectors["absorbed"]
            design, kept = absorb(design, levels.table, self.absorbed, record, free)
            design = with_units(design, self.vectors, known)
            design = replace(
                design, sources=copy_sources(table, predictors.columns + levels.columns)
            )
            return admit(keep_rows(design, kept), family, leniency)
        design = admit(with_units(design, self.vectors, known), family, leniency)
        plain = {f.label for f in predictors.factors if f.expression is None and f.levels is None}
        held = plain.intersection(design.names)
        others = [name for name in predictors.columns if name not in held]
        return replace(design, sources=copy_sources(table, others))


def check_headings(names: list[str]) -> None:
    for name in names:
        if re.fullmatch(r"Unnamed: \d+|", name):
            raise ValueError(
                f"Column {name!r} had no heading in its file, as saved row numbers have none. "
                "Drop it, read the file with index_col=0, or give it a name."
            )


def read_response(source: Source, family: Family) -> tuple[np.ndarray, str]:
    (factor,) = source.factors
    values = source.values(factor)
    if values.ndim > 1:
        raise ValueError(f"The response {factor.label!r} must be one column.")
    if factor.levels is None:
        return values.astype(float), factor.label
    if family.proportion and len(factor.levels) == 2:
        return values.astype(float), f"{factor.label}[{factor.levels[1]}]"
    cure = "Convert it to numbers; or, with exactly two categories, use family='logistic'."
    if family.proportion:
        cure = "This family needs exactly two: merge some, or set one against the rest."
    raise ValueError(
        f"The response {factor.label!r} holds the categories {listing(factor.levels)}. {cure}"
    )
