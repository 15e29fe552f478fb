"""Which columns play which role in a model. No row is read, so a table's headings will do."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.formula.parser import Parser
from pymc_bel._tables.formula.terms import Term
from pymc_bel._tables.input.table import Table, as_table, as_vector, pair
from pymc_bel._tables.input.times import implied_times
from pymc_bel._tables.row_filter import MAIN, Source
from pymc_bel._tables.weighting import ROLES as WEIGHTS
from pymc_bel._units.two_way import split_ways
from pymc_bel._utils.compatibility import check_compatible

Tables = dict[str, Table]


class Roles(NamedTuple):
    """What a model reads. The roles are `MAIN`, "y", "absorbed" and the keywords of a fit."""

    sources: dict[str, Source]
    intercept: bool
    order: list[str] | None  # The columns that an array of new rows must have.
    offset: str | bool  # Its column's name, or whether there is one.
    absorbed: list[list[str]]  # The columns that make each absorbed factor.
    weights: tuple[str, ...]  # The columns that weigh the rows, if all were given by name.


def read_roles(
    table: Table,
    formula: str | None,
    given: Mapping[str, Any],
    intercept: bool,
    context: Mapping[str, Any] | None = None,
    beside: Mapping[str, str] | None = None,
) -> Roles:
    """Without a formula, the predictors are the columns to which ``given`` assigns no role.

    ``beside`` holds further roles, each as one term of the formula.
    """
    series = given.get("block_length") is not None and given.get("time") is None
    given = spelt_out(given, len(table))
    tables = paired(table, given)
    table = tables.pop(MAIN)
    if series:
        tables["time"] = as_vector(table, implied_times(table.index), "time")[1]
    terms = {role: as_they_stand(list(part.columns)) for role, part in tables.items()}
    named = {role: _columns_named(table, value, role) for role, value in given.items()}
    written = formula is not None and isinstance(given.get("instruments"), str)
    if written:
        del named["instruments"]
    elif is_text(given.get("instruments")):
        terms["instruments"] = as_they_stand(named["instruments"])
    taken = {name for names in named.values() for name in names}

    absorbed: list[list[str]] = []
    if formula is None:
        order = [name for name in table.columns if name not in taken]
        terms[MAIN] = as_they_stand(order)
    else:
        parser, order, own_intercept = Parser(table, context), list(table.columns), True
        response, right = parser.split(formula)
        terms["y"] = [(response,)]
        for role, text in (beside or {}).items():
            terms[role] = [(factor := parser.split(f"{text} ~ 1")[0],)]
            taken.update(factor.columns)
        right, absorbed = parser.split_effects(right)
        taken.update(response.columns, *absorbed)
        if absorbed:
            terms["absorbed"] = as_they_stand([name for each in absorbed for name in each])
        if written:
            text = given["instruments"].strip().removeprefix("~")
            terms["instruments"], own_intercept = parser.terms(text, taken)
            taken.update(Source(table, terms["instruments"]).columns)
        terms[MAIN], wanted = parser.terms(right, taken)
        # Absorbed effects hold an intercept, so factors are coded as beside one.
        intercept = bool(absorbed) or (intercept and wanted)
        if intercept and not (own_intercept or absorbed):
            raise ValueError("The intercept is its own instrument. Remove '- 1' from instruments=.")
    if not terms[MAIN]:
        raise ValueError("The model has no predictors. Add one, or use fit_mean for a mean.")
    sources = {role: Source(tables.get(role, table), terms[role]) for role in terms}
    _check_headings(sources[MAIN].columns)
    offset = named["offset"][0] if named.get("offset") else "offset" in given
    by_name = formula is not None and table.named
    weighing = [named[role] for role in WEIGHTS if role in given]
    weights = tuple(name for (name,) in weighing) if all(weighing) else ()
    return Roles(sources, bool(intercept), None if by_name else order, offset, absorbed, weights)


def spelt_out(given: Mapping[str, Any], rows: int) -> dict[str, Any]:
    """Return the roles that are given, with a second way of clustering as "crossed"."""
    given = {role: value for role, value in given.items() if value is not None}
    series = ["time"] * (given.pop("block_length", None) is not None)
    if "groups" in given and "crossed" not in given:
        given |= dict(zip(("groups", "crossed"), split_ways(given["groups"], rows), strict=False))
    check_compatible([*given, *series])
    return given


def paired(table: Table, given: Mapping[str, Any]) -> Tables:
    """Return the table as `MAIN`, and for each role the table that it is read from, row by row."""
    tables = {}
    for role, value in given.items():
        named = _columns_named(table, value, role)
        if role == "trials" and isinstance(value, Real) and not named:
            value = np.full(len(table), value)
        if role != "instruments":
            table, tables[role] = as_vector(table, value, role)
        elif is_text(value):
            tables[role] = table
        else:
            table, tables[role] = pair(table, as_table(value, role, "z"), role)
    return {MAIN: table, **tables}


def is_text(value: Any) -> bool:
    """Tell whether a keyword's value is a string, or a list of them."""
    items = value if isinstance(value, list | tuple | pd.Index) else [value]
    return all(isinstance(item, str) for item in items)


def _columns_named(table: Table, value: Any, role: str) -> list[str]:
    """Return the columns of the table that a keyword's value stands for."""
    if role == "instruments" and is_text(value):
        return [value] if isinstance(value, str) else list(value)
    return [str(value)] if isinstance(value, str | Real) and str(value) in table.columns else []


def as_they_stand(names: list[str]) -> list[Term]:
    return [(Factor(name, [name]),) for name in dict.fromkeys(names)]


def _check_headings(names: list[str]) -> None:
    for name in names:
        if re.fullmatch(r"Unnamed: \d+|", name):
            raise ValueError(
                f"Column {name!r} had no heading in its file, as saved row numbers have none. "
                "Drop it, read the file with index_col=0, or give it a name."
            )
