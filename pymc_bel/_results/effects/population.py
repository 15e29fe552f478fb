"""The rows that an effect is averaged over: which, how weighted, with what held fixed."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bel._fitting.options import as_names
from pymc_bel._results.effects.variables import Variable, variables_of
from pymc_bel._tables import Design
from pymc_bel._tables.input.table import Table, as_table, as_vector, listing
from pymc_bel._utils.arguments import as_floats, check_finite
from pymc_bel._utils.arrays import Array

MOST_PARTS = 1000
TIED = (
    "it is also the offset. Fit without offset=, which only adds one to its coefficient; or pass "
    "offset= here, to hold that fixed"
)


@dataclass(frozen=True, eq=False)
class Population:
    """Weighted rows of the user's own columns."""

    rows: pd.DataFrame
    weights: Array
    offset: Array | None
    variables: dict[str, Variable]
    note: str  # Says which rows they are.
    positions: np.ndarray  # Theirs among the rows that were given.
    tied: str | None = None  # A variable that is also the offset, and so cannot change alone.

    @classmethod
    def of(
        cls, design: Design, data: Any, weights: Any, offset: Any, context: Mapping[str, Any] | None
    ) -> Self:
        """Take ``data``, or else the fitted rows with their own weights and offset."""
        net, named = False, design.encoder.offset
        tied = named if offset is None and isinstance(named, str) else None
        if data is None:
            known = rows = design.source_table()
            table = as_table(rows, "data")
            weights = design.weights if weights is None else weights
            offset = design.offset if offset is None else offset
            if net := offset is None and design.encoder.offset is not False:
                offset = 0.0  # A fit with absorbed effects keeps the response net of it.
        else:
            table = design.encoder.table(data)
            single = [name for name in table.columns if name not in table.repeated]
            rows = pd.DataFrame({name: table[name] for name in single}, table.index)
            if offset is None and isinstance(design.encoder.offset, str):
                offset = design.encoder.offset
            try:
                known = design.source_table()
            except ValueError:
                known = rows
        shares = np.ones(len(rows)) if weights is None else _vector(table, weights, "weights")
        if (shares < 0).any() or not shares.any():
            raise ValueError(
                "An average needs rows, with weights that are zero or more, not all 0."
            )
        note = f"Averaged over {len(rows):,} {'fitted ' * (data is None)}row{'s' * (len(rows) > 1)}"
        if weights is not None:
            note += ", by their weights"
        elif design.weights is not None:
            note += ", which count equally unless you pass weights="
        note += ", without the offset" if net else ", with the offset fixed" * (offset is not None)
        shift = None if offset is None else _vector(table, offset, "offset")
        variables = variables_of(design.encoder, known, context)
        for name in () if design.absorbed is None else design.absorbed.columns:
            variables.pop(name, None)
        whole = cls(rows, shares, shift, variables, note + ".", np.arange(len(rows)), tied)
        return whole if shares.all() else whole.take(np.flatnonzero(shares))

    def variable(self, name: Any) -> Variable:
        if str(name) not in self.variables:
            close = get_close_matches(str(name), self.variables, n=6, cutoff=0.0)
            raise ValueError(
                f"{name!r} is not a variable of the fit. Name a column of the data that the "
                f"predictors read, such as {listing(close)}."
            )
        return self.variables[str(name)]

    def take(self, positions: np.ndarray) -> Self:
        offset = None if self.offset is None else self.offset[positions]
        rows, weights = self.rows.iloc[positions], self.weights[positions]
        return replace(
            self, rows=rows, weights=weights, offset=offset, positions=self.positions[positions]
        )

    def groups(self, by: Any) -> list[tuple[dict[str, Any], np.ndarray]]:
        """Return the values and the positions of each group of rows."""
        names = list(dict.fromkeys(as_names(by)))
        if absent := [name for name in names if name not in self.rows]:
            raise ValueError(
                f"by names {listing(absent)}, which is not among the columns at hand: "
                f"{listing(self.rows.columns, 12)}. Pass data= that has it."
            )
        if not names:
            return [({}, np.arange(len(self.rows)))]
        keys = self.rows[names].reset_index(drop=True)
        if keys.isna().any(axis=None):
            raise ValueError(f"by has missing values in {listing(names)}. Fill them in.")
        grouped = keys.groupby(names, observed=True)
        _check_count(grouped.ngroups)
        return [(dict(zip(names, key, strict=True)), x.index.to_numpy()) for key, x in grouped]

    def split(self, at: Any, by: Any) -> tuple[list[dict[str, Any]], Iterator[Self]]:
        """Return what marks each part, and the parts: each group at each setting of ``at``."""
        if not isinstance(at, Mapping | None):
            raise TypeError(f"at must be a dict from variables to values, not {at!r}.")
        held = {str(name): values_of(self.variable(name), x) for name, x in (at or {}).items()}
        if self.tied in held:
            raise ValueError(f"at= cannot set {self.tied!r}: {TIED}.")
        groups = self.groups(by)
        if both := held.keys() & groups[0][0].keys():
            raise ValueError(f"{listing(both)} is in both at= and by=. Leave it out of one.")
        _check_count(len(groups) * np.prod([len(x) for x in held.values()], dtype=float))
        settings = [dict(zip(held, x, strict=True)) for x in itertools.product(*held.values())]
        pairs = list(itertools.product(groups, settings))
        parts = (self.take(positions)._holding(setting) for (_, positions), setting in pairs)
        return [group | setting for (group, _), setting in pairs], parts

    def _holding(self, setting: Mapping[str, Any]) -> Self:
        rows = self.rows.copy(deep=False)
        for name, value in setting.items():
            rows[name] = self.variables[name].filled(value, len(rows))
        return replace(self, rows=rows)


def values_of(variable: Variable, given: Any) -> list[Any]:
    """Check one value of a variable, or several."""
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    if not values or isinstance(given, set | Mapping):
        raise ValueError(f"Give {variable.name!r} a value or a list of values, not {given!r}.")
    for value in values:
        variable.check(value)
    return list(dict.fromkeys(values))


def _check_count(parts: float) -> None:
    if parts > MOST_PARTS:
        raise ValueError(
            f"by= and at= make {parts:,.0f} parts, and the most is {MOST_PARTS:,}. Group by a "
            "column with fewer values, or set a numeric one to a few values with at=."
        )


def _vector(table: Table, values: Any, role: str) -> Array:
    """Read a column's name, a value for each row, or one number for all."""
    if isinstance(values, int | float | np.number):
        values = np.full(len(table), values)
    vector = as_vector(table, values, role)[1]
    numbers = as_floats(vector[next(iter(vector.columns))], role)
    check_finite(numbers, role)
    return numbers
