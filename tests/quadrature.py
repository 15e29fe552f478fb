"""Posteriors in one and two dimensions by quadrature, and priors written out independently."""

import numpy as np
from scipy import integrate

import pymc_bel as bel
from tests.reference import assert_mean


def skewed_regression(n=25, seed=0, beta=(0.8, 0.0)):
    """Return correlated predictors and a response whose posterior is far from normal."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, len(beta))) + 0.7 * rng.normal(size=(n, 1))
    return X, X @ beta + rng.exponential(size=n) - 1


def scad(size, gamma, a=3.7):
    """Return the SCAD penalty, as Fan and Li print it."""
    size = np.abs(size)
    middle = (2 * a * gamma * size - size**2 - gamma**2) / (2 * (a - 1))
    return np.select(
        [size <= gamma, size <= a * gamma], [gamma * size, middle], (a + 1) * gamma**2 / 2
    )


def scad_mass(gamma, strength, bound, a=3.7):
    knots = [x for x in (gamma, a * gamma) if x < bound]
    density = lambda x: np.exp(-strength * scad(x, gamma, a))  # noqa: E731
    return 2 * integrate.quad(density, 0, bound, points=knots or None, epsabs=0, epsrel=1e-11)[0]


class Grid:
    """The log ratio on a grid that covers all but a negligible part of the posterior."""

    def __init__(self, moments, *ranges, size=None, finest=10.0, **options):
        """The spacing is even within ``finest`` of zero, where priors peak, and grows beyond."""
        size = size or (2001 if len(ranges) == 1 else 101)
        axes = [
            finest * np.sinh(np.linspace(*np.arcsinh(np.divide(r, finest)), size)) for r in ranges
        ]

        def product(vectors):
            return np.stack(np.meshgrid(*vectors), axis=-1).reshape(-1, len(axes))

        self.points = product(axes)
        self.log_area = np.log(product([np.gradient(axis) for axis in axes])).sum(axis=1)
        self.log_ratio = np.array([bel.solve(moments(t), **options).log_ratio for t in self.points])
        self.border = product([np.isin(axis, axis[[0, -1]]) for axis in axes]).any(axis=1)

    def weights(self, log_prior, power=1.0):
        log_density = power * self.log_ratio + log_prior + self.log_area
        weights = np.exp(log_density - log_density.max())
        assert weights[self.border].sum() < 1e-4 * weights.sum(), "the grid is too small"
        return weights / weights.sum()

    def check(self, draws, log_prior, power=1.0):
        """Compare the first two moments, and the mean size, which sees a prior's kink."""
        draws = np.asarray(draws).reshape(*np.shape(draws)[:2], -1)
        weights = self.weights(log_prior, power)
        mean = weights @ self.points
        for statistic in (lambda x: x, lambda x: (x - mean) ** 2, np.abs):
            assert_mean(statistic(draws), weights @ statistic(self.points))
