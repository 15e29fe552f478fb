"""Each sampler of subsets against sums over all subsets, or against draws from the prior."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_bel as bel
from pymc_bel._mcmc.density import log_posterior
from pymc_bel._mcmc.subsets.active import Normal
from pymc_bel._mcmc.subsets.chains import Lengths, run_chains
from pymc_bel._mcmc.subsets.moves import sweep
from pymc_bel._mcmc.subsets.polya_gamma import polya_gamma_sum
from pymc_bel._mcmc.subsets.samplers import Exact, Working
from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._priors.slab import Slab
from tests.likelihoods import likelihood_of, regression

LONG = Lengths(draws=20_000, tune=300, chains=1, patience=0.0)


def plain(size, free=0):
    return Structure.build(np.arange(size) >= free, np.arange(size), {})


def subsets(structure, rarity=1.0, frequency=1.0):
    """Yield the coefficients that are in, and the prior probability, for all switches."""
    count = len(structure.members)
    for on in itertools.product([False, True], repeat=count):
        chance = special.beta(frequency + sum(on), rarity + count - sum(on))
        yield structure.closure(np.array(on)), chance


def log_slab(phi, slab):
    """Integrate the slab's shared scale out, by quadrature."""
    law = stats.invgamma(slab.firmness / 2, scale=slab.firmness * slab.scale**2 / 2)
    roots = np.sqrt(law.ppf(np.linspace(0, 1, 201)[1::2]))
    each = stats.t.logpdf(phi[..., None], slab.tails, scale=roots).sum(axis=-2)
    return special.logsumexp(each, axis=-1, b=1 / roots.size)


def collinear(rng, n, p):
    X = rng.normal(size=(n, p))
    X[:, 1] = X[:, 0] + 0.05 * X[:, 1]
    X[:, 3] = X[:, 2] + 0.3 * X[:, 3]
    return X


NESTED = Structure.build(
    np.arange(12) > 0,
    np.array([0, 1, 2, 3, 4, 4, 4, 5, 6, 7, 8, 9]),
    {9: np.array([1, 2]), 10: np.array([4, 5, 6, 7]), 11: np.array([1, 2, 9])},
)


@pytest.mark.parametrize(
    ("structure", "rows"), [(plain(12), False), (NESTED, False), (NESTED, True)]
)
def test_sweeps_match_an_enumeration(structure, rows):
    rng = np.random.default_rng(0)
    X, weights = collinear(rng, 40, 12), rng.uniform(0.5, 1.5, 40)
    X[:, 8] = X[:, 7]
    y = X[:, 0] + 1.5 * (X[:, 2] - X[:, 3]) + 0.5 * X[:, 7] + 0.3 * X[:, 9] + rng.normal(size=40)
    P, h, precisions = X.T * weights @ X, weights * y @ X, rng.uniform(0.5, 2, 12)
    chances, values = [], []
    for inside, chance in subsets(structure):
        A = P[np.ix_(inside, inside)] + np.diag(precisions[inside])
        fit = h[inside] @ np.linalg.solve(A, h[inside]) - np.linalg.slogdet(A)[1]
        chances.append(chance * np.exp((fit + np.log(precisions[inside]).sum()) / 2))
        values.append(inside)
    normal = (
        Normal(X.T.copy(), weights, weights * y, 1.0) if rows else Normal(P, np.empty(0), h, 1.0)
    )
    space = structure.space(Slab(structure.blocks, 1.0, 1.0, 0.0, 12, 1.0, 1.0), X.T)
    on = np.zeros(len(structure.members), bool)
    found = [_inside(normal, space, on, precisions, rng) for _ in range(10_000)]
    assert_allclose(np.mean(found, axis=0), np.average(values, 0, chances), atol=0.025)


def _inside(normal, space, on, precisions, rng):
    return sweep(normal, space, on, precisions, 1.0, rng).places >= 0


def enumerate_exactly(sampler, structure, log_likelihood, samples):
    """Return inclusion probabilities and means, by importance sampling within each subset."""
    rng, guide, free = np.random.default_rng(1), sampler.guide, structure.blocks < 0
    P, scale, weights, points = guide.normal.matrix, guide.space.slab.scale, [], []
    for inside, chance in subsets(structure, frequency=guide.space.slab.frequency):
        covariance = np.linalg.inv((P + np.diag(~free / scale**2) / 4)[np.ix_(inside, inside)])
        mean = covariance @ guide.normal.pull[inside]
        phi, densities = np.zeros((samples, inside.size)), 0.0
        if inside.any():
            law = stats.multivariate_t(mean, 1.2 * covariance, df=6, seed=rng)
            phi[:, inside] = law.rvs(samples).reshape(samples, -1)
            densities = law.logpdf(phi[:, inside])
        prior = np.log(chance) + log_slab(phi[:, inside & ~free], guide.space.slab)
        weights.append([log_likelihood(x) for x in phi] + prior - densities)
        points.append(phi)
    weights, points = special.softmax(np.concatenate(weights)), np.concatenate(points)
    return weights @ (points != 0), sampler.basis @ (weights @ points)


def test_plain_empirical_likelihood_of_a_skewed_mean():
    X = np.random.default_rng(3).exponential(size=(20, 2)) ** 1.5 - [0.6, 0.9]
    sampler = Exact.build(likelihood_of(X, family="mean"), plain(2))
    inclusion, mean = enumerate_exactly(
        sampler, plain(2), lambda phi: bel.solve(X - sampler.basis @ phi).log_ratio, 1500
    )
    draws = run_chains(sampler, LONG, 1)[0][0]
    assert_allclose((draws != 0).mean(axis=0), inclusion, atol=0.025)
    assert_allclose(draws.mean(axis=0), mean, atol=0.02)
    approximate = run_chains(sampler.guide, LONG, 1)[0][0]
    assert np.abs(approximate.mean(axis=0) - mean).max() > 0.05  # The correction matters here.


def test_the_prior_of_a_fit_matches_an_enumeration():
    X = np.random.default_rng(3).exponential(size=(20, 2)) ** 1.5 @ [[1, 1], [0, 0.3]] - [0.9, 1.3]
    sampler = Exact.build(likelihood_of(X, family="mean"), plain(2)).for_intervals()
    inclusion, mean = enumerate_exactly(
        sampler, plain(2), lambda phi: bel.solve(X - sampler.basis @ phi).log_ratio, 1500
    )
    draws = run_chains(sampler, LONG, 1)[0][0]
    assert_allclose((draws != 0).mean(axis=0), inclusion, atol=0.03)
    assert_allclose(draws.mean(axis=0), mean, atol=0.03)


def enumerate_by_scales(sampler, structure, log_likelihood, samples):
    """The same for many subsets, each of which is first summed under the normal approximation.

    Its slab's variances are drawn from the prior. The likelihood then reweighs a resample.
    """
    rng, guide = np.random.default_rng(1), sampler.guide
    P, h, slab = guide.normal.matrix, guide.normal.pull, guide.space.slab
    evidence, precisions = [], []
    for inside, chance in subsets(structure):
        local = rng.chisquare(slab.tails, (samples, inside.size)) / slab.tails
        shared = rng.chisquare(slab.firmness, (samples, 1)) / slab.firmness / slab.scale**2
        tau = np.where(structure.blocks < 0, 1e-9, np.where(inside, local * shared, 1e14))
        A = P + tau[:, None] * np.eye(inside.size)
        fit = np.linalg.solve(A, h) @ h - np.linalg.slogdet(A)[1] + np.log(tau).sum(axis=1)
        evidence.append(np.log(chance) + fit / 2)
        precisions.append(tau)
    tau = rng.choice(np.concatenate(precisions), 10_000, p=special.softmax(np.ravel(evidence)))
    covariances = np.linalg.inv(P + tau[:, None] * np.eye(h.size))
    noise = np.linalg.cholesky(covariances) @ rng.normal(size=(*tau.shape, 1))
    phi = (covariances @ h + noise[..., 0]) * (tau < 1e14)
    normal = phi @ h - np.sum(phi @ P * phi, axis=1) / 2
    weights = special.softmax([log_likelihood(x) for x in phi] - normal)
    return weights @ (phi != 0), sampler.basis @ (weights @ phi)


@pytest.mark.parametrize(
    ("family", "p"),
    [("gaussian", 5), ("logistic", 5), pytest.param("gaussian", 12, marks=pytest.mark.slow)],
)
def test_blended_likelihood_with_collinear_columns(family, p):
    rng = np.random.default_rng(2)
    X = np.column_stack([np.ones(150), collinear(rng, 150, p)])
    eta = 0.8 * X[:, 1] + 0.3 * X[:, 3]
    y = (
        eta + rng.exponential(size=150)
        if family == "gaussian"
        else 1.0 * (eta > rng.logistic(size=150))
    )
    structure = plain(p + 1, free=1)
    sampler = Exact.build(likelihood_of(X, y, family, blended=True), structure)
    target = sampler.model.posterior(1.0)
    method, samples = (enumerate_exactly, 600) if p < 12 else (enumerate_by_scales, 200)
    inclusion, mean = method(sampler, structure, lambda phi: log_posterior(target, phi)[0], samples)
    draws = run_chains(sampler, LONG, 1)[0][0]
    assert_allclose((draws != 0).mean(axis=0), inclusion, atol=0.035)
    assert_allclose(draws.mean(axis=0), mean, atol=0.06)


@pytest.mark.parametrize(("family", "p"), [("gaussian", 4), ("logistic", 12)])
def test_working_likelihoods_match_weighted_draws_from_the_prior(family, p):
    rng, count = np.random.default_rng(0), 150_000
    X, counts = collinear(rng, 11, p), np.resize([1.0, 1, 1, 2], 11)
    offset = rng.normal(size=11) / 3
    y = 0.4 * X[:, 0] + np.resize([1, -1, 0.3], 11)  # So weak that the prior often fits.
    y = y if family == "gaussian" else 1.0 * (y > 0)
    sampler = Working.build(
        regression(X, y, family, offset=offset, weights=counts), plain(p), (3.0, 30.0)
    )
    counts = counts * counts.sum() / (counts @ counts)  # They are copies, so Kish's size counts.
    slab = sampler.space.slab
    on = rng.random((count, p)) < rng.beta(1, slab.rarity, (count, 1))
    phi = on * rng.standard_t(slab.tails, on.shape) * slab.scale
    phi *= np.sqrt(slab.firmness / rng.chisquare(slab.firmness, (count, 1)))
    theta = phi[on.sum(axis=1) <= slab.capacity] @ sampler.basis.T
    eta = theta @ X.T + offset
    if family == "logistic":
        weights = np.exp(special.log_expit((2 * y - 1) * eta) @ counts)
    else:
        weights = sum(
            stats.t.pdf(0, tail) ** counts.sum()
            * np.exp(-(tail + 1) / 2 * np.log1p(((y - eta) / scale) ** 2 / tail) @ counts)
            / scale ** counts.sum()
            for tail in (3.0, 30.0)
            for scale in np.geomspace(0.05, 5, 18)
        )
    draws = run_chains(sampler, LONG, 1)[0][0]
    assert weights.sum() ** 2 / (weights @ weights) > 2000
    for sign in (1, -1):
        expected = np.average(sign * theta > 0, axis=0, weights=weights)
        assert_allclose((sign * draws > 0).mean(axis=0), expected, atol=0.025)


@pytest.mark.parametrize("eta", [1e-3, 1.0, 4.0, 40.0])
@pytest.mark.parametrize("shape", [1.0, 0.4, 2.5])
def test_polya_gamma_has_its_laplace_transform(eta, shape):
    rng = np.random.default_rng(0)
    draws = np.array([polya_gamma_sum(shape, eta, rng) for _ in range(8000)])
    for t in (1.0, 10.0, 50.0):
        values, exact = np.exp(-t * draws), np.cosh(eta / 2) / np.cosh(np.sqrt(eta**2 / 4 + t / 2))
        assert abs(values.mean() - exact**shape) < 4 * stats.sem(values)
