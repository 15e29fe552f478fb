"""Taking fixed effects out of a design, and settling its clusters."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_bel._moments.families.record import Family
from pymc_bel._tables.absorbed import (
    Absorbed,
    count_effects,
    demean,
    informative_rows,
    is_nested,
    read_levels,
)
from pymc_bel._tables.design import Design
from pymc_bel._tables.input.table import Table, listing

LEVELS_TO_CLUSTER = 20
_NOT_INSTRUMENTS = (
    "What follows '|' is absorbed as fixed effects; for instruments pass instruments=."
)


def absorb(
    design: Design, table: Table, factors: list[list[str]], family: Family, may_cluster: bool
) -> tuple[Design, np.ndarray]:
    """Demean all columns, and return too the rows to keep: those of which anything is left.

    With ``may_cluster``, rows are clustered by a factor with many levels.
    """
    assert design.y is not None
    if not family.least_squares:
        raise ValueError(
            f'Effects can be absorbed only from a linear model, not family="{family.name}". Add '
            f"{' + '.join(':'.join(f'C({c})' for c in each) for each in factors)} to the "
            "predictors instead, which suits levels with many rows each."
        )
    if both := [each[0] for each in factors if len(each) == 1 and each[0] in design.terms]:
        raise ValueError(
            f"{listing(both)} stands on both sides of '|'. Take it from one. {_NOT_INSTRUMENTS}"
        )
    codes, levels = zip(*(read_levels(table, columns) for columns in factors), strict=True)
    kept, width = informative_rows(codes), design.X.shape[1]
    shared, alone = [pd.factorize(own[kept])[0] for own in codes], len(design.X) - kept.size
    count = count_effects(shared) if kept.size else 0
    if kept.size - count <= design.n_constraints:
        raise ValueError(
            f"{count + alone:,} absorbed effects and {width:,} predictors leave nothing of the "
            f"{len(design.X):,} rows. Absorb a coarser factor, or use fewer predictors. "
            + _NOT_INSTRUMENTS
        )
    weights = np.ones(len(design.X)) if design.weights is None else design.weights
    y = design.y if design.offset is None else design.y - design.offset
    outside = [] if design.instruments is None else [design.instruments]
    rest, effects = demean(codes, np.column_stack([y, design.X, *outside]), weights)

    names, clustered = [":".join(columns) for columns in factors], False
    for name, own, labels in zip(names, codes, levels, strict=True):
        if may_cluster and not clustered and np.sum(np.bincount(own) > 1) >= LEVELS_TO_CLUSTER:
            design = replace(design, groups=own, group_labels=pd.Index(labels, name=name))
            clustered = True
    # An effect that lies within a cluster leaves the cluster's moments as variable as they were.
    units = design.groups if design.periods is None else design.periods
    nested = [] if units is None else [own for own in shared if is_nested(own, units[kept])]
    repeats = units is None and design.weighting == "frequency"
    rows = weights[kept].sum() if repeats else kept.size
    freedom = float((rows - count) / (rows - count_effects(nested)))
    squares = weights if repeats else weights**2
    inverse = np.concatenate(
        [np.bincount(own, squares) / np.bincount(own, weights) ** 2 for own in codes]
    )
    effects = np.column_stack([inverse, effects[:, : 1 + width]])
    absorbed = Absorbed(factors, list(levels), effects, min(freedom, 1.0), count, clustered, alone)
    design = replace(
        design,
        y=rest[:, 0],
        X=rest[:, 1 : 1 + width],
        instruments=rest[:, 1 + width :] if outside else None,
        offset=None,
        intercept=False,
        absorbed=absorbed,
    )
    return design, kept
