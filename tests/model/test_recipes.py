"""ADVI and SMC are let run, and are right, on a model whose prior is near its posterior."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_bel as bel
from tests import reference

pytestmark = [
    pytest.mark.parametrize(
        "name", [pytest.param("prostate", marks=pytest.mark.slow), "skewed_mean"]
    ),
    pytest.mark.filterwarnings("error::pymc_bel.BELWarning"),
]


@cache
def whitened(name):
    """Return the model rewritten about a short run, and that run's mean and covariance factor."""
    X, y = reference.load(name)

    def add_likelihood(beta):
        moments = bel.moments.mean(X, beta) if y is None else bel.moments.linear(X, y, beta)
        bel.EmpiricalLikelihood("el", moments)

    with pm.Model():
        add_likelihood(pm.Laplace("beta", 0, 0.25, shape=X.shape[1]))
        pilot = pm.sample(
            500,
            tune=300,
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    draws = pilot.posterior["beta"].values[0]
    centre, root = draws.mean(axis=0), 1.3 * np.linalg.cholesky(np.cov(draws.T))

    with pm.Model() as model:
        z = pm.Normal("z", shape=len(centre))
        beta = pm.Deterministic("beta", centre + root @ z)
        prior = pm.logp(pm.Laplace.dist(0, 0.25), beta) + np.log(root.diagonal())
        pm.Potential("correction", prior - pm.logp(pm.Normal.dist(), z))
        add_likelihood(beta)
    return model, centre, root


def log_evidence(name, centre, root, size=5000):
    """Integrate by importance sampling; return the logarithm and its standard error."""
    X, y = (None if part is None else part.to_numpy() for part in reference.load(name))
    proposal = stats.multivariate_t(centre, root @ root.T, df=10, seed=0)
    betas = proposal.rvs(size)
    logs = stats.laplace(0, 0.25).logpdf(betas).sum(axis=1) - proposal.logpdf(betas)
    logs += [bel.solve(X - b if y is None else X * (y - X @ b)[:, None]).log_ratio for b in betas]
    return special.logsumexp(logs) - np.log(size), special.softmax(logs).std() * np.sqrt(size)


@pytest.mark.slow
def test_advi(name):
    with whitened(name)[0]:
        approximation = pm.fit(random_seed=1, progressbar=False)
        draws = approximation.sample(4000, random_seed=1).posterior["beta"].values[0]
    expected = reference.POSTERIORS[f"{name}/laplace"]
    # A normal approximation is not exact, so these are the manual's bounds, not Monte Carlo's.
    np.testing.assert_array_less(abs(draws.mean(axis=0) - expected["mean"]) / expected["sd"], 0.25)
    np.testing.assert_allclose(draws.std(axis=0), expected["sd"], rtol=0.15)
    assert approximation.hist[-1000:].max() < 1e9


def test_smc(name):
    model, centre, root = whitened(name)
    with model:
        idata = pm.sample_smc(1000, chains=2, cores=1, random_seed=1, progressbar=False)
    reference.assert_matches(idata.posterior["beta"], f"{name}/laplace")

    stages = np.hstack(idata.sample_stats["log_marginal_likelihood"].values.ravel()).astype(float)
    found = stages[np.isfinite(stages)]  # Only the last stage of each chain has it.
    expected, error = log_evidence(name, centre, root)
    assert len(found) == 2
    np.testing.assert_allclose(found, expected, atol=4.5 * np.hypot(error, 0.05))
