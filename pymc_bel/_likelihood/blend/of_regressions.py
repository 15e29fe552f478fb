"""What the blend needs of the built-in moments, whose residuals can pool their variance."""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Self

import numpy as np

from pymc_bel._likelihood.blend.residual_variance import regression_blend
from pymc_bel._likelihood.blend.shares import Blend, Pieces, Variances, blend
from pymc_bel._likelihood.blend.weighted_variance import (
    as_counts,
    design_variances,
    restated_blend,
    survey_blend,
)
from pymc_bel._moments.adaptive import as_one_residual
from pymc_bel._moments.compiled import Compiled
from pymc_bel._moments.expansion import Expanded, offset_of
from pymc_bel._moments.families import gaussian
from pymc_bel._moments.families.record import Family
from pymc_bel._moments.kernel import Data
from pymc_bel._moments.regression import Regression
from pymc_bel._solver.rows import write_out
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import over, stacked, triangle
from pymc_bel._utils.parts import Parts, Whole, only

WORST_CONDITION = 300.0  # Of the instruments, beyond which they are made orthonormal.


def _scaled(data: Data, shares: Array) -> Data:
    """Scale each unit's residuals by its share, and count it inversely as often."""
    mixing = np.zeros((3, data.counts.size))
    mixing[0] = shares[data.groups] if data.groups.size else shares
    if data.groups.size:
        return data._replace(mixing=mixing, group_counts=1 / shares)
    return data._replace(mixing=mixing, counts=data.counts / shares)


def _blended(
    pair: tuple[Expanded, Array], family: Family, curved: float, root: Array | None
) -> Compiled:
    """The matrices are copied only if they are to be made orthonormal, by ``root``."""
    (data, _, expansion), shares = pair
    data = _scaled(data, shares)
    shares, mixing = data.mixing[0].copy(), data.mixing
    if not family.least_squares:
        eta = expansion.theta @ data.regressors + offset_of(data)
        mixing[0] *= curved
        mixing[1] = (1 - curved) * shares * (expansion.residuals + expansion.slopes * eta)
        mixing[2] = (curved - 1) * shares * expansion.slopes
        data = data if curved else data._replace(family=gaussian.CODE, smooth=True)
    if (adapted := data.adapted) is not None:
        scores = adapted._replace(levels=shares * adapted.levels, falls=shares * adapted.falls)
        data = data._replace(adapted=scores)
    if root is not None:
        data = data._replace(instruments=np.ascontiguousarray(over(data.instruments.T, root).T))
    return Compiled(data)


def _regrouped(rows: Expanded, groups: np.ndarray | None) -> Expanded:
    return rows._replace(data=Compiled(rows.data).regrouped(groups).data)


def _as_one_residual(rows: Expanded) -> Expanded:
    return Expanded(rows.data, *as_one_residual(rows.data, rows.expansion))


def _independent_root(rows: Expanded) -> Array:
    return triangle(rows.Z, rows.data.counts**2 * rows.expansion.variances)


@dataclass(frozen=True, eq=False)
class OfRegressions:
    """An `Expansions`, whose parts are `Expanded`."""

    theta: Array
    parts: Parts
    like: Regression
    tilt: Array | None = None  # That of `partial_out`.
    guarded: bool = True  # See `Likelihood`.

    @property
    def plain(self) -> Parts:
        """The parts' kernels, unblended."""
        return self.parts.map(attrgetter("data")).map(Compiled)

    @property
    def _adapted(self) -> bool:
        return self.like.adaptive and self.like.data.adapted is not None

    def blend(self, groups: np.ndarray | None) -> Blend:
        parts, family, units = self.parts.map(_regrouped, groups), self.like.record, self.like.units
        family = family if self.guarded else replace(family, heavy_tails=False)
        if units.strata is not None:
            return survey_blend(only(parts), family, units.strata)
        clustered = units.crossed or len(units.groupings) < 2
        labels = units.labels if clustered and self.guarded else None
        if units.trials:  # What is pooled varies at least as a binomial count does.
            return restated_blend(parts, as_counts, family, 1.0, labels)
        if self._adapted:
            return restated_blend(parts, _as_one_residual, family)
        return regression_blend(parts, family, labels=labels)

    def kernels(self, found: Blend, groups: np.ndarray | None) -> tuple[Parts, Array]:
        root, family = found.root, self.like.record
        scored = self.tilt is not None or self._adapted
        if scored or np.linalg.cond(root / np.linalg.norm(root, axis=0)) <= WORST_CONDITION:
            return found.parts.map(_blended, family, found.curved, None), root
        return found.parts.map(_blended, family, found.curved, root), np.eye(len(root))

    def independent_scatter(self) -> Array:
        R = self.parts.reduce(stacked, _independent_root)
        return R.T @ R


@dataclass(frozen=True, eq=False)
class OfMeans:
    """An `Expansions` of ``x_i - theta``. No unit decides a mean alone, so nothing is pooled."""

    theta: Array
    like: Regression

    @classmethod
    def of(cls, moments: Regression) -> Self:
        return cls(np.average(moments.X, axis=0, weights=moments.units.weights), moments)

    def blend(self, groups: np.ndarray | None) -> Blend:
        kernel = self.like.kernel(groups)
        data, rows = kernel.data, kernel.rows(self.theta)
        h = np.bincount(data.groups, data.counts) if data.groups.size else np.ones(data.units)
        totals, h = write_out(rows).T, h / data.counts.sum()
        if (strata := self.like.units.strata) is not None:
            return blend(Whole(design_variances(data, totals, strata)._replace(floor=h)), np.inf)
        variances = Variances(data, [Pieces(totals, (1 + h) / (1 - h), None)], rows.counts, h)
        return blend(Whole(variances), rows.counts.sum() - 1)

    def kernels(self, found: Blend, groups: np.ndarray | None) -> tuple[Parts, Array]:
        data = _scaled(*only(found.parts))
        scaled = data.instruments * data.mixing[0]
        return Whole(Compiled(data._replace(regressors=scaled, instruments=scaled))), found.root

    def independent_scatter(self) -> Array:
        R = triangle(self.like.X - self.theta, self.like.data.counts**2)
        return R.T @ R
