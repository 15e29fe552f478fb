"""A formula or arrays on Dask, to a checked design for each partition and a summary of all."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bel._moments.families.record import Family
from pymc_bel._moments.families.table import regression_family
from pymc_bel._tables.admission import Leniency, admit, with_columns
from pymc_bel._tables.build import NO_RESPONSE, Recipe
from pymc_bel._tables.design import Design
from pymc_bel._tables.faults.response import check_response, perfect_predictor
from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.formula.terms import Term
from pymc_bel._tables.input.limits import check_size
from pymc_bel._tables.partitioned.clusters import as_numbers, check_whole
from pymc_bel._tables.partitioned.learning import PartitionRows, learn_factors
from pymc_bel._tables.partitioned.pairing import Collections, tables_of
from pymc_bel._tables.partitioned.passes import Partitions, Runner
from pymc_bel._tables.partitioned.rowless import Extent, Rowless
from pymc_bel._tables.partitioned.steadiness import UNSTEADY, check_steady
from pymc_bel._tables.roles import read_roles
from pymc_bel._tables.row_filter import MAIN, Source, dropped_note
from pymc_bel._tables.units import with_units
from pymc_bel._utils.column_summary import ColumnSummary
from pymc_bel._utils.compatibility import check_compatible
from pymc_bel._utils.errors import warn
from pymc_bel._utils.parts import add


class Partitioned(NamedTuple):
    """A model's data on Dask."""

    design: Rowless
    designs: Partitions  # A `Design` for each partition.
    stand_in: Design  # A few weighted rows with the means and covariances of all.


def partition(
    runner: Runner,
    formula: str | None,
    collections: Collections,
    *,
    intercept: bool,
    missing: str,
    family: str,
    context: Mapping[str, Any] | None = None,
) -> Partitioned:
    """Do what `from_formula` does, or without a formula `from_arrays`, where the rows are."""
    table, given = collections.headings()
    if formula is None and given.get("y") is None:
        raise TypeError(NO_RESPONSE)
    roles = read_roles(table, formula, given, intercept, context)
    sources = roles.sources
    check_compatible([*sources, "dask"])
    check_size(0, len(sources[MAIN].terms), "The predictors")
    columns = {name for source in sources.values() for name in source.columns}
    tables = collections.partitions(runner, columns).map(tables_of)
    learned = learn_factors(tables, sources, missing)
    sources = {role: Source(sources[role].table, terms) for role, terms in learned.terms.items()}
    recipe = Recipe.of(roles._replace(sources=sources), learned.numeric, regression_family(family))
    source = learned.rows.map(_design, recipe, learned.terms)
    designs = source.kept()
    summary = designs.reduce(_Summary.merge, _Summary.of, recipe.family)
    if summary is None or summary.extent.rows != learned.tally.used:
        raise ValueError(UNSTEADY)
    check_steady(source, partial(_moments, recipe.family), collections.several, summary.moments)
    if learned.tally.dropped:
        warn(dropped_note(learned.tally.dropped, learned.tally.causes, learned.tally.used))
    outline = Rowless(
        **vars(summary.outline) | {"dropped": learned.tally.dropped}, extent=summary.extent
    )
    if "groups" in sources:
        check_whole(designs, summary.extent.clusters, sources["groups"].columns[0])
    _check_size(outline)
    return _admitted(outline, designs, summary, recipe.family)


def _check_size(design: Rowless) -> None:
    rows, _, clusters = design.extent
    coefficients = len(design.names) + design.intercept
    if (size := max(coefficients, design.n_constraints)) >= (clusters or rows):
        what = "coefficients" if size == coefficients else "instruments"
        raise ValueError(
            f"There are {size:,} {what} but only {clusters or rows:,} "
            f"{'clusters' if 0 < clusters < rows else 'rows'}. A fit on Dask needs far more of "
            f"those than {what}. Use fewer, or compute the table and fit it in memory."
        )


class _Applied(Source):
    """A source whose factors have learnt elsewhere."""

    def values(self, factor: Factor) -> np.ndarray:
        if id(factor) in self._held:
            return self._held[id(factor)]
        values = factor.apply(self.table)
        if factor.expression is not None or factor.levels is not None:
            self._held[id(factor)] = values
        return values


def _design(rows: PartitionRows, recipe: Recipe, terms: Mapping[str, list[Term]]) -> Design | None:
    if not rows.tally.used:
        return None
    sources = {role: _Applied(rows.tables[role], terms[role]) for role in terms}
    design = recipe.design(sources, rows.weights if "weights" in terms else None)
    assert design.y is not None
    if recipe.family.outside(design.y, strictly=True).any():
        check_response(design, recipe.family)
    return with_units(replace(design, rows=pd.RangeIndex(len(design.X))), sources, None)


def _moments(family: Family, design: Design) -> ColumnSummary:
    """Summarise X, instruments, offset, clusters, the linear predictor of a perfect fit, and y."""
    target = perfect_predictor(design, family)
    labels = design.group_labels
    # Rows that are their own group have unnamed labels, which only number them.
    clusters = None if labels is None or labels.name is None else as_numbers(labels)[design.groups]
    columns = [design.X, design.instruments, design.offset, clusters]
    columns += [design.y if target is None else target, design.y]
    counts = np.ones(len(design.X)) if design.weights is None else design.weights
    return ColumnSummary.of(counts, *(part for part in columns if part is not None))


class _Summary(NamedTuple):
    outline: Design
    extent: Extent
    moments: ColumnSummary  # See `_moments`.
    imperfect: bool  # Whether some row rules a perfect fit out.

    @classmethod
    def of(cls, design: Design, family: Family) -> "_Summary":
        clusters = 0 if design.group_labels is None else len(design.group_labels)
        extent = Extent(len(design.X), design.total_weight, clusters)
        outline = design.take(np.arange(0))
        if outline.group_labels is not None:  # Categorical labels would bring all their levels.
            outline = replace(outline, group_labels=pd.RangeIndex(0))
        imperfect = perfect_predictor(design, family) is None
        return cls(outline, extent, _moments(family, design), imperfect)

    def merge(self, other: "_Summary") -> "_Summary":
        extent = Extent(*add(self.extent, other.extent))
        imperfect = self.imperfect or other.imperfect
        return _Summary(self.outline, extent, self.moments.merge(other.moments), imperfect)


def _admitted(
    outline: Rowless, designs: Partitions, summary: _Summary, family: Family
) -> Partitioned:
    """Check a few stand-ins for the rows: whether columns are redundant rests on sums alone."""
    moments, width = summary.moments, len(outline.names)
    check_response(replace(outline, y=np.append(moments.low[-1], moments.high[-1])), family)
    count = len(moments.mean) + 2
    rows = moments.stand_ins(count)
    # The stand-ins' last row is at the mean of every column, so no column can single it out.
    target = np.eye(count)[-1] if summary.imperfect else rows[:, -2]
    instruments = np.asfortranarray(rows[:, width : width + len(outline.instrument_names or ())])
    stand_in = replace(
        summary.outline,
        X=np.asfortranarray(rows[:, :width]),
        instruments=None if outline.instruments is None else instruments,
        y=target,
        rows=pd.RangeIndex(count),
        weights=np.full(count, moments.weight / count),
        offset=None,
        groups=None,
        group_labels=None,
    )
    stand_in = admit(stand_in, "gaussian", Leniency(lone_rows=True))
    if family.multiplicative:  # It stood in for the logarithm, which `Scaling` takes again.
        stand_in = replace(stand_in, y=np.exp(target))
    kept = [
        np.flatnonzero(np.isin(getattr(outline, names) or (), getattr(stand_in, names) or ()))
        for names in ("names", "instrument_names")
    ]
    outline = replace(with_columns(outline, *kept), left_out=stand_in.left_out)
    return Partitioned(outline, designs.map(with_columns, *kept), stand_in)
