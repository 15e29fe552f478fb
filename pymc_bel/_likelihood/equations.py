"""A built-in model's data and moment conditions."""

from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pymc_bel._likelihood.approximation import Approximation, Moments, approximate
from pymc_bel._likelihood.blend.design_effects import share_raised, steadying_root
from pymc_bel._likelihood.blend.error_density import quantile_expansion
from pymc_bel._likelihood.blend.expansion import (
    Expanded,
    Expansion,
    Shrinking,
    expansion_at,
    first_guess,
    least_squares,
    locate,
)
from pymc_bel._likelihood.blend.residual_variance import mean_scatter, regression_scatter
from pymc_bel._likelihood.blend.rows import caution_of, made_up_rows, trusted_rows
from pymc_bel._likelihood.blend.shares import Scatter, averaged
from pymc_bel._likelihood.blend.weighted_variance import survey_scatter, trials_scatter
from pymc_bel._likelihood.blocks import InMemory
from pymc_bel._likelihood.hull import NO_FEASIBLE_POINT, inside_hull
from pymc_bel._likelihood.newton import newton
from pymc_bel._moments.adaptive import adapt, as_one_residual
from pymc_bel._moments.families.record import Family
from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._moments.instruments import Partialled, instrumented_columns, partial_out
from pymc_bel._moments.kernel import Data, moment_fields
from pymc_bel._moments.separation import check_overlap
from pymc_bel._moments.stacking import counted, joined, regrouped
from pymc_bel._solver.rows import Rows, write_out
from pymc_bel._units.scheme import Scheme
from pymc_bel._units.survey import stratified
from pymc_bel._utils.arguments import check_between
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import stacked, sum_by, triangle
from pymc_bel._utils.parts import Whole, only

MANY_ROWS = 5_000  # From here on exact slopes are worth their own code; see `newton`.


@dataclass(frozen=True, eq=False)
class Equations:
    """``X`` and ``instruments`` hold any intercept column first. Fortran order avoids a copy."""

    X: Array
    y: Array | None = None
    family: str = "gaussian"
    quantile: float = 0.5
    offset: Array | None = None
    instruments: Array | None = None
    groups: NDArray[np.int64] | None = None
    weights: Array | None = None
    adaptive: bool = False  # Whether to learn the errors' score, and use it for the residual.
    blended: bool = False
    shrinking: Shrinking | None = None  # What a blended likelihood needs to know of the prior.
    partialled: bool = False  # Whether the controls are partialled out; see `instruments`.
    scheme: Scheme = field(default_factory=Scheme)
    steadied: bool = False  # Whether a scatter of few clusters is to be inverted; see `steadying`.

    def __post_init__(self) -> None:
        check_between("quantile", self.quantile, 0, 1)
        if self.adaptive:
            self._check_adaptive()

    def _check_adaptive(self) -> None:
        for refused, what, why in [
            (not self.record.least_squares, f'family="{self.family}"', "that add to a linear mean"),
            (self.instruments is not None, "instruments", "independent of the predictors"),
            (self.groups is not None, "groups, a survey or times", "independent from row to row"),
            (self.scheme.freedom < 1, "absorbed effects", "that no effect has been taken from"),
        ]:
            if refused:
                raise ValueError(
                    f"Adaptive moments cannot be used with {what}: they learn the shape of "
                    f'errors {why}. Leave out moments="adaptive".'
                )

    @property
    def record(self) -> Family:
        return FAMILIES[self.family]

    @property
    def net_response(self) -> Array:
        """The response less any offset."""
        return np.asarray(self.y, float) - (0.0 if self.offset is None else self.offset)

    @cached_property
    def data(self) -> Data:
        def own(array: NDArray | None, dtype: type = float) -> NDArray:
            return np.require(() if array is None else array, dtype, ["C", "W"])

        regressors, groups = own(self.X.T), own(self.groups, np.int64)
        counts = np.ones(len(self.X)) if self.weights is None else own(self.weights)
        clusters = int(groups.max()) + 1 if groups.size else 0
        return Data(
            family=self.record.code,
            smooth=self.record.smooth,
            quantile=float(self.quantile),
            regressors=regressors,
            instruments=regressors if self.instruments is None else own(self.instruments.T),
            y=own(self.y),
            offset=own(self.offset),
            counts=counts,
            groups=groups,
            group_counts=np.ones(clusters),
            mixing=np.empty((3, 0)),
            units=clusters or len(self.X),
            adapted=adapt(self.X, self.net_response, counts) if self.adaptive else None,
        )

    @property
    def counts(self) -> Array | None:
        """The frequency weights of the rows of `moments`."""
        return self.weights if self.groups is None else None

    @property
    def size(self) -> float:
        """The number of independent observations."""
        return float(self.data.units if self.counts is None else self.counts.sum())

    @cached_property
    def instrumented(self) -> np.ndarray:
        """Whether each column of ``X`` is absent from the instruments."""
        if self.instruments is None:
            return np.zeros(self.X.shape[1], bool)
        return instrumented_columns(self.X, self.instruments)

    @cached_property
    def expansion(self) -> Expansion:
        """A regression's estimate, with the residuals' line through it."""
        family, data, y = self.record, self.data, self.net_response
        if family.smooth and self.instruments is None:
            free = slice(None) if self.shrinking is None else ~self.shrinking.columns
            if family.bounded and self.X[:1, free].size:
                check_overlap(self.X[:, free], data.y, family)
            return only(locate(Whole(data), family, self.shrinking)[1]).expansion
        if family.least_squares:
            theta = least_squares(self.X, self.instruments, y, data.counts)
        elif self.instruments is not None:
            theta = self._approximate(self.plain_rows, self._start()).mean
        else:  # The start is rough. From least squares, it does not depend on the origin.
            theta = least_squares(self.X, None, y, data.counts)
            theta = theta + family.start(self.X, y - self.X @ theta, data.counts, self.quantile)
        if family.smooth:
            return expansion_at(data, theta, 0 * theta)
        instrumented = self.instruments is not None
        return quantile_expansion(
            self.X, y, data.counts, self.quantile, theta, instrumented=instrumented
        )

    @cached_property
    def _partialled(self) -> Partialled:
        return partial_out(self.data, self.expansion, self.instrumented)

    @cached_property
    def _groupings(self) -> list[Data]:
        """The data to sample from, once for each way of grouping its rows."""
        data = self._partialled.data if self.partialled else self.data
        return [data, *(regrouped(data, groups) for groups in self.scheme.shifted)]

    def _scatter_of(self, data: Data) -> Scatter:
        strata = self.scheme.strata
        if not self.record.regression:
            return mean_scatter(
                self.X, data.counts, data.groups if data.groups.size else None, strata
            )
        rows = Expanded(data, data.instruments.T, self.expansion)
        if self.data.adapted is not None:
            rows = Expanded(data, *as_one_residual(self.data, self.expansion))
        if strata is not None:
            return survey_scatter(rows, self.record, strata)
        if self.scheme.trials:
            return trials_scatter(rows, self.record)
        return regression_scatter(Whole(rows), self.record).scatter()

    @cached_property
    def _scatters(self) -> list[Scatter]:
        found = averaged([self._scatter_of(data) for data in self._groupings])
        if self.groups is None or not self.steadied:
            return found
        freedom = self.scheme.degrees(self.data.units)
        if not share_raised(len(self.data.instruments), freedom):
            return found
        root = stacked(found[0].root, steadying_root(*self._totals_and_reference(), freedom))
        return [scatter._replace(root=root) for scatter in found]

    def _totals_and_reference(self) -> tuple[Array, Array]:
        """Return the clusters' moments, and the scatter of rows that are independent."""
        counts, Z = self.data.counts, self._groupings[0].instruments.T
        if self.record.regression:
            G, variances = Z * self.expansion.residuals[:, None], self.expansion.variances
        else:
            G = Z = self.X - self.rough_estimate
            variances = np.ones(len(G))
        G = counts[:, None] * G
        totals = np.vstack([sum_by(data.groups, G) for data in self._groupings])
        if self.scheme.strata is not None:
            totals = self.scheme.strata.deviations(totals)
        R = triangle(Z, counts**2 * variances)
        return (totals - totals.mean(axis=0)) / np.sqrt(len(self._groupings)), R.T @ R

    @property
    def scatter(self) -> Scatter:
        """The trust in each unit, and the normal part of the blended likelihood."""
        return self._scatters[0]

    @cached_property
    def blocks(self) -> InMemory:
        """The data whose plain, tilted or adjusted EL is the likelihood."""
        blocks, made_up = self._groupings, []
        if self.blended:
            expansion = self.expansion if self.record.regression else None
            pairs = zip(blocks, self._scatters, strict=True)
            blocks = [
                trusted_rows(data, self.record, expansion, scatter) for data, scatter in pairs
            ]
            made_up = [counted(made_up_rows(blocks[0], self.scatter.root), self.scheme.freedom)]
        if self.scheme.strata is not None:
            blocks = [stratified(blocks[0], self.scheme.strata, self.rough_estimate)]
        return InMemory((*(counted(data, self.scheme.count) for data in blocks), *made_up))

    @property
    def rough_estimate(self) -> Array:
        """Near enough to the estimate for its residuals to serve."""
        if self.record.regression:  # A comparison's null model has one column of zeros.
            return self.expansion.theta if self.X.any() else np.zeros(self.X.shape[1])
        return np.average(self.X, axis=0, weights=self.weights)

    @cached_property
    def sampled(self) -> Data:
        """The `blocks` as one. Under blending that copies the data."""
        return reduce(joined, self.blocks.blocks)

    @property
    def caution(self) -> float:
        """The factor of `caution_of`, or one where there is no blending to be cautious."""
        if not (self.blended and self.record.regression):
            return 1.0
        return caution_of(len(self.data.instruments), self.size)

    def to_plain(self, theta: Any) -> Any:
        """Map sampled parameters, along the last axis, to the coefficients of ``X``."""
        if not self.partialled:
            return theta
        return theta + (theta - self._partialled.centre) @ self._partialled.tilt.T

    def from_plain(self, theta: Any) -> Any:
        """Undo `to_plain`."""
        return 2 * theta - self.to_plain(theta) if self.partialled else theta

    def rows(self, theta: Array) -> list[Rows]:
        """Return the rows that the solver sees."""
        return [Rows(*moment_fields(self.sampled, np.array(theta, dtype=float)))]

    def plain_rows(self, theta: Array) -> list[Rows]:
        """Return the moments as the user stated them."""
        return [Rows(*moment_fields(self.data, np.array(theta, dtype=float)))]

    def moments(self, theta: Array) -> Array:
        """Return `plain_rows` as a matrix, with a row for each observation or group."""
        return write_out(self.plain_rows(theta)[0]).T

    def _start(self) -> Array:
        family, data = self.record, self.data
        start = first_guess(data, family)
        if family.bounded:
            check_overlap(self.X, data.y, family)
        return start

    def _approximate(self, rows: Moments, start: Array) -> Approximation:
        found = approximate(rows, start)
        if found is None:
            raise ValueError("The moments overflow. Rescale the data, and log any offset.")
        if not found.identified:
            raise ValueError(self.record.unidentified)
        return found

    @cached_property
    def approximation(self) -> Approximation:
        anchored = self.record.regression and (self.blended or self.partialled)
        start = self.expansion.theta if anchored else self._start()
        simple = self.record.regression and self.instruments is None and self.data.adapted is None
        quick = simple and self.record.smooth and len(self.X) >= MANY_ROWS
        return (newton(self.blocks, start) if quick else None) or self._approximate(
            self.rows, start
        )

    @cached_property
    def feasible_approximation(self) -> Approximation:
        if self.blended:  # It has no hull.
            return self.approximation
        found = inside_hull(self.rows, self.approximation)
        if found is None:
            raise ValueError(NO_FEASIBLE_POINT)
        return found

    def overidentification(self) -> tuple[float, int, float]:
        """Return Hansen's J at the iterated GMM estimate, its degrees of freedom and p-value."""
        found = self.approximation
        freedom = found.constraints - found.mean.size
        return found.misfit, freedom, float(special.chdtrc(freedom, found.misfit))

    def loss(self, theta: Array) -> Array:
        """Return each row's squared error, deviance or check loss."""
        if self.y is None:
            return self.record.loss(self.X, theta, self.quantile)
        eta = self.X @ theta + (0.0 if self.offset is None else self.offset)
        return self.record.loss(self.y, eta, self.quantile)
