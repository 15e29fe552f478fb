"""The estimate of any moments, and their expansion about it, over all parts."""

from operator import attrgetter
from typing import Protocol

import numpy as np

from pymc_bel._likelihood.approximation import Approximation, Moments, approximate
from pymc_bel._likelihood.blend.of_regressions import OfRegressions
from pymc_bel._likelihood.blend.shares import Blend
from pymc_bel._likelihood.search.newton import Summing, newton
from pymc_bel._moments.error_density import quantile_expansion
from pymc_bel._moments.expansion import (
    Expanded,
    Shrinking,
    expanded_at,
    first_guess,
    linear_fit,
    locate,
)
from pymc_bel._moments.families.record import Family
from pymc_bel._moments.regression import Regression
from pymc_bel._moments.separation import check_overlap
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.parts import Parts, Whole, add


class Expansions(Protocol):
    """All that the blend asks of a kind of moments. ``groups`` replace the units, if given."""

    @property
    def theta(self) -> Array:
        """The point of expansion."""

    def blend(self, groups: np.ndarray | None) -> Blend: ...

    def kernels(self, found: Blend, groups: np.ndarray | None) -> tuple[Parts, Array]:
        """Return the parts' blended kernels, and the root of the normal part in their terms."""

    def independent_scatter(self) -> Array:
        """Return the scatter that the moments would have if all rows were independent."""


def summing_of(kernels: Parts) -> Summing:
    return lambda function, *small: kernels.reduce(add, function, *small)


def estimate(
    rows: Moments | None, summing: Summing | None, start: Array, unidentified: str
) -> Approximation:
    """Try Newton's method on sums, and then secants of the rows, as far as each is at hand."""
    found = None if summing is None else newton(summing, start)
    if found is None and rows is not None and (found := approximate(rows, start)) is None:
        raise ValueError("The moments overflow. Rescale the data, and log any offset.")
    if found is None or not found.identified:
        raise ValueError(unidentified)
    return found


def start_of(parts: Parts, like: Regression) -> Array:
    """Return where the search for a regression's estimate begins, if there is one to be found."""
    data, family = parts.map(attrgetter("data")), like.record
    start = first_guess(data.part, family) if isinstance(data, Whole) else None
    check_overlap(data, family, np.ones(like.shape.parameters, bool))
    return locate(data, family, None)[0] if start is None else start


def _solved(parts: Parts, like: Regression) -> Array:
    """Return the estimate of a curved residual with instruments."""
    kernels, start = parts.map(Regression.kernel), start_of(parts, like)
    if isinstance(kernels, Whole):
        return estimate(
            lambda t: [kernels.part.rows(t)], None, start, like.record.unidentified
        ).mean
    return estimate(None, summing_of(kernels), start, like.record.unidentified).mean


def _of_quantiles(moments: Regression, family: Family) -> Expanded:
    (X, y), data = (moments.X, moments.net_response), moments.data
    if instrumented := moments.instruments is not None:
        theta = _solved(Whole(moments), moments)
    else:  # The start is rough. From least squares, it does not depend on the origin.
        theta = linear_fit(Whole(data), family)
        theta = theta + family.start(X, y - X @ theta, data.counts, data.quantile)
    found = quantile_expansion(X, y, data.counts, data.quantile, theta, instrumented=instrumented)
    return Expanded(data, data.instruments.T, found)


def expand_regression(parts: Parts, like: Regression, shrinking: Shrinking | None) -> OfRegressions:
    data, family, (_, constraints, size) = parts.map(attrgetter("data")), like.record, like.shape
    if not family.smooth:
        rows = _of_quantiles(like, family)
        return OfRegressions(rows.expansion.theta, Whole(rows), like)
    if like.instruments is None:
        check_overlap(
            data, family, np.ones(size, bool) if shrinking is None else ~shrinking.columns
        )
        return OfRegressions(*locate(data, family, shrinking), like)
    linear = family.least_squares
    theta = linear_fit(data, family, size=constraints) if linear else _solved(parts, like)
    return OfRegressions(theta, data.map(expanded_at, theta), like)
