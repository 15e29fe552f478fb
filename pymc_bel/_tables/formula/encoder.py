"""The recipe that turns new rows into a model matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.formula.expressions import UndefinedRows
from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.formula.terms import Block, column_names, fill
from pymc_bel._tables.input.limits import check_size
from pymc_bel._tables.input.table import Table, as_table, as_vector, listing, name_rows
from pymc_bel._tables.input.values import as_numbers, check_finite, is_missing, read


@dataclass(frozen=True)
class Encoder:
    """Codes new rows as the training rows were coded."""

    blocks: list[Block]
    numeric: list[str]  # columns that expressions took as numbers
    order: list[str] | None  # what the columns of an unnamed array are; None if that is unclear
    named: bool  # the training table had column names
    offset: str | bool  # a column's name; or whether values were given
    weights: Sequence[str] = ()  # the columns whose product weighs a row, if they were all named

    def transform(
        self, new: Any, offset: Any = None, context: Mapping[str, Any] | None = None
    ) -> tuple[np.ndarray, np.ndarray | None, pd.Index]:
        """Return the model matrix, the offset and the row labels of `new`.

        `context` maps names to the user's own functions, which a saved encoder does not hold.
        """
        table = self.table(new)
        check_size(len(table) or 1, width := len(column_names(self.blocks)[0]), "The new data")
        table, shift = self._offset(table, offset)
        factors = [part.factor for block in self.blocks for part in block.parts]
        for name in dict.fromkeys(name for factor in factors for name in factor.complete):
            _check_complete(name, table)
        if not len(table):
            return np.empty((0, width), order="F"), shift, table.index
        for name in self.numeric:
            as_numbers(name, read(name, table[name]))

        def values(factor: Factor) -> np.ndarray:
            try:
                return factor.apply(table, context)
            except UndefinedRows as undefined:
                raise ValueError(
                    f"{factor.label!r} is not a number in {name_rows(table.index[undefined.rows])}"
                    " of the new data. Correct or remove those rows."
                ) from None

        return fill(self.blocks, len(table), values), shift, table.index

    @property
    def columns(self) -> list[str]:
        """The columns of the user's table that the predictors read."""
        factors = [part.factor for block in self.blocks for part in block.parts]
        return list(dict.fromkeys(name for factor in factors for name in factor.columns))

    def table(self, new: Any) -> Table:
        """View new rows as a table that has the `columns`."""
        sources = self.columns
        by_name = isinstance(new, pd.Series) and new.index.inferred_type == "string"
        if by_name and set(sources) <= set(new.index):
            new = pd.DataFrame([new])  # one row, as from data.iloc[0]
        table = as_table(new, "The new data")
        if not table.named or not (self.named or set(sources) & set(table.columns)):
            if self.order is None:
                raise ValueError(
                    "The new data have no column names, and the formula needs them. "
                    f"Pass a data frame or a dict with {listing(sources)}."
                )
            if len(table.columns) != len(self.order) or table.repeated:
                raise ValueError(
                    f"The new data have {len(table.columns)} column(s), but the fit had "
                    f"{len(self.order)}: {listing(self.order)}. Pass those, in that order; "
                    "a single row has shape (1, columns)."
                )
            table = replace(
                table, columns=dict(zip(self.order, table.columns.values(), strict=True))
            )
        table.require(sources)
        return table

    def _offset(self, table: Table, offset: Any) -> tuple[Table, np.ndarray | None]:
        if self.offset is False:
            if offset is not None:
                raise ValueError("The fit has no offset. Leave offset= out.")
            return table, None
        if offset is None and self.offset is True:
            raise ValueError("The fit has an offset. Pass offset=, with a value for each new row.")
        table, vector = as_vector(table, self.offset if offset is None else offset, "offset")
        (name,) = vector.columns
        _check_complete(name, vector)
        values = as_numbers(name, read(name, vector[name])).astype(float)
        check_finite(name, values, table.index)
        return table, values


def _check_complete(name: str, table: Table) -> None:
    if (missing := is_missing(table[name])).any():
        raise ValueError(
            f"Column {name!r} of the new data has missing values, in "
            f"{name_rows(table.index[missing])}. Fill them in, or remove those rows."
        )
