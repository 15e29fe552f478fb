"""Heavy-tailed distributions that imitate a posterior, and whose integral is known to be one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg, special

from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import over, triangle

LogDensity = Callable[[Array], float]
TAILS = 3.0  # The degrees of freedom of the heavy part.


class StudentT(NamedTuple):
    """A multivariate t with scale matrix ``root'root``, where ``root`` is an upper triangle."""

    centre: Array
    root: Array
    freedom: float = np.inf

    @classmethod
    def of_precision(cls, centre: Array, precision: Array) -> "StudentT":
        inverse = linalg.solve_triangular(
            linalg.cholesky(precision).T, np.eye(centre.size), lower=True
        )
        return cls(centre, triangle(inverse, np.ones(centre.size)))

    @classmethod
    def of_points(cls, points: Array, weights: Array) -> "StudentT":
        """Match the mean and the covariance. The weights sum to one."""
        centre = weights @ points
        return cls(centre, triangle(points - centre, weights))

    @property
    def _standard(self) -> Any:
        from scipy.stats import multivariate_t

        return multivariate_t(np.zeros(self.centre.size), df=self.freedom)

    def draw(self, count: int, rng: Generator) -> Array:
        standard = self._standard.rvs(count, random_state=rng)
        return self.centre + np.reshape(standard, (count, self.centre.size)) @ self.root

    def log_density(self, points: Array) -> Array:
        standard = self._standard.logpdf(over(points - self.centre, self.root))
        return np.reshape(standard, len(points)) - np.log(np.diag(self.root)).sum()


class Mixture(NamedTuple):
    bells: tuple[StudentT, ...]
    shares: tuple[float, ...]

    @classmethod
    def around(cls, proposal: StudentT, *others: StudentT) -> "Mixture":
        """A normal, for many dimensions; a t, for the tails; and a twentieth for each other."""
        shares = (0.75 - 0.05 * len(others), 0.25, *[0.05] * len(others))
        return cls((proposal, proposal._replace(freedom=TAILS), *others), shares)

    def draw(self, count: int, rng: Generator) -> Array:
        counts = zip(self.bells, rng.multinomial(count, self.shares), strict=True)
        return np.vstack([proposal.draw(size, rng) for proposal, size in counts if size])

    def log_density(self, points: Array) -> Array:
        parts = np.column_stack([proposal.log_density(points) for proposal in self.bells])
        return special.logsumexp(parts + np.log(self.shares), axis=1)
