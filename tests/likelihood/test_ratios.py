"""Log ratios that are solved together, against the solver of single points."""

import numpy as np
import pytest
from scipy import special

from pymc_bel._likelihood.batches import gradients, log_ratios
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._mcmc.density import log_posterior
from pymc_bel._priors.prior import Prior
from pymc_bel._solver.ascent import INFEASIBLE, SOLVED
from pymc_bel._solver.terms import add_terms
from pymc_bel._utils.slices import Slices
from tests.likelihoods import likelihood_of, model_of, regression

N = 1300
RNG = np.random.default_rng(0)
X = np.column_stack([np.ones(N), RNG.normal(size=N), RNG.standard_t(2, size=N) / 4])
ETA = 0.3 + 0.5 * X[:, 1]
Y = ETA + RNG.exponential(size=N)
Z = np.column_stack([X[:, :2], X[:, 2:] + 0.2 * RNG.normal(size=(N, 2))])
HITS = 1.0 * (RNG.random(N) < special.expit(ETA))
GROUPS, WEIGHTS = RNG.permutation(np.arange(N) % 311), RNG.integers(1, 4, N).astype(float)
MILD = X[:, :2]  # Every row is empirical, so a blended residual stays curved.

MODELS = {
    "linear": (X, Y, {}),
    "logistic": (MILD, HITS, {"family": "logistic"}),
    "logistic with outliers": (X, HITS, {"family": "logistic"}),
    "probit": (MILD, HITS, {"family": "probit", "weights": WEIGHTS}),
    "poisson": (MILD, 1.0 * RNG.poisson(np.exp(ETA)), {"family": "poisson", "offset": ETA / 3}),
    "weights": (X, Y, {"weights": WEIGHTS, "offset": ETA}),
    "clusters": (X, Y, {"groups": GROUPS, "weights": WEIGHTS}),
    "instruments": (X, Y, {"instruments": Z}),
    "controls": (X, Y, {"instruments": Z, "partialled": True, "groups": GROUPS}),
    "adaptive": (X, Y, {"adaptive": True}),
    "mean": (X[:, 1:], None, {"family": "mean"}),
    "clustered mean": (X[:, 1:], None, {"family": "mean", "groups": GROUPS}),
}


def one_by_one(equations, thetas):
    normal = equations.normal
    flat = Prior("flat", 1.0, np.zeros(normal.mean.size, bool)).settled(normal, proper=False)
    target = model_of(equations, flat).posterior(1.0)
    values, slopes, _ = zip(*(log_posterior(target, theta) for theta in thetas), strict=True)
    return np.array(values), np.array(slopes)


def around(equations, count):
    normal = equations.normal
    spreads = np.geomspace(0.1, 6, count)[:, None] * normal.standard_errors
    return normal.mean + spreads * np.random.default_rng(1).normal(size=spreads.shape)


@pytest.mark.parametrize("blended", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_values_and_gradients(name, blended):
    x, y, options = MODELS[name]
    equations = likelihood_of(x, y, blended=blended, **options)
    thetas, parts = around(equations, 200), equations
    values, slopes = one_by_one(equations, thetas)
    found = log_ratios(parts, thetas)
    np.testing.assert_allclose(found.values, values, rtol=0, atol=1e-7)
    scale = equations.normal.scales
    np.testing.assert_allclose(
        gradients(parts, thetas, found.multipliers) * scale, slopes * scale, atol=5e-3
    )


def test_the_cut_into_parts_changes_nothing():
    thetas = around(whole := likelihood_of(X, Y), 20)
    cuts = [slice(0, 0), slice(0, 1), slice(1, 700), slice(700, N)]
    parts = Likelihood(Slices([regression(X[cut], Y[cut]) for cut in cuts]))
    np.testing.assert_allclose(
        log_ratios(parts, thetas).values, one_by_one(whole, thetas)[0], atol=1e-7
    )


def test_points_outside_the_hull():
    """A level with three rows bounds its own coefficient, while the other rows stay balanced."""
    rare = np.arange(N) < 3
    equations = likelihood_of(np.column_stack([np.ones(N), rare - rare.mean()]), Y)
    level, top = Y[~rare].mean(), Y[rare].max()
    effects = top - level + np.array([-0.1, -1e-3, 1e-3, 1.0])
    thetas = np.vstack([np.column_stack([level + effects * rare.mean(), effects]), [-50, 0]])
    found = log_ratios(equations, thetas)
    assert list(found.status) == [SOLVED] * 2 + [INFEASIBLE] * 3
    np.testing.assert_allclose(found.values[:2], one_by_one(equations, thetas[:2])[0], atol=1e-7)
    assert (found.values[2:] == -np.inf).all()


def test_moments_that_overflow_have_no_likelihood():
    data = likelihood_of(MILD, HITS, family="poisson")
    found = log_ratios(data, np.array([[-0.5, 0.2], [-0.6, 0.2], [900.0, 0.0]]))
    assert list(found.status) == [SOLVED, SOLVED, INFEASIBLE]


def test_the_vectorised_logarithm():
    products = np.geomspace(1e-12, 1e200, 5000)[:, None] - 1
    expected, tallies = np.log(1 + products[:, 0]), np.zeros((5000, 4))
    add_terms(products, np.ones(1), tallies)
    np.testing.assert_allclose(tallies[:, 0], expected, rtol=4e-15)
