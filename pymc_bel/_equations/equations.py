"""A built-in model's data and moment conditions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pymc_bel._equations.adaptive import adapt
from pymc_bel._equations.approximation import Approximation, approximate
from pymc_bel._equations.compiled import Data, moment_fields
from pymc_bel._equations.families.record import Family
from pymc_bel._equations.families.table import FAMILIES
from pymc_bel._equations.hull import NO_FEASIBLE_POINT, inside_hull
from pymc_bel._equations.separation import check_overlap
from pymc_bel._solver.rows import Rows, write_out
from pymc_bel._utils.arguments import check_between
from pymc_bel._utils.arrays import Array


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

    def __post_init__(self) -> None:
        check_between("quantile", self.quantile, 0, 1)
        if self.adaptive:
            self._check_adaptive()

    def _check_adaptive(self) -> None:
        for refused, what, why in [
            (not self.record.least_squares, f'family="{self.family}"', "that add to a linear mean"),
            (self.instruments is not None, "instruments", "independent of the predictors"),
            (self.groups is not None, "groups", "independent from row to row"),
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
            units=int(groups.max()) + 1 if groups.size else len(self.X),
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

    def rows(self, theta: Array) -> list[Rows]:
        return [Rows(*moment_fields(self.data, np.array(theta, dtype=float)))]

    def moments(self, theta: Array) -> Array:
        """Return the moment matrix, with a row for each observation or group."""
        return write_out(self.rows(theta)[0]).T

    @cached_property
    def approximation(self) -> Approximation:
        family, data = self.record, self.data
        start = family.start(self.X, self.net_response, data.counts, self.quantile)
        if family.bounded:
            check_overlap(self.X, data.y, family)
        found = approximate(self.rows, start)
        if found is None:
            raise ValueError("The moments overflow. Rescale the data, and log any offset.")
        if not found.identified:
            raise ValueError(family.unidentified)
        return found

    @cached_property
    def feasible_approximation(self) -> Approximation:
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
