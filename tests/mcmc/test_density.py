"""A chain's log density and gradient. A wrong gradient only slows a chain, so draws miss it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bel as bel
from pymc_bel._mcmc.density import log_posterior
from pymc_bel._priors.prior import Prior
from tests.likelihoods import likelihood_of, model_of
from tests.quadrature import skewed_regression

X, Y = skewed_regression()


@pytest.mark.parametrize("likelihood", ["el", "tilted", "adjusted"])
@pytest.mark.parametrize("groups", [None, np.arange(len(X)) // 2])
def test_the_density_is_the_public_ratio_and_the_gradient_its_slope(likelihood, groups):
    equations = likelihood_of(X, Y, groups=groups)
    normal = equations.normal
    prior = Prior("ridge", 2.0, np.ones(2, bool)).settled(normal, proper=False)
    target = model_of(equations, prior, likelihood, 0.7).posterior(2.0)

    def expected(theta):
        ratio = bel.solve(equations.stated(theta), likelihood=likelihood).log_ratio
        return 0.7 * ratio - 2 * theta @ theta

    theta = normal.mean + normal.standard_errors * [1.0, -1.2]
    value, gradient, _ = log_posterior(target, theta)
    assert value == pytest.approx(expected(theta), abs=1e-7)
    slopes = [(expected(theta + step) - expected(theta - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert_allclose(gradient, slopes, rtol=1e-3)
