"""What the blend needs of moments that are known by their values alone.

Their tangent gives every row the mean slope. The rows' own slopes may differ in sign, as those of
a curve or of instruments do, and the log ratio would then level off far from the estimate.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import linalg

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.blend.jacobian_variance import Frame, jacobian_variances
from pymc_bel._likelihood.blend.shares import Blend, blend
from pymc_bel._likelihood.blend.weighted_variance import design_variances
from pymc_bel._likelihood.expansions import summing_of
from pymc_bel._likelihood.search.continuous_updating import slopes_at
from pymc_bel._likelihood.search.newton import scatter_of
from pymc_bel._moments.function import Function
from pymc_bel._moments.summed import Summed
from pymc_bel._solver.blended import empirical_share
from pymc_bel._solver.rows import plain_rows, total
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import whitener_of
from pymc_bel._utils.parts import Parts, Whole, add

PAIRS = 30  # Of opposite points for each parameter, over which the trend of steps is measured.


def _smoothed_jacobian(moments: Function, theta: Array, axes: Array) -> Array:
    """Return the Jacobian of the sum of step functions, smoothed by a normal (Brown and Wang 2005).

    Its width in each row falls as the fifth root of n, as a kernel density's does.
    """
    kernel, size = moments.kernel(), theta.size
    width = max(moments.units.size(moments.shape.rows) ** 0.3 / np.sqrt(size), 1.0) / 2
    moves = width * np.random.default_rng(0).standard_normal((PAIRS * (size + 2), size)) @ axes
    changes = [total(kernel.rows(theta + x)) - total(kernel.rows(theta - x)) for x in moves]
    return np.linalg.solve(axes, linalg.lstsq(2 * moves @ np.linalg.inv(axes), changes)[0]).T


def _rows_scatter(moments: Function, theta: Array, power: int) -> Array:
    G, weights = moments.evaluate(theta), moments.units.weights
    counts = np.ones(len(G)) if weights is None else weights**power
    return scatter_of(plain_rows(np.array(G.T, order="C"), counts))


def _in_proportion(rows: Array, slopes: Array, centre: Array, theta: Array) -> Array:
    return rows * (1 + rows @ (slopes @ (theta - centre)))[:, None]


def _without_steps(moments: Function, theta: Array, jacobian: Array) -> Function:
    """Give each row the share of the Jacobian that it has of the scatter, as a score's would."""
    W = whitener_of(_rows_scatter(moments, theta, 1))
    rows = np.array(moments.evaluate(theta))
    return replace(moments, evaluate=partial(_in_proportion, rows, W.T @ W @ jacobian, theta))


def _sums(moments: Function, theta: Array) -> tuple[Array, float]:
    kernel = moments.kernel()
    return kernel.jacobian(theta), float(kernel.counts @ kernel.sizes)


def _with_kernel(moments: Function, groups: np.ndarray | None) -> tuple[Function, Summed]:
    return moments, moments.kernel(groups)


def _scatter(pair: tuple[Function, Summed], theta: Array) -> tuple[Array]:
    return (scatter_of(pair[1].rows(theta)),)


def _blended(pair: tuple[Function, Array], groups: np.ndarray | None, *line: Any) -> Summed:
    return pair[0].kernel(groups).mixed(*line, pair[1])  # type: ignore[call-arg]


@dataclass(frozen=True, eq=False)
class OfFunctions:
    """An `Expansions`."""

    theta: Array
    parts: Parts
    like: Function
    jacobian: Array  # Of the summed moments.
    weight: float  # Of all rows.
    mixing: Array | None = None  # See `Slopes`.

    @classmethod
    def of(cls, parts: Parts, like: Function, normal: Approximation) -> Self:
        jacobian, weight = parts.reduce(add, _sums, normal.mean)
        if not like.smooth:
            jacobian = _smoothed_jacobian(like, normal.mean, normal.axes)
        if not like.updating:
            return cls(normal.mean, parts, like, jacobian, weight)
        found = slopes_at(summing_of(parts.map(Function.kernel)), normal.mean)
        return cls(normal.mean, parts, like, found.jacobian, weight, found.mixing)

    def blend(self, groups: np.ndarray | None) -> Blend:
        like, units, theta = self.like, self.like.units, self.theta
        pairs = self.parts.map(_with_kernel, groups)
        if not like.smooth:
            pairs = Whole((like, _without_steps(like, theta, self.jacobian).kernel(groups)))
        W = whitener_of(pairs.reduce(add, _scatter, theta)[0])
        A, R = np.linalg.qr(W @ self.jacobian)
        axes = np.linalg.inv(R).T
        mixing = None if self.mixing is None else np.tensordot(axes, self.mixing, 1)
        if units.strata is not None:
            totals = like.kernel().rows(theta).columns.T
            found = blend(Whole(design_variances(like, totals, units.strata)), np.inf)
        else:
            variances, size = jacobian_variances(pairs, Frame(theta, axes, W, A, mixing))
            found = blend(variances, size - (1 if units.groupings else theta.size))
        if mixing is None:
            return found
        # The normal part's scatter is fixed, so columns that soon change theirs keep the tangent.
        change = np.linalg.norm(W @ mixing @ np.linalg.pinv(W), 2, axis=(1, 2)).max()
        return found._replace(least=min(found.least, float(empirical_share(np.square(change)))))

    def kernels(self, found: Blend, groups: np.ndarray | None) -> tuple[Parts, Array]:
        line = self.theta, self.jacobian / self.weight, found.curved
        return found.parts.map(_blended, groups, *line), found.root

    def independent_scatter(self) -> Array:
        return self.parts.reduce(np.add, _rows_scatter, self.theta, 2)
