"""What the blend needs of a likelihood's scores, whose variance the family itself can suggest.

This is `residual_variance` for several residuals at once. With H a unit's leverage, its scores are
restored by ``(1 - H)^(-1/2)``, and H squared is added. As far as one of a row's outcomes would move
the fit, the row's expected information stands in for its own square.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pymc_bel._likelihood.blend.of_regressions import OfMeans
from pymc_bel._likelihood.blend.shares import Blend, Pieces, Variances, blend
from pymc_bel._likelihood.blend.weighted_variance import design_variances
from pymc_bel._moments.compiled import Compiled
from pymc_bel._moments.expansion import Shrinking
from pymc_bel._moments.outcomes.estimate import locate
from pymc_bel._moments.outcomes.model import Information
from pymc_bel._moments.outcomes.scores import Scores
from pymc_bel._moments.regression import Regression
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import whitener_of
from pymc_bel._utils.parts import Parts, Whole, only

NOTABLE = 0.01  # The leverage from which a unit's scores are restored.
MOST_RESTORED = 0.9  # Beyond this leverage little is left of them, and H squared speaks instead.
# If no outcome's log odds or log hazard has a larger standard error, the scores are straight to a
# twentieth of a standard error, and their tangent is far quicker to sample.
STRAIGHT = 0.1


def _laid_out(roots: list[Array], owners: np.ndarray, rows: int | None) -> list[Pieces]:
    """Make pieces of some units' roots. If ``rows`` are repeated, each piece has one for each."""
    if rows is None:
        sizes = list(map(len, roots))
        return [Pieces(np.vstack(roots), np.ones(sum(sizes)), np.repeat(owners, sizes))]
    every = np.zeros((len(roots[0]), rows, roots[0].shape[1]))
    every[:, owners] = np.stack(roots, axis=1)
    return [Pieces(vectors, np.ones(rows), None) for vectors in every]


@dataclass(frozen=True, eq=False)
class OfScores:
    """An `Expansions`."""

    theta: Array
    like: Scores
    rows: Array
    information: Information

    @classmethod
    def of(cls, moments: Scores, shrinking: Shrinking | None) -> Self:
        own, model = locate(moments.model, shrinking)
        theta = np.linalg.solve(moments.basis.toarray(), own)
        return cls(theta, moments, model.rows(own), model.information(own))

    @cached_property
    def _whitener(self) -> Array:
        return whitener_of(self.information.total(self.like.model.weights))

    @cached_property
    def _reaches(self) -> Array:
        """The squared standard errors by which each outcome of each row would move the fit."""
        return np.array([np.square(V @ self._whitener.T).sum(1) for V in self.information.vectors])

    def _units(self, groups: np.ndarray | None) -> tuple[np.ndarray, Array, Array]:
        """Return each row's unit, its weight there, and how often each unit counts."""
        units = self.like.units if groups is None else self.like.units.regrouped(groups)
        weights = self.like.model.weights
        if units.groups is None:
            return np.arange(weights.size), np.ones(weights.size), weights
        return units.groups, weights, np.ones(units.number(weights.size))

    def blend(self, groups: np.ndarray | None) -> Blend:
        (vectors, expected), W, units = self.information, self._whitener, self.like.units
        owners, weights, counts = self._units(groups)
        leverages = weights * (expected * self._reaches).sum(axis=0)
        h = np.minimum(leverages, 1.0)
        # Where an outcome is rare, rows tell of the variance only as often as it happens.
        doubt = np.clip(self._reaches.max(axis=0) / 4, h, 1.0)
        entries = weights * np.sqrt(1 - doubt + h), (owners, np.arange(h.size))
        matrix = sparse.csr_array(entries)
        own, floor = matrix @ self.rows, np.zeros(counts.size)
        np.maximum.at(floor, owners, doubt)
        notable = np.flatnonzero(np.bincount(owners, leverages) > NOTABLE)
        back, squares, restored = np.linalg.pinv(W).T, [], own.copy()
        for unit in notable:
            rows = matrix.indices[matrix.indptr[unit] : matrix.indptr[unit + 1]]
            roots = np.sqrt(weights[rows] * expected[:, rows])[..., None] * vectors[:, rows]
            _, values, axes = np.linalg.svd(np.vstack(roots) @ W.T, full_matrices=False)
            values, along = np.minimum(values**2, 1.0), axes @ (W @ own[unit])
            full = along / np.sqrt(1 - np.minimum(values, MOST_RESTORED))
            restored[unit] += (full - along) @ axes @ back
            squares.append((values[:, None] * axes @ back, values @ full**2 / (values @ values)))
        # Clusters, and rows that do not follow the family's law, vary more than it says.
        excess = max(counts @ np.square(restored @ W.T).sum(axis=1) / len(W), 1.0)
        borrowed = doubt if units.strata is not None else doubt - h
        pieces = [
            Pieces(V, excess * weights * borrowed * each, owners)
            for V, each in zip(vectors, expected, strict=True)
        ]
        if units.strata is not None:  # A survey makes no allowance for few units.
            found = design_variances(None, own, units.strata)
            pieces = [*found.pieces, *pieces]
            return blend(Whole(found._replace(pieces=pieces, floor=floor)), np.inf)
        pieces.append(Pieces(restored, np.ones(counts.size), None))
        if squares:
            roots = [root * np.sqrt(max(factor, excess)) for root, factor in squares]
            pieces += _laid_out(roots, notable, counts.size if units.counts is not None else None)
        freedom = counts.sum() - (1 if units.groupings else self.theta.size)
        repeats = 1.0 if units.counts is None else counts
        return blend(Whole(Variances(None, pieces, repeats, floor)), freedom)

    def kernels(self, found: Blend, groups: np.ndarray | None) -> tuple[Parts, Array]:
        (vectors, expected), shares = self.information, only(found.parts)[1]
        basis, every = self.like.basis.toarray(), self.like.model.weights
        slope = self.information.total(every / every.sum()) @ basis
        if self._reaches.max() < STRAIGHT**2:  # The parameters are the mean of the rows' influence.
            inverse = np.linalg.inv(slope).T
            means = Regression(
                self.theta + self.rows @ inverse, None, "mean", units=self.like.units
            )
            parts, root = Whole((means.kernel(groups).data, shares)), found.root @ inverse
            return OfMeans.of(means).kernels(found._replace(parts=parts, root=root), groups)
        if found.curved:
            kernel = self.like.kernel(groups).mixed(self.theta, -slope, found.curved, shares)
            return Whole(kernel), found.root
        # The tangent is a linear regression, in which each row and its outcomes form a group.
        owners, weights, counts = self._units(groups)
        falls = expected[..., None] * (vectors @ basis)
        size, copies = self.theta.size, len(vectors) + 1
        Z = np.stack([self.rows, *vectors], axis=1).reshape(-1, size)
        X = np.stack([0 * self.rows, *falls], axis=1).reshape(-1, size)
        y = X @ self.theta
        y[::copies] = 1.0
        units = Units((np.repeat(owners, copies),), np.repeat(weights * shares[owners], copies))
        data = Regression(X, y, instruments=Z, units=units).data
        return Whole(Compiled(data._replace(group_counts=counts / shares))), found.root

    def independent_scatter(self) -> Array:
        return self.information.total(self.like.model.weights**2)
