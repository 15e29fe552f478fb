"""The checked numbers of one model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.columns.left_out import LeftOut
from pymc_bel._tables.formula.encoder import Encoder
from pymc_bel._tables.input.table import listing
from pymc_bel._tables.outcomes.record import Outcome
from pymc_bel._tables.outside import Outside
from pymc_bel._tables.own import Own
from pymc_bel._tables.panels.absorbed import Absorbed
from pymc_bel._tables.sources import Column
from pymc_bel._units.series import partitions
from pymc_bel._units.survey import Strata
from pymc_bel._units.units import Units
from pymc_bel._utils.frequencies import patterns

_ARRAYS = ("X", "y", "offset", "weights", "instruments", "strata", "drawn", "periods")
_CLUSTERS = {"groups": "group_labels", "crossed": "crossed_labels"}


@dataclass(frozen=True, eq=False)
class Design:
    """A model's data as numbers, in the user's units. Matrices are float64, in Fortran order."""

    X: np.ndarray  # no intercept column
    y: np.ndarray | None  # None in a fit of the mean
    names: tuple[str, ...]
    terms: tuple[str, ...]  # for each column, the term that it came from
    response: str | None  # "sick[yes]" for a factor whose level "yes" counts as 1
    intercept: bool
    rows: pd.Index
    dropped: int  # rows left out for missing values
    encoder: Encoder
    offset: np.ndarray | None = None
    weights: np.ndarray | None = None  # positive; see `weighting`
    groups: np.ndarray | None = None  # positions in group_labels
    group_labels: pd.Index | None = None
    crossed: np.ndarray | None = None  # a second way of clustering, with no fewer clusters
    crossed_labels: pd.Index | None = None
    instruments: np.ndarray | None = None  # exogenous predictors included, the intercept not
    instrument_names: tuple[str, ...] | None = None
    left_out: LeftOut | None = None  # columns that the encoder makes, but X does not hold
    sources: Mapping[str, Column] = field(default_factory=dict)  # see `source_table`
    # The weights are "frequency" ones; or, always with groups, "sampling" (mean one) or "trials".
    weighting: str = "frequency"
    strata: np.ndarray | None = None  # a survey's, whose primary units are the groups
    drawn: np.ndarray | None = None  # the primary units drawn in the row's stratum
    periods: np.ndarray | None = None  # the row's place among the distinct times
    block_length: int | None = None  # in periods; the groups are then blocks of that length
    absorbed: Absorbed | None = None  # X, y and instruments are then free of these effects
    own: Own | None = None  # a user's moments, whose parameters the names are; X has no columns
    outcome: Outcome | None = None  # y then marks events or numbers classes
    outside: Outside | None = None  # known figures and proxies
    suspect: Mapping[str, float | None] = field(default_factory=dict)  # instruments, and any scales

    @property
    def units(self) -> Units:
        strata, groupings = None, [g for g in (self.groups, self.crossed) if g is not None]
        if self.strata is not None and self.drawn is not None and self.groups is not None:
            firsts = np.unique(self.groups, return_index=True)[1]
            strata = Strata(pd.factorize(self.strata[firsts])[0], self.drawn[firsts])
        if self.periods is not None and self.block_length is not None:
            groupings += partitions(self.periods, self.block_length)[1:]
        freedom = 1.0 if self.absorbed is None else self.absorbed.freedom
        trials, crossed = self.weighting == "trials", self.crossed is not None
        labels = tuple(source.values for source in self.sources.values() if groupings)
        return Units(tuple(groupings), self.weights, trials, strata, crossed, freedom, labels)

    def each_way(self) -> list["Design"]:
        """Return a design for each way in which rows are clustered."""
        if self.crossed is None:
            return [self]
        first = replace(self, crossed=None, crossed_labels=None)
        return [first, replace(first, groups=self.crossed, group_labels=self.crossed_labels)]

    def encode(
        self, new: Any, offset: Any, context: Mapping[str, Any] | None
    ) -> tuple[np.ndarray, np.ndarray | None, pd.Index]:
        """Return new rows as ``X`` holds them, with their offset and labels."""
        X, shift, index = self.encoder.transform(new, offset, context)
        if self.absorbed is not None:
            effects = self.absorbed.of(self.encoder.table(new))
            X, shift = X - effects[:, 2:], effects[:, 1] + (0.0 if shift is None else shift)
            if self.left_out is not None:
                X = self.left_out.rounded(X, np.abs(self.absorbed.effects[:, 2:]).max(axis=0))
        return X if self.left_out is None else self.left_out.remove_from(X), shift, index

    def source_table(self) -> pd.DataFrame:
        """Return the fitted rows of every column of the user's that the predictors read."""
        factors = [part.factor for block in self.encoder.blocks for part in block.parts]
        wanted = self.encoder.columns
        plain = {f.label for f in factors if f.expression is None and f.levels is None}
        held = {name: x for name, x in zip(self.names, self.X.T, strict=True) if name in plain}
        held = held if self.absorbed is None else {}
        held |= {name: source.column() for name, source in self.sources.items()}
        if lost := [name for name in wanted if name not in held or not len(self.X)]:
            raise ValueError(f"The fit does not hold the rows of {listing(lost)}. Pass data=.")
        return pd.DataFrame({name: held[name] for name in [*wanted, *self.sources]}, self.rows)

    @property
    def all_names(self) -> pd.Index:
        """The names of the columns, with any that were left out."""
        names = self.names if self.left_out is None else self.left_out.all_names
        return pd.Index(names, name="predictor")

    def with_left_out(self, values: np.ndarray, filler: Any = 0) -> np.ndarray:
        """Spread values for the columns of ``X``, along the last axis, over `all_names`."""
        gone = np.array(() if self.left_out is None else self.left_out.columns, int)
        return np.insert(values, gone - np.arange(gone.size), filler, axis=-1)

    @property
    def predictors(self) -> tuple[str, ...]:
        """The `names`, or that of the predictor where it has a coefficient for each class."""
        shared = {} if self.outcome is None else self.outcome.predictors
        return tuple(shared.get(name, name) for name in self.names) if shared else self.names

    @property
    def predictor_numbers(self) -> np.ndarray:
        """Numbers the `predictors`."""
        if self.outcome is None:
            return np.arange(len(self.names))
        return pd.factorize(np.array(self.predictors, object))[0]

    @property
    def n_events(self) -> float:
        """The number of rows that were not censored; infinite if none can be."""
        if self.outcome is None or self.outcome.spells is None or self.y is None:
            return np.inf
        repeated = self.weights is not None and self.weighting == "frequency"
        return float(self.y @ self.weights if repeated else self.y.sum())

    @property
    def n_rows(self) -> int:
        return len(self.X)

    @property
    def total_weight(self) -> int:
        return len(self.X) if self.weights is None else round(self.weights.sum())

    @property
    def n_units(self) -> int:
        """The number of independent observations: clusters, total weight or rows."""
        if self.group_labels is not None:
            return len(self.group_labels)
        return self.total_weight

    @property
    def n_constraints(self) -> int:
        """The number of moment conditions, the intercept's included."""
        if self.own is not None:
            return self.own.columns.size
        return (self.X if self.instruments is None else self.instruments).shape[1] + self.intercept

    def has_at_most(self, count: float) -> bool:
        """Tell whether there are no more rows than this, or fewer once copies are set aside.

        Repeats are no copies if the rows are grouped, or if equal predictors ever have different
        responses, as in a table of frequencies.
        """
        if self.outcome is not None and self.n_rows <= count < self.n_units:
            rows = patterns(self.X)  # A table of counts has more rows than it shows.
            return bool(patterns(rows, np.asarray(self.y)).max() == rows.max())
        plain = self.y is not None and self.groups is None and self.outcome is None
        if self.n_rows <= count or not (plain and len(self.X)):
            return self.n_rows <= count
        assert self.y is not None
        for step in (max(len(self.X) // int(2 * count + 2), 1), 1):  # A few rows mostly settle it.
            rows = patterns(self.X[::step])
            if rows.max() + 1 >= count or patterns(rows, self.y[::step]).max() > rows.max():
                return False
        return True

    @property
    def wide(self) -> bool:
        """Whether there are no more rows than coefficients."""
        baseline = self.outcome is not None and not self.outcome.intercepts  # It counts as one.
        return self.has_at_most(self.X.shape[1] + self.intercept + baseline)

    def take(self, rows: np.ndarray) -> "Design":
        """Return the rows at these positions, unchecked and with clusters numbered afresh."""
        changes: dict[str, Any] = {"rows": self.rows[rows]}
        positions = np.arange(len(self.X))[rows]
        for name in _ARRAYS:
            if (array := getattr(self, name)) is not None:
                changes[name] = array.T.take(positions, axis=-1).T  # keeps Fortran order
        changes["sources"] = {
            name: replace(source, values=source.values[positions])
            for name, source in self.sources.items()
        }
        if self.own is not None:
            changes["own"] = replace(self.own, positions=self.own.positions[positions])
        if self.outcome is not None:
            changes["outcome"] = self.outcome.take(positions)
        if self.outside is not None:
            changes["outside"] = self.outside.take(positions)
        for name, labels in _CLUSTERS.items():
            if getattr(self, name) is not None:
                kept, codes = np.unique(getattr(self, name)[positions], return_inverse=True)
                changes |= {name: codes.astype(np.int64), labels: getattr(self, labels)[kept]}
        return replace(self, **changes)
