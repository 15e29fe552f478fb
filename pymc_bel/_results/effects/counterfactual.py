"""What a fit says of some rows when one variable is changed in all of them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pymc_bel._moments.families.record import Family
from pymc_bel._results.absorbed_variance import UNLINKED, absorbed_errors
from pymc_bel._results.effects.averaging import Average
from pymc_bel._results.effects.estimable import Columns, NoAnswer, Retained
from pymc_bel._results.effects.population import Population
from pymc_bel._results.effects.variables import Variable
from pymc_bel._tables import Design
from pymc_bel._utils.arrays import Array


class Counterfactual:
    """Draws of averages over one population. A change is to a variable's own columns."""

    def __init__(
        self,
        design: Design,
        family: Family,
        draws: Array,
        population: Population,
        context: Mapping[str, Any] | None,
        cells: int,
    ) -> None:
        self.rows, self._columns = population.rows, Columns(design)
        self._weights = population.weights / population.weights.sum()
        # Here it is each answer that must be estimable, and not each row.
        whole = replace(design, left_out=design.left_out and Retained(**vars(design.left_out)))
        X, shift, _ = whole.encode(self.rows, population.offset, context)
        self._X = np.column_stack([np.ones(len(X)), X])
        self._complete = design.left_out is None
        first = int(not design.intercept)
        used = self._X[:, first:] if self._complete else self._X[:, self._columns.kept[first:]]
        shift = np.zeros(len(X)) if shift is None else shift
        self._average = Average(
            family, used, shift, self._weights, draws, cells, population.resampling
        )
        self.linear = self._average.linear
        self._design, self._draws = design, draws

    def level(self) -> Array:
        """Return the average response of the rows as they are."""
        if self._fault is not None:
            raise NoAnswer(self._fault)
        return self._average.level + self._absorbed_errors

    def after(self, variable: Variable, change: Array) -> Array:
        """Return the average response after a change."""
        if self._fault is None:
            self._require(change, variable.columns)
        else:  # The change may bring the rows back to where the data were.
            changed = self._X.copy()
            changed[:, variable.columns] += change
            self._require(changed, np.arange(self._columns.size))
        return self._average.after(*self._estimated(variable, change)) + self._absorbed_errors

    def slope(self, variable: Variable, change: Array) -> Array:
        """Return the derivative of the average response in the direction of a change."""
        if not self.linear:
            self.level()
        self._require(change, variable.columns)
        return self._average.slope(*self._estimated(variable, change))

    @cached_property
    def _absorbed_errors(self) -> Array | float:
        """The rows' absorbed effects are in doubt, as an intercept would be."""
        if (absorbed := self._design.absorbed) is None:
            return 0.0
        places = absorbed.places(self._design.encoder.table(self.rows))
        errors = absorbed_errors(self._design).of_average(places, self._weights, self._draws)
        if errors is None:
            raise NoAnswer(f"some rows pair the levels in a new way, and {UNLINKED}")
        return errors

    @cached_property
    def _fault(self) -> str | None:
        try:
            self._require(self._X, np.arange(self._columns.size))
        except NoAnswer as error:
            return str(error)
        return None

    def _require(self, rows: Array, columns: np.ndarray) -> None:
        if not self._complete:
            self._columns.require((self._weights @ rows)[None] if self.linear else rows, columns)

    def _estimated(self, variable: Variable, change: Array) -> tuple[np.ndarray, Array]:
        places = self._columns.places[variable.columns]
        return places[places >= 0], change[:, places >= 0]
