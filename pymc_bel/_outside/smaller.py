"""A smaller model: learnt from the sample's rows, and then read from any others."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._moments.regression import Regression
from pymc_bel._outside.influence import Influence, OtherRows
from pymc_bel._tables import Encoder
from pymc_bel._tables.formula.expressions import UndefinedRows
from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.formula.terms import Term, column_names, fill, plan
from pymc_bel._tables.input.lazy import is_dask_frame
from pymc_bel._tables.input.table import Table, as_table, listing, name_rows
from pymc_bel._tables.partitioned.passes import Partitions, running
from pymc_bel._tables.roles import as_they_stand, paired
from pymc_bel._tables.row_filter import MAIN, Source, gaps_in
from pymc_bel._tables.weighting import ROLES, read_weights
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import independent_columns
from pymc_bel._utils.parts import Parts, Whole

INTERCEPT = "(intercept)"


class OutOfRangeError(ValueError):
    """The response takes values that the family rules out."""


class Figures(NamedTuple):
    """Some coefficients of one smaller model; see `Outside`."""

    names: list[str]
    suspect: bool
    gaps: Array
    covariance: Array
    loads: Array
    influence: Influence
    shared: Array | float = 0.0
    unmeasured: int = 0


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Say which source an error is about."""
    try:
        yield
    except UndefinedRows:
        raise ValueError(
            f"In {source}: a term is not a number in some rows, as after the log of a value below "
            "zero. Bring those values into the term's range, or transform the columns beforehand."
        ) from None
    except ValueError as error:
        raise ValueError(f"In {source}: {error}") from None


@dataclass(frozen=True, eq=False)
class Smaller:
    response: Factor
    encoder: Encoder
    intercept: bool
    columns: np.ndarray  # Those that the sample determines, counting the intercept.
    family: str = "gaussian"
    quantile: float = 0.5

    @classmethod
    def learn(cls, table: Table, response: Factor, terms: list[Term], intercept: bool) -> Self:
        sources = Source(table, [(response,)]), Source(table, terms)
        for name, rows in gaps_in(sources).items():
            raise ValueError(
                f"Column {name!r} has missing values in {name_rows(table.index[rows])}, which the "
                "fit uses. Fill them in, or remove those rows from the table."
            )
        for source in sources:
            for factor in source.factors:
                source.learn(factor, None)
        if len(response.suffixes) > 1 or len(response.levels or ()) > 2:
            raise ValueError(
                f"The response {response.label!r} must be one number, or one of two categories. "
                "For the share of a level, compare with it, as in I(region == 'north') ~ 1."
            )
        blocks = plan(terms, intercept, len(table))
        X = _with_intercept(fill(blocks, len(table), sources[1].values), intercept)
        encoder = Encoder(blocks, [], None, named=True, offset=False)
        return cls(response, encoder, intercept, independent_columns(X))

    @property
    def names(self) -> list[str]:
        """Of all columns, whether or not the sample determines them."""
        return [INTERCEPT] * self.intercept + list(column_names(self.encoder.blocks)[0])

    def moments(
        self, table: Table, vectors: Mapping[str, Source], weights: Array | None
    ) -> Regression:
        """``vectors`` may hold the "offset" and the "trials"."""
        X = _with_intercept(self.encoder.transform(table)[0], self.intercept)[:, self.columns]
        y, family = self.response.apply(table).astype(float), FAMILIES[self.family]
        y = y / vectors["trials"].numbers() if "trials" in vectors else y
        if (outside := family.outside(y, strictly=True)).any():
            raise OutOfRangeError(
                f'With family="{self.family}" the response must be {family.allowed}, but '
                f"{self.response.label!r} has {listing(y[outside][:3])}. Give another family=."
            )
        offset = vectors["offset"].numbers() if "offset" in vectors else None
        units = Units(weights=weights)
        return Regression(np.asfortranarray(X), y, self.family, self.quantile, offset, units=units)

    def influence(self, moments: Regression) -> Influence:
        """Fit the sample's rows."""
        y = moments.data.y
        if len(independent_columns(np.column_stack([moments.X, y]))) == len(self.columns):
            raise ValueError(
                f"{self.response.label!r} is constant in the sample, or an exact function of the "
                "predictors, so it tells nothing. Leave it out."
            )
        return Influence.fitted(moments)

    def other_rows(
        self, table: Table, given: Mapping[str, Any], missing: str, apart: np.ndarray | None = None
    ) -> OtherRows | None:
        """Read rows, with the fit's keywords that are ``given`` for them. None if none is left."""
        tables = paired(table, given)
        table = tables.pop(MAIN)
        vectors = {role: Source(x, as_they_stand(list(x.columns))) for role, x in tables.items()}
        factors = [part.factor for block in self.encoder.blocks for part in block.parts]
        kept = np.ones(len(table), bool)
        main = Source(table, [(self.response, *factors)])
        for name, rows in gaps_in([main, *vectors.values()]).items():
            if missing == "raise":
                raise ValueError(
                    f"Column {name!r} has missing values in {name_rows(table.index[rows])}. Fill "
                    "them in, or pass missing='drop' to leave those rows out."
                )
            kept &= ~rows
        weighing = [role for role in ROLES if role in vectors]
        for role in weighing:
            kept[kept] = read_weights({role: _taken(vectors[role], kept)}, role) > 0
        if not kept.any():
            return None
        vectors = {role: _taken(source, kept) for role, source in vectors.items()}
        ones = np.ones(kept.sum())
        weights = np.prod([ones, *(vectors[role].numbers() for role in weighing)], axis=0)
        groups = vectors.get("groups")
        return OtherRows(
            self.moments(_taken(main, kept).table, vectors, weights),
            ones > 0 if apart is None else apart[kept],
            weights if "weights" in vectors else ones,
            groups and groups.table[groups.columns[0]],
        )

    def of_family(self, family: str, quantile: float | None = None) -> Self:
        return replace(self, family=family, quantile=quantile or self.quantile)


def _taken(source: Source, kept: np.ndarray) -> Source:
    return source if kept.all() else Source(source.table.take(np.flatnonzero(kept)), source.terms)


def _with_intercept(X: Array, intercept: bool) -> Array:
    return np.column_stack([np.ones(len(X)), X]) if intercept else X


def _partition(pieces: tuple) -> Table | None:
    return as_table(pieces[0], "data") if len(pieces[0]) else None


@contextmanager
def parts_of(data: Any, read: Any, *small: Any) -> Iterator[Parts]:
    """Yield ``read(table, *small)`` for a table in memory, or for each partition of one on Dask."""
    if not is_dask_frame(data):
        if (part := read(as_table(data, "data"), *small)) is None:
            raise ValueError("The table has no complete rows.")
        yield Whole(part)
        return
    with running() as runner:
        yield Partitions.of(runner, [data.to_delayed()]).map(_partition).map(read, *small).kept()
