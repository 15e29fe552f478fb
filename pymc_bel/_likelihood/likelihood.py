"""The likelihood of any moments: all that a sampler, a rule, a profile or a comparison may ask.

Every kind is plain, tilted or adjusted EL of some `Kernel`. Blending, surveys, series and two-way
clusters only change that kernel's rows and counts, and add some rows that are constant.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import attrgetter, methodcaller
from typing import Any, NamedTuple, Self

import numpy as np

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.blend.design_effects import regularising_root, share_raised
from pymc_bel._likelihood.blend.of_functions import OfFunctions
from pymc_bel._likelihood.blend.of_regressions import OfMeans, OfRegressions
from pymc_bel._likelihood.blend.of_scores import OfScores
from pymc_bel._likelihood.blend.residual_variance import design_root, heaviness_of, residual_sizes
from pymc_bel._likelihood.blend.shares import Blend
from pymc_bel._likelihood.expansions import (
    Expansions,
    estimate,
    expand_regression,
    start_of,
    summing_of,
)
from pymc_bel._likelihood.move import Move, moved
from pymc_bel._likelihood.overidentification import Misfit, hansen_j, misfit_of
from pymc_bel._likelihood.search.continuous_updating import updated
from pymc_bel._likelihood.search.hull import NO_FEASIBLE_POINT, inside_hull
from pymc_bel._moments.compiled import Compiled
from pymc_bel._moments.expansion import Shrinking
from pymc_bel._moments.function import Function
from pymc_bel._moments.instruments import first_stage, instrumented_in, partial_out
from pymc_bel._moments.kernel import Data
from pymc_bel._moments.outcomes.scores import Scores
from pymc_bel._moments.protocol import Kernel, Moments
from pymc_bel._moments.regression import Regression
from pymc_bel._solver.adjusted import adjustment
from pymc_bel._solver.blended import normal_rows
from pymc_bel._solver.likelihoods import LikelihoodName
from pymc_bel._solver.rows import Rows, write_out
from pymc_bel._units.two_way import remainder_root, scatter, unless_unseen
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import stacked, triangle
from pymc_bel._utils.parts import Parts, Whole, add, first, gathered, only

MANY_ROWS, MANY_COLUMNS = 5_000, 40  # From either on, passes over the rows are worth saving.
UNDETERMINED = (
    "The moment conditions do not determine every parameter, or have no solution near the start. "
    "Look for parameters that only act together, and try another start."
)


class Extent(NamedTuple):
    like: Any  # Moments of the parts' kind. They have rows only if there is one part.
    rows: int
    units: int
    size: float  # The number of independent observations.

    @classmethod
    def of(cls, moments: Moments, whole: bool) -> "Extent":
        rows, units = moments.shape.rows, moments.units
        like = moments if whole else moments.emptied()
        return cls(like, rows, units.number(rows), units.size(rows))

    def merge(self, other: "Extent") -> "Extent":
        return Extent(self.like, *add(self[1:], other[1:]))


def _root_and_weight(data: Data) -> tuple[Array, float]:
    return triangle(data.regressors.T, data.counts), data.counts.sum()


def _merge_roots(left: tuple, right: tuple) -> tuple[Array, float]:
    return stacked(left[0], right[0]), left[1] + right[1]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Nothing is computed until it is asked for."""

    parts: Parts  # Of `Moments`.
    name: LikelihoodName = "el"
    power: float = 1.0
    shrinking: Shrinking | None = None  # What the blend needs to know of the prior.
    partialled: bool = False  # Whether controls are partialled out; see `_moments.instruments`.
    regularised: bool = False  # Whether few clusters' scatter is inverted; see `design_effects`.
    move: Move | None = None  # What outside information does, in the parameters as stated.
    guarded: bool = True  # Against heavy tails and few clusters. Fits of formats 1 to 3 were not.

    @classmethod
    def of(cls, moments: Moments, name: LikelihoodName = "el", **settings: Any) -> Self:
        return cls(Whole(moments), name, **settings)

    @cached_property
    def extent(self) -> Extent:
        return self.parts.reduce(Extent.merge, Extent.of, self.whole)

    @property
    def whole(self) -> bool:
        """Whether all rows are in one part, which is then `moments`."""
        return isinstance(self.parts, Whole)

    @property
    def large(self) -> bool:
        """Whether passes over the rows are worth saving."""
        many = self.moments.shape.parameters >= MANY_COLUMNS
        return many or self.extent.rows >= MANY_ROWS or not self.whole

    @property
    def moments(self) -> Any:
        return self.extent.like

    @property
    def regression(self) -> Regression | None:
        """The moments, if they are a built-in regression's."""
        moments = self.moments
        return moments if isinstance(moments, Regression) and moments.record.regression else None

    @property
    def size(self) -> float:
        return self.extent.size

    @property
    def blended(self) -> bool:
        return self.name == "blended"

    @property
    def adjustment(self) -> float:
        """The multiple of the rows' sum that counts as one more row."""
        return float(adjustment(self.size)) if self.name == "adjusted" else 0.0

    @property
    def levels_off(self) -> bool:
        """Whether it need not vanish far from the estimate, and so calls for a proper prior."""
        if self.regression is not None:
            return self.name == "adjusted" or self.regression.instruments is not None
        return self.name == "adjusted" or isinstance(self.moments, Function)

    @property
    def caution(self) -> float | None:
        """About how much blending overstates the scatter if errors are normal; None without it."""
        if not self.blended:
            return None
        pools = self.regression is not None or isinstance(self.moments, Function)
        return 1 + 1.5 * min(self.moments.shape.constraints / self.size, 1.0) * pools

    @property
    def data(self) -> Parts:
        """The parts of built-in moments, as compiled code reads them."""
        return self.parts.map(attrgetter("data"))

    @cached_property
    def design_root(self) -> Array:
        """The triangle of a regression's predictors, with each row weighted by its share."""
        R, weight = self.data.reduce(_merge_roots, _root_and_weight)
        return R / np.sqrt(weight)

    @cached_property
    def instrumented(self) -> np.ndarray:
        """Whether each parameter belongs to a predictor that is absent from the instruments."""
        _, constraints, size = self.moments.shape
        if self.regression is None or self.regression.instruments is None:
            return np.zeros(size, bool)
        return instrumented_in(self.data, constraints)

    @cached_property
    def strengths(self) -> Array:
        """Each parameter's first-stage F; NaN unless it is instrumented."""
        return first_stage(self.data, self.instrumented)

    @cached_property
    def fitted_root(self) -> Array:
        """The triangle of a regression's predictors, with rows weighted by count and slope."""
        assert isinstance(self.expansions, OfRegressions)
        return self.expansions.parts.reduce(stacked, design_root)

    @property
    def heaviness(self) -> float:
        """That of a linear model's residuals; one for other moments."""
        if self.regression is None or not self.regression.record.heavy_tails:
            return 1.0
        assert isinstance(self.expansions, OfRegressions)
        return heaviness_of(*self.expansions.parts.reduce(add, residual_sizes))

    def plain(self) -> Self:
        """Return the likelihood of the moments as they were stated, with nothing blended."""
        name = "el" if self.blended else self.name
        return type(self)(self.parts, name)

    @cached_property
    def expansions(self) -> Expansions:
        if isinstance(self.moments, Scores):
            return OfScores.of(self.moments, self.shrinking if self.blended else None)
        if isinstance(self.moments, Function):
            return OfFunctions.of(self.parts, self.moments, self._stated_normal)
        if self.regression is None:
            return OfMeans.of(self.moments)
        found = expand_regression(self.parts, self.regression, self.shrinking)
        found = replace(found, guarded=self.guarded)
        if not self.partialled:
            return found
        parts, tilt = partial_out(found.parts, self.instrumented)
        return replace(found, parts=parts, tilt=tilt)

    @cached_property
    def _stated_normal(self) -> Approximation:
        kernels = self.parts.map(methodcaller("kernel"))
        rows = (lambda theta: [only(kernels).rows(theta)]) if self.whole else None
        summing, start = summing_of(kernels), self.moments.start
        found = updated(summing, start) if self.moments.updating else None
        return found or self._estimate(rows, summing, start)

    @property
    def rough_estimate(self) -> Array:
        """Near enough to the estimate for the moments there to serve."""
        if isinstance(self.moments, Function) and not isinstance(self.moments, Scores):
            return self._stated_normal.mean
        if self.regression is not None and self.whole and not self.regression.X.any():
            return np.zeros(self.moments.shape.parameters)  # A comparison's null model.
        return self.expansions.theta

    @property
    def _groupings(self) -> list[np.ndarray | None]:
        return [None, *self.moments.units.groupings[1:]]

    def _unblended(self, groups: np.ndarray | None) -> Parts:
        if self.partialled:
            assert isinstance(self.expansions, OfRegressions)
            return self.expansions.plain.map(methodcaller("regrouped", groups))
        return self.parts.map(methodcaller("kernel", groups))

    def _totals(self, groups: np.ndarray | None) -> Array:
        """Return the moments of few units at the estimate."""
        rows = gathered(self._unblended(groups).map(methodcaller("rows", self.rough_estimate)))
        return np.hstack([write_out(each) for each in rows]).T

    def _further_roots(self, blends: Sequence[Blend] = ()) -> list[Array]:
        """Return what joins the normal part, beside the blend's own."""
        units, constraints, roots = self.moments.units, self.moments.shape.constraints, []
        freedom = units.degrees(self.size)
        if units.crossed:
            ways = [scatter(self._totals(groups)) for groups in self._groupings]
            for k, each in enumerate(blends):
                ways[k] = unless_unseen(ways[k], each.whole.T @ each.whole)
            roots.append(remainder_root(ways[0], ways[1], scatter(self._totals(units.cells))))
        few = units.groupings and share_raised(constraints, freedom)
        if self.blended and self.regularised and few:
            totals = np.vstack([self._totals(groups) for groups in self._groupings])
            totals = totals if units.strata is None else units.strata.deviations(totals)
            totals = (totals - totals.mean(axis=0)) / np.sqrt(len(self._groupings))
            roots.append(regularising_root(totals, self.expansions.independent_scatter(), freedom))
        return roots

    @cached_property
    def blends(self) -> list[Blend]:
        """One for each grouping. They share one normal part, which holds the mean of theirs."""
        found = [self.expansions.blend(groups) for groups in self._groupings]
        roots = [each.root / np.sqrt(len(found)) for each in found]
        root, least = (
            reduce(stacked, roots + self._further_roots(found)),
            min(x.least for x in found),
        )
        return [each._replace(root=root, least=least) for each in found]

    @cached_property
    def _kernels(self) -> list[Parts]:
        units = self.moments.units
        root: Array | None
        if self.blended:
            pairs = map(self.expansions.kernels, self.blends, self._groupings)
            found, (root, *_) = map(list, zip(*pairs, strict=True))
        else:
            found = [self._unblended(groups) for groups in self._groupings]
            root = next(iter(self._further_roots()), None)
        if units.strata is not None:
            # Blending scales a unit by its share, and counts it the inverse of that many times.
            rows = only(found[0]).rows(self.rough_estimate)
            constants = units.strata.constants((write_out(rows) * rows.counts).T)
            found = [found[0].map(methodcaller("shifted", constants / rows.counts[:, None]))]
        if self.move is not None:
            points = np.eye(len(self.move.matrix) + 1, len(self.move.matrix), -1)  # Zero, and axes.
            shift, *ends = self.from_plain(self.move(self.to_plain(points)))
            found = [parts.map(moved, ends - shift, shift) for parts in found]
        found = [parts.map(methodcaller("counted", units.share)).kept() for parts in found]
        if root is not None:
            made_up = found[0].reduce(first, methodcaller("constant", *normal_rows(root)))
            found.append(Whole(made_up.counted(units.freedom)))
        if self.whole and isinstance(self.moments, Function):  # One evaluation serves them all.
            return [Whole(only(found[0]).joined([only(parts) for parts in found[1:]]))]
        return found

    def sum(self, function: Callable[..., tuple], *small: Any) -> tuple:
        """Make one pass: add up ``function(kernel, *small)`` over all parts, in a fixed order."""
        return reduce(add, (parts.reduce(add, function, *small) for parts in self._kernels))

    @cached_property
    def kernel(self) -> Kernel:
        """All kernels as one, in this process. Under blending that copies the data."""
        kernel, *others = (kernel for parts in self._kernels for kernel in gathered(parts))
        return kernel.joined(others)

    @property
    def in_python(self) -> bool:
        """Whether the rows cost a call of Python each time."""
        if isinstance(self.moments, Scores):  # Their tangent alone is compiled.
            return not isinstance(only(self._kernels[0]), Compiled)
        return isinstance(self.moments, Function)

    def rows(self, theta: Array) -> list[Rows]:
        """Return the rows that the solver sees."""
        return [self.kernel.rows(theta)]

    def stated(self, theta: Array) -> Array:
        """Return the moments as the user stated them, with a row for each observation or group."""
        return write_out(only(self.parts).kernel().rows(theta)).T

    def to_plain(self, theta: Any) -> Any:
        """Map sampled parameters, along the last axis, to those of the moments as stated."""
        if not self.partialled:
            return theta
        assert isinstance(self.expansions, OfRegressions) and self.expansions.tilt is not None
        return theta + (theta - self.expansions.theta) @ self.expansions.tilt.T

    def from_plain(self, theta: Any) -> Any:
        """Undo `to_plain`."""
        return 2 * theta - self.to_plain(theta) if self.partialled else theta

    def _estimate(self, rows: Any, summing: Any, start: Array) -> Approximation:
        built_in = isinstance(self.moments, Regression)
        slopes = self.moments.smooth and (self.regression is not None or not built_in)
        quick = slopes and self.large
        message = self.moments.record.unidentified if built_in else UNDETERMINED
        return estimate(rows, summing if quick else None, start, message)

    @cached_property
    def normal(self) -> Approximation:
        """The estimate, and the normal approximation about it, without the power."""
        if self.move is not None:
            start = self.from_plain(self.move.centre)
        elif isinstance(self.moments, Function) or self.blended or self.partialled:
            start = self.rough_estimate
        else:
            start = start_of(self.parts, self.moments)
        if isinstance(self.moments, Function) and self.moments.updating and not self.blended:
            return updated(self.sum, start) or self._stated_normal
        return self._estimate(self.rows if self.parts.local else None, self.sum, start)

    @cached_property
    def feasible_normal(self) -> Approximation:
        """The same, moved to where the likelihood is not zero."""
        if self.name in ("blended", "adjusted") or not self.whole:
            return self.normal
        if (found := inside_hull(self.rows, self.normal)) is None:
            raise ValueError(NO_FEASIBLE_POINT)
        return found

    @cached_property
    def overidentification(self) -> Misfit | None:
        """Hansen's test of the moments as stated; None if too few units give their scatter."""
        if self.moments.shape.constraints > self.moments.units.degrees(self.size):
            return None
        if isinstance(self.moments, Function) and self.moments.updating:
            return misfit_of(self.plain().normal)
        if not self.whole:
            summing = summing_of(self.parts.map(methodcaller("kernel")))
            return hansen_j(summing, None, self.rough_estimate)
        plain = self.plain()
        quick = self.moments.smooth and self.large
        return hansen_j(plain.sum, None if quick else plain.rows, self.rough_estimate)

    @property
    def plain_normal(self) -> Approximation:
        """`feasible_normal`, in the parameters of the moments as stated."""
        normal, size = self.feasible_normal, self.moments.shape.parameters
        axes = self.from_plain(np.eye(size)) - self.from_plain(np.zeros(size))
        precision = axes @ normal.precision @ axes.T if self.partialled else normal.precision
        return replace(normal, mean=self.to_plain(normal.mean), precision=precision)
