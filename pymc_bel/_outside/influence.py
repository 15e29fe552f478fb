"""A regression's estimate, and what each row adds to its error."""

from collections.abc import Mapping
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_bel._likelihood.blend.residual_variance import design_root, pooled_parts
from pymc_bel._likelihood.expansions import expand_regression
from pymc_bel._moments.expansion import WEAKEST_RIDGE, Expanded, Shrinking, expanded_at, locate
from pymc_bel._moments.families.record import Family
from pymc_bel._moments.regression import Regression
from pymc_bel._moments.separation import overlaps
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import leverages, over, stacked, sum_by
from pymc_bel._utils.parts import Parts, Whole, only

MOST_LEVERAGE = 0.99  # A lone row has one, and no residual to restore.


def _inverse(R: Array) -> Array:
    root = over(np.eye(len(R)), R)
    return root @ root.T


class Influence(NamedTuple):
    """Of a regression in memory. A row of weight one adds ``bread @ loads[i] * errors[i]``."""

    estimate: Array
    bread: Array
    loads: Array
    errors: Array  # In standard deviations, with what their leverage took restored.
    doubts: (
        Array  # The share of each row's variance that is taken from the others, as in the blend.
    )
    dispersion: float

    @classmethod
    def of(cls, rows: Expanded, family: Family) -> Self:
        parts, R, dispersion, _ = pooled_parts(Whole(rows), family)
        part, bread, (data, Z, expansion) = only(parts), _inverse(R), rows
        estimate = expansion.theta + bread @ (data.counts * expansion.residuals @ Z)
        errors = np.sign(expansion.residuals) * np.sqrt(part.own / part.pooled)
        loads = Z * np.sqrt(part.pooled)[:, None]
        return cls(estimate, bread, loads, errors, part.doubt, dispersion)

    @classmethod
    def fitted(cls, moments: Regression) -> Self:
        """Separated coefficients are kept finite by the weakest of the blend's ridges."""
        family, shrinking = moments.record, None
        if family.bounded and not overlaps(moments.X, moments.data.y, family):
            shrinking = Shrinking(np.ptp(moments.X, axis=0) > 0, WEAKEST_RIDGE)
        return cls.of(only(expand_regression(Whole(moments), moments, shrinking).parts), family)


def weights_of(units: Units, rows: int) -> Array:
    return np.ones(rows) if units.weights is None else units.weights


def unit_totals(scores: Array, units: Units) -> tuple[Array, Array]:
    """Return rows whose scatter is the variance of the scores' weighted sum, and their counts."""
    weights = weights_of(units, len(scores))
    if units.groups is None:
        return scores, weights
    totals = sum_by(units.groups, weights[:, None] * scores)
    return totals if units.strata is None else units.strata.deviations(totals), np.ones(len(totals))


class OtherRows(NamedTuple):
    """One part of the rows that a smaller model is fitted to a second time."""

    moments: Regression
    apart: np.ndarray  # Whether each is outside the sample.
    repeats: Array  # The part of its weight that counts copies of it.
    clusters: Any  # Their labels, or None.


class OtherFit(NamedTuple):
    """The estimate from `OtherRows`. Its error is that of the rows outside the sample alone."""

    estimate: Array
    bread: Array
    covariance: Array  # But for the clusters that are ``shared`` with the sample.
    shared: Array  # What each of the sample's clusters adds through those rows.
    rows: int

    @classmethod
    def of(cls, parts: Parts, family: Family, dispersion: float, clusters: pd.Index | None) -> Self:
        """``dispersion`` and the labels of the ``clusters`` are the sample's."""
        if family.smooth:
            theta = locate(parts.map(attrgetter("moments.data")), family, None)[0]
            pairs = parts.map(_expanded, theta)
        else:
            moments = only(parts).moments
            found = expand_regression(Whole(moments), moments, None)
            theta, pairs = found.theta, Whole((only(found.parts), only(parts)))
        R = pairs.reduce(stacked, _root)
        if (np.abs(np.diag(R)) <= 1e-10 * np.linalg.norm(R, axis=0)).any():
            raise ValueError(
                "The other rows do not determine every coefficient: they lack a level that the "
                "sample has, or some column is constant there. Leave that term out."
            )
        sums, bread = pairs.reduce(_merge, _sums, R, dispersion), _inverse(R)
        totals, scatter = sums["totals"], sums["scatter"]
        clusters = totals.index[:0] if clusters is None else clusters
        others = totals[~totals.index.isin(clusters)].to_numpy(float)
        covariance = bread @ (scatter + others.T @ others) @ bread
        shared = totals.reindex(clusters, fill_value=0.0).to_numpy(float) @ bread
        return cls(theta, bread, covariance, shared, int(sums["rows"]))


def _expanded(part: OtherRows, theta: Array) -> tuple[Expanded, OtherRows]:
    return expanded_at(part.moments.data, theta), part


def _root(pair: tuple[Expanded, OtherRows]) -> Array:
    return design_root(pair[0])


def _sums(pair: tuple[Expanded, OtherRows], R: Array, dispersion: float) -> dict[str, Any]:
    """Sum the scatter of the moments; with clusters, their totals and the pooled part alone."""
    (data, Z, expansion), (_, apart, repeats, clusters) = pair
    scales = apart * data.counts / repeats
    h = np.minimum(scales * expansion.slopes * leverages(Z, R), MOST_LEVERAGE)
    errors, variances = expansion.residuals / np.sqrt(1 - h), h * dispersion * expansion.variances
    totals = pd.DataFrame(Z[:0])
    if clusters is None:
        variances = variances + errors**2
    else:
        totals = pd.DataFrame(Z * (repeats * scales * errors)[:, None])
        totals = totals.groupby(np.asarray(clusters), sort=False).sum()
    scatter = Z.T * (repeats * scales**2 * variances) @ Z
    return {"scatter": scatter, "totals": totals, "rows": apart.sum()}


def _merge(left: Mapping[str, Any], right: Mapping[str, Any]) -> dict[str, Any]:
    sums = {name: left[name] + right[name] for name in ("scatter", "rows")}
    return {**sums, "totals": left["totals"].add(right["totals"], fill_value=0.0)}
