"""What the blend needs of moments that are known by their values alone."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.blend.jacobian_variance import Frame, jacobian_variances
from pymc_bel._likelihood.blend.shares import Blend, blend
from pymc_bel._likelihood.blend.weighted_variance import design_variances
from pymc_bel._likelihood.newton import moment_sums, scatter_of
from pymc_bel._moments.function import Function
from pymc_bel._moments.summed import Summed
from pymc_bel._moments.tangents import MOST_STORED, Differenced, Proportional, Stored, Tangent
from pymc_bel._solver.rows import plain_rows, total
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import whitener_of
from pymc_bel._utils.parts import Parts, Whole, add, only

PAIRS = 30  # Of opposite points for each parameter, over which the trend of steps is measured.


class _Expanded(NamedTuple):
    moments: Function
    tangent: Tangent


def _trend(moments: Function, theta: Array, axes: Array) -> Array:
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


def _expanded(moments: Function, theta: Array, axes: Array, stored: bool) -> _Expanded:
    tangent: Tangent = Differenced(theta)
    if not moments.smooth:
        W = whitener_of(_rows_scatter(moments, theta, 1))
        trend = W.T @ W @ _trend(moments, theta, axes)
        tangent = Proportional(theta, np.array(moments.evaluate(theta)), trend)
    elif stored:
        tangent = Stored.of(moments.evaluate, theta, axes)
    return _Expanded(moments, tangent)


def _with_tangent(part: _Expanded, groups: np.ndarray | None) -> tuple[_Expanded, Summed]:
    return part, part.moments.kernel(groups).mixed(part.tangent, 0.0)


def _tangent_sums(pair: tuple[_Expanded, Summed], theta: Array) -> tuple:
    return moment_sums(pair[1], theta)


def _blended(pair: tuple[_Expanded, Array], groups: np.ndarray | None, curved: float) -> Summed:
    (moments, tangent), shares = pair
    return moments.kernel(groups).mixed(tangent, curved, shares)


def _independent(part: _Expanded) -> tuple[Array]:
    return (_rows_scatter(part.moments, part.tangent.centre, 2),)


@dataclass(frozen=True, eq=False)
class OfFunctions:
    """An `Expansions`."""

    theta: Array
    parts: Parts
    like: Function

    @classmethod
    def of(cls, parts: Parts, like: Function, normal: Approximation) -> Self:
        stored = isinstance(parts, Whole) and np.prod(like.shape) <= MOST_STORED
        return cls(normal.mean, parts.map(_expanded, normal.mean, normal.axes, stored), like)

    def blend(self, groups: np.ndarray | None) -> Blend:
        units, theta = self.like.units, self.theta
        if units.strata is not None:
            totals = self.like.kernel().rows(theta).columns.T
            return blend(Whole(design_variances(only(self.parts), totals, units.strata)), np.inf)
        pairs = self.parts.map(_with_tangent, groups)
        _, scatter, jacobian = pairs.reduce(add, _tangent_sums, theta)
        W = whitener_of(scatter)
        A, R = np.linalg.qr(W @ jacobian)
        variances, size = jacobian_variances(pairs, Frame(theta, np.linalg.inv(R).T, W, A))
        return blend(variances, size - (1 if units.groupings else theta.size))

    def kernels(self, found: Blend, groups: np.ndarray | None) -> tuple[Parts, Array]:
        return found.parts.map(_blended, groups, found.curved), found.root

    def independent_scatter(self) -> Array:
        return self.parts.reduce(add, _independent)[0]
