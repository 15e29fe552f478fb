"""A formula or arrays on Dask, to a checked design for each partition and a summary of all."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bel._moments.families.record import Family
from pymc_bel._moments.families.table import regression_family
from pymc_bel._tables.admission import Leniency, admit, restrict
from pymc_bel._tables.build import as_they_stand, check_headings, read_response
from pymc_bel._tables.design import Design
from pymc_bel._tables.faults.response import check_response, perfect_predictor
from pymc_bel._tables.formula.encoder import Encoder
from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.formula.parser import Parser
from pymc_bel._tables.formula.terms import Term, column_names, fill, plan
from pymc_bel._tables.input.limits import check_size
from pymc_bel._tables.partitioned.clusters import check_whole
from pymc_bel._tables.partitioned.learning import PartitionRows, learn_factors
from pymc_bel._tables.partitioned.pairing import MAIN, Collections
from pymc_bel._tables.partitioned.passes import Partitions, Runner
from pymc_bel._tables.partitioned.rowless import Extent, Rowless
from pymc_bel._tables.row_filter import Source, dropped_note
from pymc_bel._tables.units import read_clusters
from pymc_bel._utils.column_summary import ColumnSummary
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
    tables, taken = collections.headings(), set(collections.names.values())
    table = tables[MAIN]
    terms = {role: as_they_stand(list(part.columns)) for role, part in tables.items()}
    if formula is None and "y" not in tables:
        raise TypeError("y must be a vector or the name of a column, not None.")
    if formula is None:
        order: list[str] | None = [name for name in table.columns if name not in taken]
        terms[MAIN] = as_they_stand(order or [])
    else:
        parser = Parser(table, context)
        response, right = parser.split(formula)
        terms["y"], tables["y"] = [(response,)], table
        terms[MAIN], wanted = parser.terms(right, taken | set(response.columns))
        order, intercept = None if table.named else list(table.columns), intercept and wanted
    if not terms[MAIN]:
        raise ValueError("The model has no predictors. Add one.")
    check_size(0, len(terms[MAIN]), "The predictors")
    sources = {role: Source(tables[role], terms[role]) for role in tables}

    check_headings(sources[MAIN].columns)
    parts = collections.partitions(runner, [*sources[MAIN].columns, *sources["y"].columns])
    learned = learn_factors(parts if formula is None else parts.map(_with_y), sources, missing)
    for role in (MAIN, "y"):
        terms[role] = [tuple(learned.factors[id(f)] for f in term) for term in terms[role]]
    offset = collections.names.get("offset", "offset" in tables)
    encoder = Encoder(plan(terms[MAIN], intercept, 0), learned.numeric, order, table.named, offset)
    recipe = _Recipe(terms, encoder, bool(intercept), regression_family(family))
    designs = learned.rows.map(recipe.design).kept()
    summary = designs.reduce(_Summary.merge, _Summary.of, recipe.family)
    # A cluster keeps the rows that it read. A local scheduler reads them again in every pass.
    if summary.extent.rows != learned.tally.used or (
        runner.client is None and designs.reduce(add, _checksum) != summary.checksum
    ):
        raise ValueError(UNSTEADY)
    if learned.tally.dropped:
        warn(dropped_note(learned.tally.dropped, learned.tally.causes, learned.tally.used))
    outline = Rowless(
        **vars(summary.outline) | {"dropped": learned.tally.dropped}, extent=summary.extent
    )
    if "groups" in sources:
        check_whole(designs, summary.extent.clusters, sources["groups"].columns[0])
    _check_size(outline)
    return _admitted(outline, designs, summary, recipe.family)


UNSTEADY = (
    "The Dask collection gives other rows each time that it is computed, and a fit reads it many "
    "times. Write it to Parquet and read that, or seed whatever is random in it."
)


def _check_size(design: Rowless) -> None:
    rows, _, clusters = design.extent
    if design.n_constraints >= (clusters or rows):
        raise ValueError(
            f"There are {design.n_constraints:,} coefficients but only {clusters or rows:,} "
            f"{'clusters' if clusters else 'rows'}. A fit on Dask needs far more of those than "
            "coefficients. Use fewer predictors, or compute the table and fit it in memory."
        )


def _checksum(design: Design) -> tuple[int, ...]:
    """Add up the numbers' bits, in which the order of the rows makes no difference."""
    arrays = (design.X, design.y, design.offset, design.weights)
    return tuple(int(array.view(np.uint64).sum()) for array in arrays if array is not None)


def _with_y(tables: dict[str, Any]) -> dict[str, Any]:
    return tables | {"y": tables[MAIN]}


class _Applied(Source):
    """A source whose factors have learnt elsewhere."""

    def values(self, factor: Factor) -> np.ndarray:
        if id(factor) in self._held:
            return self._held[id(factor)]
        values = factor.apply(self.table)
        if factor.expression is not None or factor.levels is not None:
            self._held[id(factor)] = values
        return values


@dataclass(frozen=True, eq=False)
class _Recipe:
    terms: Mapping[str, list[Term]]  # Of each role.
    encoder: Encoder
    intercept: bool
    family: Family

    def design(self, rows: PartitionRows) -> Design | None:
        if not (size := rows.tally.used):
            return None
        sources = {role: _Applied(rows.tables[role], terms) for role, terms in self.terms.items()}
        y, response = read_response(sources["y"], self.family)
        groups, labels = read_clusters(sources["groups"]) if "groups" in sources else (None, None)
        names, terms = column_names(self.encoder.blocks)
        design = Design(
            X=fill(self.encoder.blocks, size, sources[MAIN].values),
            y=y,
            names=names,
            terms=terms,
            response=response,
            intercept=self.intercept,
            rows=rows.tables[MAIN].index,
            dropped=0,
            encoder=self.encoder,
            offset=sources["offset"].numbers() if "offset" in sources else None,
            weights=rows.weights if "weights" in sources else None,
            groups=groups,
            group_labels=labels,
        )
        if self.family.outside(y, strictly=True).any():
            check_response(design, self.family)
        return replace(design, rows=pd.RangeIndex(size))


class _Summary(NamedTuple):
    outline: Design
    extent: Extent
    moments: (
        ColumnSummary  # Of the predictors, the linear predictor of a perfect fit, and the response.
    )
    imperfect: bool  # Whether some row rules a perfect fit out.
    checksum: tuple[int, ...]

    @classmethod
    def of(cls, design: Design, family: Family) -> "_Summary":
        assert design.y is not None
        target, counts = perfect_predictor(design, family), design.weights
        counts = np.ones(len(design.X)) if counts is None else counts
        moments = ColumnSummary.of(
            counts, design.X, design.y if target is None else target, design.y
        )
        clusters = 0 if design.group_labels is None else len(design.group_labels)
        extent = Extent(len(design.X), int(counts.sum()), clusters)
        outline = design.take(np.arange(0))
        if outline.group_labels is not None:  # Categorical labels would bring all their levels.
            outline = replace(outline, group_labels=pd.RangeIndex(0))
        return cls(outline, extent, moments, target is None, _checksum(design))

    def merge(self, other: "_Summary") -> "_Summary":
        extent = Extent(*add(self.extent, other.extent))
        imperfect = self.imperfect or other.imperfect
        moments, checksum = self.moments.merge(other.moments), add(self.checksum, other.checksum)
        return _Summary(self.outline, extent, moments, imperfect, checksum)


def _admitted(
    outline: Rowless, designs: Partitions, summary: _Summary, family: Family
) -> Partitioned:
    """Check a few stand-ins for the rows: whether columns are redundant rests on sums alone."""
    moments, width = summary.moments, len(outline.names)
    check_response(replace(outline, y=np.append(moments.low[-1], moments.high[-1])), family)
    count = width + 4
    rows = moments.stand_ins(count)
    # The stand-ins' last row is at the mean of every column, so no column can single it out.
    target = np.eye(count)[-1] if summary.imperfect else rows[:, width]
    stand_in = replace(
        summary.outline,
        X=np.asfortranarray(rows[:, :width]),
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
    if stand_in.left_out is not None:
        kept = np.delete(np.arange(width), stand_in.left_out.columns)
        outline = replace(
            outline,
            X=outline.X[:, kept],
            names=stand_in.names,
            terms=stand_in.terms,
            left_out=stand_in.left_out,
        )
        designs = designs.map(_narrowed, kept)
    return Partitioned(outline, designs, stand_in)


def _narrowed(design: Design, columns: np.ndarray) -> Design:
    return restrict(design, np.arange(len(design.X)), columns)
