"""Proposals in batches, against quadrature and against the chain that takes one at a time."""

from dataclasses import replace

import arviz as az
import cloudpickle
import numpy as np
import pytest
from scipy import special, stats

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._mcmc import batch, sampling
from pymc_bel._mcmc.density import log_posterior
from pymc_bel._mcmc.pilot import LowAcceptanceError, Pilot
from pymc_bel._priors.prior import Prior
from pymc_bel._utils.slices import Slices
from tests import reference
from tests.likelihoods import likelihood_of, model_of, regression, sample
from tests.mcmc.test_sampling import X, Y, grid, horseshoe, log_prior, prior_of

N = 6000
RNG = np.random.default_rng(0)
TALL = np.column_stack([np.ones(N), RNG.normal(size=(N, 3)) + RNG.normal(size=(N, 1))])
ETA = TALL @ [0.2, 0.3, 0.02, 0.0]
RESPONSE = ETA + RNG.exponential(size=N) * (1 + np.abs(TALL[:, 1]) / 2)
PENALISED = np.arange(4) > 0
RUN = {"draws": 700, "tune": 200, "chains": 2, "seed": 0}


def small_pools(prior, gamma):
    """Sample 25 rows from pools of four, by a surrogate that is off centre and too wide."""
    equations = likelihood_of(X, Y)
    normal = equations.normal
    prior = prior.settled(normal, proper=False)
    flat = model_of(equations, replace(prior, kind="flat", gamma=1.0))
    poor = replace(normal, mean=normal.mean + 0.15, precision=normal.precision / 3)
    exact, surrogate = flat.posterior(1.0), replace(flat.outline, approximation=poor).surrogate(1.0)

    class OneByOne(Pilot):
        def weigh(self, likelihood, thetas):
            weights = [log_posterior(exact, x)[0] - log_posterior(surrogate, x)[0] for x in thetas]
            return np.array(weights), np.ones(len(thetas))

    found = OneByOne(replace(flat.outline, approximation=poor, prior=prior), None, 1.0)
    chain = found.chain(gamma, np.random.default_rng(0))
    chain.restore(chain.snapshot()._replace(positions=normal.mean[None]), 0)
    chain.tuner.repeats = 1  # Neighbours in a pool are then alike, which tests its reversal.
    traces = [batch.advance(None, found, [chain], 2, 4)[0] for _ in range(3000)]
    draws, gammas = (np.concatenate([trace[k] for trace in traces])[None] for k in (0, 4))
    return prior, draws, gammas


@pytest.mark.parametrize(("kind", "gamma"), [("lasso", 2.0), ("scad", 0.25)])
def test_small_pools_are_exact(kind, gamma):
    prior, draws, _ = small_pools(prior_of(kind, gamma), gamma)
    grid().check(draws, log_prior(prior, gamma, grid().points))


def test_small_pools_are_exact_with_local_scales():
    prior, draws, _ = small_pools(prior_of("horseshoe", 3.0), 3.0)
    values, places = np.unique(grid().points, return_inverse=True)
    grid().check(draws, horseshoe(values, 3.0, prior.bound)[places].reshape(-1, 2).sum(axis=1))


@pytest.mark.parametrize("kind", ["elastic_net", "scad"])
def test_small_pools_are_exact_under_a_hyperprior(kind):
    prior, draws, gamma_draws = small_pools(prior_of(kind, "hyper"), 1.0)
    gammas = np.geomspace(1e-3, 15, 150)
    joint = np.array([log_prior(prior, g, grid().points) for g in gammas])
    joint += (stats.gamma.logpdf(gammas**2, 1, scale=10) + 2 * np.log(gammas))[:, None]
    grid().check(draws, special.logsumexp(joint, axis=0))
    chances = special.softmax(special.logsumexp(joint + grid().log_ratio + grid().log_area, axis=1))
    reference.assert_mean(gamma_draws[..., None], chances @ gammas)


def in_batches(run):
    """Only a pool gives many draws the same rate of acceptance."""
    return len(np.unique(run.stats["acceptance_rate"])) < 20


def assert_alike(draws, others):
    centre = others.mean(axis=(0, 1))
    for statistic in (lambda x: x, lambda x: np.abs(x - centre)):
        ess = reference.each(az.ess, statistic(others), method="mean")
        reference.assert_mean(statistic(draws), statistic(others).mean(axis=(0, 1)), ess)


HITS = 1.0 * (RNG.random(N) < special.expit(ETA))
CASES = {
    "plain": (likelihood_of(TALL, RESPONSE), "lasso", 5.0, 1.0),
    "far from the estimate": (likelihood_of(TALL, RESPONSE, blended=True), "lasso", 600.0, 1.0),
    "tempered": (likelihood_of(TALL, RESPONSE), "ridge", 20.0, 0.5),
    "horseshoe": (likelihood_of(TALL, RESPONSE, blended=True), "horseshoe", 30.0, 1.0),
    "clusters": (likelihood_of(TALL, RESPONSE, groups=np.arange(N) % 1500), "lasso", "hyper", 1.0),
    "logistic": (likelihood_of(TALL, HITS, family="logistic", blended=True), "flat", 1.0, 1.0),
}


@pytest.mark.parametrize("name", CASES)
def test_against_single_proposals(name, monkeypatch):
    equations, kind, gamma, power = CASES[name]
    prior = Prior(kind, gamma, PENALISED)
    run = sample(equations, prior, power=power, **RUN)
    monkeypatch.setattr(sampling, "suits_batches", lambda _: False)
    single = sample(equations, prior, power=power, **RUN)
    assert in_batches(run)
    assert not in_batches(single)
    assert_alike(run.theta, single.theta)
    reference.assert_mixes(run.theta)


def test_many_columns_against_single_proposals(monkeypatch):
    rng, size = np.random.default_rng(1), 42
    X = np.column_stack(
        [np.ones(500), rng.normal(size=(500, size - 1)) + rng.normal(size=(500, 1))]
    )
    X[:, -5:] = rng.random((500, 5)) < 0.05
    y = X[:, 1:4].sum(axis=1) + rng.exponential(size=500)
    equations, prior = (
        likelihood_of(X, y, blended=True),
        Prior("student_t", 1.0, np.arange(size) > 0),
    )
    run = sample(equations, prior, **RUN)
    monkeypatch.setattr(sampling, "suits_batches", lambda _: False)
    assert in_batches(run)
    assert_alike(run.theta, sample(equations, prior, **RUN).theta)
    reference.assert_mixes(run.theta)


def test_the_surrogate_mixes_over_collinear_columns():
    """Under a ridge prior it is normal, with a mean and a covariance in closed form."""
    rng, size = np.random.default_rng(2), 12
    X = rng.normal(size=(300, 1)) + 0.02 * rng.normal(size=(300, size))
    equations = likelihood_of(X, X[:, 0] + rng.normal(size=300))
    normal = equations.normal
    prior = Prior("ridge", 0.5, np.ones(size, bool)).settled(normal, proper=False)
    outline = model_of(equations, prior).outline
    chain = Pilot(outline, None, 1.0).chain(0.5, rng)
    draws = chain.run(3000, tune=False).positions[None]
    covariance = np.linalg.inv(normal.precision + 0.25 * np.eye(size))
    mean = covariance @ normal.precision @ normal.mean
    reference.assert_mean(draws, mean)
    reference.assert_mean((draws - mean) ** 2, np.diag(covariance))
    assert chain.tuner.repeats <= 6
    assert reference.each(az.ess, draws).min() > 2000


def test_em_on_the_surrogate_finds_the_same_gamma(monkeypatch):
    def gammas():
        equations, prior = CASES["plain"][0], Prior("lasso", "em", PENALISED)
        runs = [sample(equations, prior, draws=1, tune=0, chains=1, seed=seed) for seed in range(5)]
        return np.log([run.prior.gamma for run in runs])

    quick = gammas()
    monkeypatch.setattr(sampling, "suits_batches", lambda _: False)
    assert stats.ttest_ind(quick, gammas()).pvalue > 1e-3


def test_draws_do_not_depend_on_the_workers():
    equations, prior = CASES["plain"][0], Prior("scad", "hyper", PENALISED)
    one, two = (sample(equations, prior, **RUN | {"draws": 50, "n_jobs": k}) for k in (1, 2))
    np.testing.assert_array_equal(one.theta, two.theta)


class Remote(Slices):
    """Parts that, like Dask's, cannot be brought together."""

    local = False


def test_parts_alone_give_the_posterior_in_few_passes():
    passes, progress = [], []

    class Counted(Remote):
        def reduce(self, merge, function, *small):
            passes.append(cloudpickle.dumps((self.steps, merge, function, small)))
            return super().reduce(merge, function, *small)

    equations, cuts = CASES["plain"][0], [slice(0, 1000), slice(1000, N)]
    parts = Likelihood(Counted([regression(TALL[cut], RESPONSE[cut]) for cut in cuts]))
    prior = Prior("lasso", "em", PENALISED)
    run = sample(parts, prior, progress=lambda *counts: progress.append(counts), **RUN)
    assert len(passes) <= 40
    assert progress[-1] == (900, 900)
    assert_alike(run.theta, sample(equations, run.prior, **RUN | {"seed": 1}).theta)


def far_from_normal(name):
    if name == "rare level":
        return likelihood_of(np.column_stack([TALL[:, :3], np.arange(N) < 3]), RESPONSE)
    # An instrument with an F near 15 leaves the body near normal, but the tails level off.
    noise, z = np.random.default_rng(5).normal(size=(2, N, 1))
    return likelihood_of(0.05 * z + noise, RESPONSE - RESPONSE.mean(), instruments=z)


@pytest.mark.parametrize("name", ["rare level", "weak instrument"])
def test_a_likelihood_far_from_normal_is_refused_or_left_to_single_proposals(name):
    equations = far_from_normal(name)
    normal = equations.normal
    prior = Prior("flat", 1.0, np.zeros(normal.mean.size, bool)).settled(normal, proper=False)
    with pytest.raises(ValueError, match="too far from normal"):
        sample(Likelihood(Remote([equations.moments])), prior, **RUN)
    assert not in_batches(sample(equations, prior, draws=60, tune=20, chains=2, seed=0))


def test_a_chain_turns_to_single_proposals_midway(monkeypatch):
    equations, prior, progress = CASES["plain"][0], Prior("lasso", 5.0, PENALISED), []
    expected, advance, calls = sample(equations, prior, **RUN), batch.advance, []

    def failing(*arguments):
        calls.append(1)
        if len(calls) > 1:
            raise LowAcceptanceError
        return advance(*arguments)

    monkeypatch.setattr(batch, "advance", failing)
    run = sample(equations, prior, progress=lambda done, _: progress.append(done), **RUN)
    assert not in_batches(run)
    assert max(progress) == progress[-1] == 1800
    assert_alike(run.theta, expected.theta)
