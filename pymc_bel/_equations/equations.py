"""A built-in model's data and moment conditions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from pymc_bel._equations.adaptive import adapt
from pymc_bel._equations.approximation import Approximation, approximate
from pymc_bel._equations.compiled import (
    GAUSSIAN,
    LOGISTIC,
    MEAN,
    POISSON,
    PROBIT,
    QUANTILE,
    Data,
    moment_fields,
)
from pymc_bel._equations.families.quantile import check_tail, least_check_loss
from pymc_bel._equations.hull import NO_FEASIBLE_POINT, inside_hull
from pymc_bel._solver.rows import Rows, write_out
from pymc_bel._solver.solution import solve
from pymc_bel._utils.arguments import check_between
from pymc_bel._utils.arrays import Array

FAMILIES = {
    "mean": MEAN,
    "gaussian": GAUSSIAN,
    "logistic": LOGISTIC,
    "probit": PROBIT,
    "poisson": POISSON,
    "quantile": QUANTILE,
}


def check_overlap(X: Array, y: Array, family: str) -> None:
    """Refuse a binary or count regression whose estimate is infinite.

    That is so when some direction improves the fit of every row, which is to say that zero is not
    inside the hull of the regressors signed by the way each row pulls.
    """
    falls = np.ones(y.size, dtype=bool) if family == "poisson" else y < 1
    if not solve(np.vstack([X[y > 0], -X[falls]])).feasible:
        outcome = "the zero counts from the rest" if family == "poisson" else "the two outcomes"
        raise ValueError(
            f"Separation: a combination of the predictors tells {outcome} without error, in all "
            "rows or in a subgroup. Its coefficient is infinite, and no finite value meets the "
            "moment conditions, whatever the prior. Drop or merge the predictors or levels "
            "responsible, or add rows."
        )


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
        if self.family not in FAMILIES:
            raise ValueError(f"family must be one of {list(FAMILIES)[1:]}, not {self.family!r}.")
        check_between("quantile", self.quantile, 0, 1)
        if self.adaptive:
            self._check_adaptive()

    def _check_adaptive(self) -> None:
        for refused, what, why in [
            (self.family != "gaussian", f'family="{self.family}"', "that add to a linear mean"),
            (self.instruments is not None, "instruments", "independent of the predictors"),
            (self.groups is not None, "groups", "independent from row to row"),
        ]:
            if refused:
                raise ValueError(
                    f"Adaptive moments cannot be used with {what}: they learn the shape of "
                    f'errors {why}. Leave out moments="adaptive".'
                )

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
            family=FAMILIES[self.family],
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
        start = np.zeros(self.X.shape[1])
        if self.family == "quantile":
            counts = self.data.counts
            check_tail(self.quantile, counts.sum(), start.size)
            start = least_check_loss(self.X, self.net_response, counts, self.quantile, start)
        elif self.family in ("logistic", "probit", "poisson"):
            check_overlap(self.X, self.data.y, self.family)
        found = approximate(self.rows, start)
        if found is None:
            raise ValueError("The moments overflow. Rescale the data, and log any offset.")
        if not found.identified and self.family == "quantile":
            raise ValueError(
                "The quantile's moment conditions do not determine every coefficient. They need a "
                "continuous response, and several rows beyond the quantile at each level of a "
                "predictor. Add a little uniform noise to a tied response, or merge rare levels."
            )
        if not found.identified:
            raise ValueError(
                "The moment conditions do not determine every coefficient. Look for nearly "
                "collinear columns, a perfect fit, or instruments unrelated to the predictors."
            )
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

    def response(self, eta: Array) -> Array:
        """Apply the inverse link."""
        links = {"logistic": special.expit, "probit": special.ndtr, "poisson": np.exp}
        return links[self.family](eta) if self.family in links else eta

    def loss(self, theta: Array) -> Array:
        """Return each row's squared error, deviance or check loss."""
        if self.y is None:
            return np.mean((self.X - theta) ** 2, axis=1)
        y, eta = self.y, self.X @ theta + (0.0 if self.offset is None else self.offset)
        if self.family == "poisson":
            return 2 * special.kl_div(y, np.exp(eta))
        if self.family in ("logistic", "probit"):
            log_cdf = special.log_expit if self.family == "logistic" else special.log_ndtr
            return -2 * (y * log_cdf(eta) + (1 - y) * log_cdf(-eta))
        if self.family == "quantile":
            return (y - eta) * (self.quantile - (y < eta))
        return (y - eta) ** 2
