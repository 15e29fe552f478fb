"""Taking fixed effects out of a design, and settling its clusters."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_bel._moments.families.record import Family
from pymc_bel._tables.columns.span import Span
from pymc_bel._tables.design import Design
from pymc_bel._tables.input.table import Table, listing
from pymc_bel._tables.panels.absorbed import Absorbed, Alone, copy_levels, read_levels
from pymc_bel._tables.panels.clustering import choose_clusters
from pymc_bel._tables.panels.indicators import Indicators, count_effects, is_nested, numbered
from pymc_bel._tables.units import cluster_fields
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import regress

NOT_INSTRUMENTS = (
    "What follows '|' is absorbed as fixed effects; for instruments pass instruments=."
)


def absorb(
    design: Design,
    table: Table,
    factors: list[list[str]],
    family: Family,
    may_cluster: bool,
    blended: bool,
) -> tuple[Design, np.ndarray]:
    """Demean all columns, and return too the rows to keep: those of which anything is left.

    With ``may_cluster``, the factors say how rows are clustered.
    """
    _check_factors(design, factors, family)
    labels = copy_levels(table, list(dict.fromkeys(name for each in factors for name in each)))
    design = replace(design, sources={**labels, **design.sources})
    codes, levels = zip(*(read_levels(table, columns) for columns in factors), strict=True)
    weights = np.ones(len(design.X)) if design.weights is None else design.weights
    indicators = Indicators(numbered(codes), weights)
    kept, width = indicators.kept, design.X.shape[1]
    shared, alone = [pd.factorize(own[kept])[0] for own in codes], len(design.X) - kept.size
    count = count_effects(shared) if kept.size else 0
    if kept.size - count <= design.n_constraints:
        raise ValueError(
            f"{count + alone:,} absorbed effects and {width:,} predictors leave nothing of the "
            f"{len(design.X):,} rows. Absorb a coarser factor, or use fewer predictors. "
            + NOT_INSTRUMENTS
        )
    assert design.y is not None
    shift = np.zeros(len(design.y)) if design.offset is None else design.offset
    y, of_y = demean(indicators, (design.y - shift)[:, None])
    X, of_X = demean(indicators, design.X)
    Z = None if design.instruments is None else demean(indicators, design.instruments)[0]
    design = replace(design, y=y[:, 0] + shift, X=X, instruments=Z, intercept=False)

    names, chosen = [":".join(columns) for columns in factors], []
    if may_cluster:
        chosen = choose_clusters(design.take(kept) if alone else design, shared, names, blended)
    ways = [(codes[k], pd.Index(levels[k], name=names[k])) for k in chosen]
    design = replace(design, **cluster_fields(ways))
    # An effect that lies within a cluster leaves the cluster's moments as variable as they were.
    units = [x for x in (design.groups, design.crossed, design.periods) if x is not None]
    nested = [own for own in shared if any(is_nested(own, each[kept]) for each in units)]
    repeats = not units and design.weighting == "frequency"
    rows = weights[kept].sum() if repeats else kept.size
    freedom = min(float((rows - count) / (rows - count_effects(nested))), 1.0)
    squares = weights if repeats else weights**2
    inverse = (squares @ indicators.matrix) / (weights @ indicators.matrix) ** 2
    effects = np.column_stack([inverse, of_y, of_X])
    aside = _set_aside(design, kept) if alone else None
    absorbed = Absorbed(factors, list(levels), effects, freedom, count, bool(chosen), alone, aside)
    return replace(design, absorbed=absorbed), kept


def demean(indicators: Indicators, columns: Array) -> tuple[Array, Array]:
    """Regress columns on the levels. Return the residuals, and the effects.

    Where the levels and other columns give a column but for its rounding, its residual is made
    exactly what theirs give. Small as the residuals are, that could not be told from them later.
    """
    centres = np.average(columns, axis=0, weights=indicators.weights)
    effects = indicators.effects(columns - centres)
    rest = np.asfortranarray(columns - centres - indicators.matrix @ effects)
    effects[np.unique(indicators.places[:, 0])] += centres
    for j, others in list(Span(rest, False, original=columns).dependent()):
        given = rest[:, others]
        rest[:, [j]] = given @ regress(given, rest[:, [j]], indicators.weights)
    return rest, effects


def _check_factors(design: Design, factors: list[list[str]], family: Family) -> None:
    if not family.least_squares:
        raise ValueError(
            f'Effects can be absorbed only from a linear model, not family="{family.name}". Add '
            f"{' + '.join(':'.join(f'C({c})' for c in each) for each in factors)} to the "
            "predictors instead, which suits levels with many rows each."
        )
    if both := [each[0] for each in factors if len(each) == 1 and each[0] in design.terms]:
        raise ValueError(
            f"{listing(both)} stands on both sides of '|'. Take it from one. {NOT_INSTRUMENTS}"
        )


def _set_aside(design: Design, kept: np.ndarray) -> Alone:
    positions = np.delete(np.arange(len(design.X)), kept)
    lone = design.take(positions)
    return Alone(positions, lone.rows, lone.sources, lone.weights, lone.offset)
