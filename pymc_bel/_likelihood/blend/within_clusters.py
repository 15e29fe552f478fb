"""How errors go together within a cluster, pooled from all clusters (Conley and Taber 2011).

A cluster that alone informs a coefficient has no residual along it. Other clusters have, if their
rows can be matched with its own, as a panel's are by their periods. So each cluster gets an error
for each period, with one covariance. It is the part of the residuals' covariance that exceeds what
a row's own error and one shared error explain.
"""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_bel._utils.arrays import Array

MOST_PERIODS, MOST_CELLS = 500, 10  # The second is of cluster and period, for each row.
FEWEST_PAIRS = 4  # Of rows, for the covariance of two periods.
COMMON = 1 / 3  # The share of the clusters that must have a period, for it to match their rows.
# The standard errors by which the excess must stand out, to count at all and to count in full.
DOUBTFUL, CLEAR = 2.0, 4.0


class PeriodErrors(NamedTuple):
    periods: np.ndarray  # Each row's, numbered from zero.
    root: Array  # (components, periods), in units of a row's error.
    evidence: float


def period_errors(
    errors: Array,
    counts: Array,
    groups: np.ndarray,
    own: float,
    leverages: Array,
    columns: Array,
    labels: Sequence[np.ndarray],
) -> PeriodErrors | None:
    """Take as periods the finest labels under which errors clearly go together, if there are any.

    They may be one of the ``labels``, or some of the model's ``columns``; or else the
    order of a cluster's rows. ``errors`` have a variance of one, of which ``own`` is not shared.
    """
    order = pd.Series(groups).groupby(groups).cumcount().to_numpy()
    repeats = (counts != 1).any() or (np.diff(errors) == 0).any()  # They would pass for periods.
    given = (pd.factorize(each, use_na_sentinel=False)[0] for each in labels)
    found = [
        (min(each.evidence, CLEAR), periods is not order, each.root.shape[1], each)
        for periods in chain(given, _factors_in(columns, groups), [] if repeats else [order])
        if _crosses(periods, groups, leverages)
        and (each := _excess(errors, counts, groups, own, periods))
    ]
    return max(found, key=lambda item: item[:3])[3] if found else None


def _crosses(periods: np.ndarray, groups: np.ndarray, leverages: Array) -> bool:
    """Tell whether the rows that matter have periods which many clusters have."""
    size, count = periods.max() + 1, groups.max() + 1
    if not 1 < size <= MOST_PERIODS or size * count > MOST_CELLS * len(groups):
        return False
    filled = np.bincount(groups * size + periods, minlength=size * count).reshape(count, size) > 0
    return bool(np.average(filled.mean(axis=0)[periods] >= COMMON, weights=leverages) > 0.5)


def _factors_in(columns: Array, groups: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the codes of each column's values; or of each run of indicators that do not overlap."""
    run = np.zeros(len(groups), np.int64)
    for column in columns.T:
        if pd.unique(column[: 2 * MOST_PERIODS]).size > MOST_PERIODS:
            continue
        codes, values = pd.factorize(column)
        if values.size != 2:
            yield codes
        elif np.mean(np.bincount(groups, on := column == values.max()) > 0) >= COMMON:
            if run[on].any():
                yield run
                run = np.zeros_like(run)
            run[on] = run.max() + 1
    yield run


def _excess(
    errors: Array, counts: Array, groups: np.ndarray, own: float, periods: np.ndarray
) -> PeriodErrors | None:
    shape = groups.max() + 1, periods.max() + 1
    sizes, totals = (
        np.bincount(groups * shape[1] + periods, x, np.prod(shape)).reshape(shape)
        for x in (counts, counts * errors)
    )
    present = 1.0 * (sizes > 0)
    inverse = np.divide(1, sizes, out=np.zeros(shape), where=sizes > 0)
    means = totals * inverse
    means -= present * (means.sum(axis=1) / present.sum(axis=1))[:, None]
    pairs = np.maximum(present.T @ present - 1, 1)  # Fitting the periods' effects costs one.
    seen = means.T @ means / pairs
    variances = np.maximum(np.square(means).T @ np.square(means) / pairs - seen**2, 0) / pairs
    # A cluster's mean is the shared error's business, and a fixed effect leaves none of it.
    centring = np.eye(shape[1]) - 1 / shape[1]
    plain = np.diag(own * inverse.sum(axis=0) / present.sum(axis=0).clip(min=1))
    known = pairs >= max(COMMON**2 * shape[0], FEWEST_PAIRS)
    excess, variances = centring @ (known * (seen - plain)) @ centring, known * variances
    chance = 2 * np.linalg.norm(variances) + 1e-300
    evidence = float((np.square(excess).sum() - variances.sum()) / chance)
    if evidence <= DOUBTFUL:
        return None
    values, axes = np.linalg.eigh(excess * min((evidence - DOUBTFUL) / (CLEAR - DOUBTFUL), 1))
    kept = values > 1e-6 * np.abs(values).max()
    return PeriodErrors(periods, (axes[:, kept] * np.sqrt(values[kept])).T, evidence)
