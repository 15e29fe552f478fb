"""The rows that an effect is averaged over: which, how weighted, with what held fixed."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bel._fitting.options import as_names
from pymc_bel._results.effects.given_rows import GivenRows, read_rows, read_vector
from pymc_bel._results.effects.resampling import Resampling, units_of
from pymc_bel._results.effects.variables import Variable, fixed_by_levels, variables_of
from pymc_bel._results.fitted_rows import FittedRows
from pymc_bel._tables import Design
from pymc_bel._tables.input.table import as_table, listing
from pymc_bel._utils.arrays import Array

MOST_PARTS = 1000
ABSORBED = "its effects are absorbed. To compare its levels, write it in C() among the predictors"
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
    places: np.ndarray | None  # Among the fitted rows, if they are some of those.
    fitted: FittedRows | None
    withheld: dict[str, str]  # The variables that cannot change alone, and why.
    tied: str | None  # One of those that cannot even be set, as it is also the offset.
    absorbed: list[str]  # The columns whose effects were.
    resampling: Resampling | None = None  # None if the rows count as fixed.

    @classmethod
    def of(
        cls, design: Design, data: Any, weights: Any, offset: Any, context: Mapping[str, Any] | None
    ) -> Self:
        """Take ``data``, or else the fitted rows with their own weights and offset."""
        named = design.encoder.offset
        tied = named if offset is None and isinstance(named, str) else None
        try:
            fitted = FittedRows.of(design)
        except ValueError:
            if data is None:
                raise
            fitted = None
        if data is None and fitted is not None:
            rows, shares, shift, places = _own_rows(fitted, weights, offset)
        else:
            table = design.encoder.table(data)
            rows, shares, shift, places = read_rows(design, fitted, table, weights, offset)
        note = f"Averaged over {len(rows):,} {'fitted ' * (data is None)}row{'s' * (len(rows) > 1)}"
        if shares is not None:
            note += ", by their weights"
        elif design.weights is not None:
            note += ", which count equally unless you pass weights="
        shares = np.ones(len(rows)) if shares is None else shares
        if (shares < 0).any() or not shares.any():
            raise ValueError(
                "An average needs rows, with weights that are zero or more, not all 0."
            )
        if shift is None and data is None and named is not False:
            # With absorbed effects, a file of format 3 has only the response net of the offset.
            shift, note = np.zeros(len(rows)), note + ", without the offset"
        elif shift is not None:
            note += ", with the offset fixed"
        variables = variables_of(design.encoder, rows if fitted is None else fitted.table, context)
        withheld = {} if fitted is None else fixed_by_levels(design, variables, fitted.table)
        absorbed = [] if design.absorbed is None else design.absorbed.columns
        withheld |= dict.fromkeys(absorbed, ABSORBED) | ({tied: TIED} if tied else {})
        whole = cls(rows, shares, shift, variables, note, places, fitted, withheld, tied, absorbed)
        return whole if shares.all() else whole.take(np.flatnonzero(shares))

    def as_sample(self, design: Design, draws: int, rng: np.random.Generator) -> Self:
        """Count the rows as a sample, drawn as the fitted ones were."""
        repeated = design.weights is not None and design.groups is None
        copies = self.weights if repeated else np.ones(len(self.rows))
        ways = (units_of(way, self.places, self.rows) for way in design.each_way())
        resampling = reduce(
            Resampling.crossed, (Resampling.of(*x, copies, draws, rng) for x in ways)
        )
        return replace(
            self, resampling=resampling, note=self.note + ", as a sample of a population"
        )

    def variable(self, name: Any) -> Variable:
        if str(name) not in self.variables:
            if str(name) in self.absorbed:
                raise ValueError(f"There is no answer for {name!r}: {ABSORBED}.")
            close = get_close_matches(str(name), self.variables, n=6, cutoff=0.0)
            raise ValueError(
                f"{name!r} is not a variable of the fit. Name a column of the data that the "
                f"predictors read, such as {listing(close)}."
            )
        return self.variables[str(name)]

    def take(self, positions: np.ndarray) -> Self:
        return replace(
            self,
            rows=self.rows.iloc[positions],
            weights=self.weights[positions],
            offset=None if self.offset is None else self.offset[positions],
            places=None if self.places is None else self.places[positions],
            resampling=self.resampling and self.resampling.take(positions),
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
        held = {str(name): self._values(str(name), x) for name, x in (at or {}).items()}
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

    def _values(self, name: str, given: Any) -> list[Any]:
        if name in self.absorbed and name not in self.variables:  # They are checked when looked up.
            return list(given) if pd.api.types.is_list_like(given) else [given]
        return values_of(self.variable(name), given)

    def _holding(self, setting: Mapping[str, Any]) -> Self:
        rows = self.rows.copy(deep=False)
        for name, value in setting.items():
            variable = self.variables.get(name)
            rows[name] = value if variable is None else variable.filled(value, len(rows))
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


def _own_rows(fitted: FittedRows, weights: Any, offset: Any) -> GivenRows:
    """Take the fitted rows; but not those that were set aside, if values are given for the rest."""
    sizes = [len(x) for x in (weights, offset) if pd.api.types.is_list_like(x)]
    places = fitted.held if fitted.held.size in sizes else np.arange(len(fitted.table))
    rows = fitted.table if places.size == len(fitted.table) else fitted.table.iloc[places]

    def read(given: Any, own: Array | None, role: str) -> Array | None:
        if given is not None:
            return read_vector(as_table(rows, "data"), given, role)
        return None if own is None else own[places]

    shares, shift = read(weights, fitted.weights, "weights"), read(offset, fitted.offset, "offset")
    return GivenRows(rows, shares, shift, places)
