"""The variance of rows whose weights scale them and do not repeat them: trials, and a survey's."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pymc_bel._likelihood.blend.residual_variance import pooled_parts, regression_blend
from pymc_bel._likelihood.blend.shares import Blend, Pieces, Variances, blend, join_pieces
from pymc_bel._moments.expansion import Expanded
from pymc_bel._moments.families.record import Family
from pymc_bel._units.survey import Strata
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import over, sum_by
from pymc_bel._utils.parts import Parts, Whole, only


def _scaled(rows: Expanded) -> Expanded:
    """Read the counts as factors on the residuals of rows that occur once."""
    data, Z, expansion = rows
    factors = data.counts
    expansion = expansion._replace(
        residuals=factors * expansion.residuals, slopes=factors * expansion.slopes
    )
    if data.units == factors.size and (data.groups == np.arange(factors.size)).all():
        data = data._replace(groups=data.groups[:0], group_counts=factors[:0])
    return Expanded(data._replace(counts=np.ones(factors.size)), Z, expansion)


class _Restated(Expanded):
    stated: Expanded


def _restated(rows: Expanded, restate: Callable[[Expanded], Expanded]) -> _Restated:
    found = _Restated(*restate(rows))
    found.stated = rows
    return found


def _as_stated(pair: tuple[_Restated, Array]) -> tuple[Expanded, Array]:
    return pair[0].stated, pair[1]


def restated_blend(
    parts: Parts, restate: Callable[[Expanded], Expanded], family: Family, *settings: Any
) -> Blend:
    """Blend parts by the variances of other rows, whose moments vary as theirs do."""
    found = regression_blend(parts.map(_restated, restate), family, *settings)
    return found._replace(parts=found.parts.map(_as_stated))


def as_counts(rows: Expanded) -> Expanded:
    """Restate fractions as counts of successes."""
    data, Z, expansion = _scaled(rows)
    variances = rows.data.counts * expansion.variances
    return Expanded(data, Z, expansion._replace(variances=variances, slack=None))


def design_variances(rows: object, totals: Array, strata: Strata) -> Variances:
    """Take a survey's variance as it stands, given the primary units' moments."""
    ones = np.ones(len(totals))
    return Variances(rows, [Pieces(strata.deviations(totals), ones, None)], 1.0, 0 * ones)


def _decided(basis: Array, groups: np.ndarray) -> Iterator[tuple[int, np.ndarray, Array, Array]]:
    """Yield groups with their rows, their axes, and their share in the fit along each axis."""
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    firsts = np.cumsum(sizes) - sizes
    # No share exceeds the sum of its group's leverages, and small ones count for nothing.
    large = np.bincount(groups, np.square(basis).sum(axis=1)) > 0.25
    for group in np.flatnonzero(large & (sizes > 1)):
        rows = order[firsts[group] : firsts[group] + sizes[group]]
        axes, roots, _ = np.linalg.svd(basis[rows], full_matrices=False)
        yield int(group), rows, axes, np.minimum(roots**2, 1.0)


def survey_blend(rows: Expanded, family: Family, strata: Strata) -> Blend:
    """Take the design's variance as it stands, with no allowance for few primary units.

    It is zero in a direction that one row or one unit decides, so there a pooled one steps in. The
    powers keep that out of all other directions.
    """
    groups, squares = rows.data.groups, rows.data.counts**2
    data, Z, expansion = _scaled(rows)
    slack = None if expansion.slack is None else squares * expansion.slack
    expansion = expansion._replace(variances=squares * expansion.variances, slack=slack)
    parts, R, _, _ = pooled_parts(Whole(Expanded(data, Z, expansion)), family)
    part, units = only(parts), np.arange(strata.codes.size)
    pieces = [
        (
            strata.deviations(sum_by(groups, expansion.residuals[:, None] * Z)),
            np.ones(units.size),
            units,
        ),
        (Z, part.doubt**2 * part.pooled, groups),
    ]
    floor = np.zeros(units.size)
    np.maximum.at(floor, groups, part.doubt)
    roots = np.sqrt(expansion.slopes)[:, None]
    for group, own, axes, shares in _decided(roots * over(Z, R), groups):
        variances = (part.pooled[own] / expansion.slopes[own]) @ axes**2
        along = axes.T @ (roots[own] * Z[own])
        pieces.append((along, shares**8 * variances, np.full(shares.size, group)))
        floor[group] = max(floor[group], shares[0])
    return blend(Whole(Variances(rows, join_pieces(pieces), 1.0, floor)), np.inf)
