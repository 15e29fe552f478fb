import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

from pymc_bel._selection.ledoit_wolf import shrunk_precision
from pymc_bel._selection.signs import project
from pymc_bel._selection.subsets import sample_subsets
from tests.likelihoods import likelihood_of


def enumerate_subsets(mean, precision, blocks, slab):
    """Return the chances of not being zero and the first two moments, by sums and quadrature."""
    count, covariance = blocks.max() + 1, np.linalg.inv(precision)
    weights, values = [], []
    for g in stats.invgamma(0.5, scale=slab**2 / 2).ppf(np.linspace(0, 1, 401)[1::2]):
        for pattern in itertools.product([0, 1], repeat=count):
            inside = np.append(pattern, 1)[blocks]
            prior = np.diag(inside * np.where(blocks < 0, 1e6, g) / np.diag(precision))
            marginal = covariance + prior
            gain = prior @ np.linalg.inv(marginal)
            density = np.exp(-mean @ np.linalg.solve(marginal, mean) / 2)
            chance = special.beta(1 + sum(pattern), 1 + count - sum(pattern))
            weights.append(chance * density / np.sqrt(np.linalg.det(marginal)))
            values.append([inside, gain @ mean, (gain @ mean) ** 2 + np.diag(gain @ covariance)])
    return np.average(values, axis=0, weights=weights)


@pytest.mark.parametrize("blocks", [[-1, 0, 1, 2, 3], [1, 0, -1, 1, 2]])
def test_the_draws_match_an_enumeration(blocks):
    blocks, rng = np.array(blocks), np.random.default_rng(0)
    units = np.array([1, 0.01, 5, 100, 2])
    covariance = 0.6 ** np.abs(np.subtract.outer(range(5), range(5))) * np.outer(units, units)
    mean, precision = np.array([1, 3, 0.5, 1.5, 0.2]) * units, np.linalg.inv(covariance)
    draws = sample_subsets(mean, precision, blocks, 3.0, 100_000, rng)
    inclusion, first, second = enumerate_subsets(mean, precision, blocks, 3.0)
    assert_allclose((draws != 0).mean(axis=0), inclusion, atol=0.015)
    assert_allclose(draws.mean(axis=0) / units, first / units, atol=0.025)
    assert_allclose((draws**2).mean(axis=0), second, rtol=0.06)


def test_projection_is_least_squares_on_the_kept_columns():
    rng = np.random.default_rng(0)
    X, draws = rng.normal(size=(30, 4)).cumsum(axis=1), rng.normal(size=(3, 4))
    kept = np.array([True, False, True, False])
    projected = project(sparse.csc_array(draws), X, kept).toarray()
    assert_allclose(projected[:, kept], np.linalg.lstsq(X[:, kept], X @ draws.T)[0].T)
    assert not projected[:, ~kept].any()


def design(n, p):
    rng = np.random.default_rng(1)
    return rng, sm.add_constant(rng.normal(size=(n, p)))


def errors(equations):
    return np.sqrt(np.diag(np.linalg.inv(shrunk_precision(equations))))


def test_few_rows_give_the_classical_correlations_and_no_less_than_robust_errors():
    rng, X = design(100, 20)
    y = rng.normal(size=100)
    model, equations = sm.OLS(y, X), likelihood_of(X, y)
    assert np.all(errors(equations) > 0.999999 * model.fit(cov_type="HC1").bse)
    found = np.linalg.inv(shrunk_precision(equations)) / np.outer(*[errors(equations)] * 2)
    classical = model.fit()
    assert_allclose(found, classical.cov_params() / np.outer(*[classical.bse] * 2), atol=0.06)


def test_many_rows_give_the_sandwich():
    rng, X = design(20_000, 3)
    y = rng.normal(size=len(X)) * (X[:, 1] + X[:, 2])
    robust = sm.OLS(y, X).fit(cov_type="HC1").cov_params()
    found = np.linalg.inv(shrunk_precision(likelihood_of(X, y)))
    assert_allclose(found, robust, atol=0.02 * robust.max())

    counts = rng.poisson(np.exp(X[:, 1] / 2) * rng.gamma(1, 1, len(X))).astype(float)
    robust = sm.Poisson(counts, X).fit(cov_type="HC0", disp=0).bse
    assert_allclose(errors(likelihood_of(X, counts, "poisson")), robust, rtol=0.05)

    median = likelihood_of(X, rng.normal(size=len(X)), "quantile")
    assert_allclose(errors(median), np.sqrt(np.pi / 2 / len(X)), rtol=0.15)


def test_groups_widen_the_errors():
    rng, X = design(2000, 2)
    groups = np.arange(len(X)) % 200
    X[:, 1] = X[groups, 1]
    y = rng.normal(size=200)[groups] + rng.normal(size=len(X))
    clustered = sm.OLS(y, X).fit(cov_type="cluster", cov_kwds={"groups": groups}).bse
    assert_allclose(errors(likelihood_of(X, y, groups=groups)), clustered, rtol=0.2)


def test_adaptive_moments_keep_their_own_errors():
    rng, X = design(400, 5)
    equations = likelihood_of(X, rng.normal(rng.choice([-3, 3], len(X))), adaptive=True)
    assert_allclose(errors(equations), equations.normal.standard_errors, rtol=0.2)
