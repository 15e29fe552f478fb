"""The compiled chains against quadrature, for every prior, family and likelihood."""

from functools import cache

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import pymc_bel as bel
from pymc_bel._priors.convex import mixing_variance
from pymc_bel._priors.prior import Prior
from tests import reference
from tests.likelihoods import likelihood_of, sample
from tests.quadrature import Grid, scad, scad_mass, skewed_regression

X, Y = skewed_regression()
BOTH = np.array([True, True])
LONG = {"draws": 6000, "tune": 500, "chains": 2, "seed": 0}


def linear(beta):
    return X * (Y - X @ beta)[:, None]


@cache
def grid(**options):
    return Grid(linear, (-1.0, 2.6), (-1.8, 1.8), size=141, finest=0.02, **options)


def horseshoe(b, gamma, slab):
    scales = np.geomspace(1e-7, 1e5, 600)
    density = stats.norm.pdf(b[..., None], 0, (scales**-2 + slab**-2) ** -0.5)
    mixing = stats.halfcauchy.pdf(scales, scale=1 / gamma) * scales
    return np.log(integrate.trapezoid(density * mixing, np.log(scales)))


def log_prior(prior, gamma, b):
    """Return the log density at the rows of ``b``, up to a constant that is free of gamma."""
    if prior.kind == "scad":
        mass = 1.0 if prior.bound is None else scad_mass(gamma, prior.strength, prior.bound)
        return -prior.strength * scad(b, gamma).sum(axis=1) - 2 * np.log(mass)
    cost = {
        "lasso": gamma * np.abs(b).sum(axis=1),
        "adaptive_lasso": gamma * np.abs(b) @ prior.factors,
        "ridge": gamma**2 * (b**2).sum(axis=1) / 2,
        "elastic_net": (0.3 * gamma * np.abs(b) + 0.7 * gamma**2 * b**2 / 2).sum(axis=1),
        "group_lasso": gamma * np.sqrt(2) * np.linalg.norm(b, axis=1),
    }
    return 2 * np.log(gamma) - cost[prior.kind]


def prior_of(kind, gamma):
    strength = 20.0 if kind == "scad" else None
    return Prior(kind, gamma, BOTH, np.array([7, 7]), strength=strength, l1_ratio=0.3)


KINDS = ["lasso", "scad", "ridge", "elastic_net", "adaptive_lasso", "group_lasso"]


@pytest.mark.parametrize("kind", KINDS)
def test_fixed_gamma(kind):
    gamma = 0.25 if kind == "scad" else 2.0
    run = sample(likelihood_of(X, Y), prior_of(kind, gamma), **LONG)
    grid().check(run.theta, log_prior(run.prior, gamma, grid().points))


@pytest.mark.parametrize("kind", KINDS)
def test_hyperprior(kind):
    run = sample(likelihood_of(X, Y), prior_of(kind, "hyper"), **LONG)
    gammas = np.geomspace(1e-3, 15, 150)
    joint = np.array([log_prior(run.prior, g, grid().points) for g in gammas])
    joint += (stats.gamma.logpdf(gammas**2, 1, scale=10) + 2 * np.log(gammas))[:, None]
    grid().check(run.theta, special.logsumexp(joint, axis=0))
    chances = special.softmax(special.logsumexp(joint + grid().log_ratio + grid().log_area, axis=1))
    reference.assert_mean(run.gamma[..., None], chances @ gammas)


@pytest.mark.parametrize("kind", KINDS)
def test_em_maximises_the_marginal_likelihood(kind):
    runs = [
        sample(likelihood_of(X, Y), prior_of(kind, "em"), draws=1, tune=0, chains=1, seed=seed)
        for seed in range(12)
    ]

    def evidence(log_gamma):
        density = log_prior(runs[0].prior, np.exp(log_gamma), grid().points)
        return special.logsumexp(grid().log_ratio + grid().log_area + density)

    found = np.log([run.prior.gamma for run in runs])
    bounds = (np.median(found) - 0.7, np.median(found) + 0.7)
    best = optimize.minimize_scalar(lambda x: -evidence(x), bounds=bounds).x
    assert abs(found.mean() - best) < 4 * stats.sem(found) + 0.01  # The grid's own error.
    assert runs[0].em_trace[-1] == runs[0].prior.gamma


def test_horseshoe():
    x = np.random.default_rng(3).exponential(size=(30, 1)) - 0.6
    run = sample(likelihood_of(x, family="mean"), Prior("horseshoe", 5.0, BOTH[:1]), **LONG)
    line = Grid(lambda mu: x - mu, (-0.5995, 2.5), size=6000)
    line.check(run.theta, horseshoe(line.points[:, 0], 5.0, run.prior.bound))


def test_an_unpenalised_coefficient_is_left_alone():
    run = sample(likelihood_of(X, Y), Prior("lasso", 6.0, np.array([False, True])), **LONG)
    grid().check(run.theta, -6 * np.abs(grid().points[:, 1]))


@pytest.mark.parametrize(("likelihood", "power"), [("tilted", 1.0), ("el", 0.7), ("adjusted", 2.0)])
def test_likelihoods(likelihood, power):
    prior = Prior("ridge", 2.0, BOTH)
    run = sample(likelihood_of(X, Y), prior, likelihood=likelihood, power=power, **LONG)
    surface = grid(likelihood=likelihood)
    surface.check(run.theta, log_prior(run.prior, 2.0, surface.points), power)
    assert run.stats["acceptance_rate"].mean() > 0.7
    assert run.stats["step_size"].min() > 0.2  # A wrong gradient would force small steps.


def test_a_sample_of_five_has_a_hard_edged_posterior():
    x = np.array([[0.1], [0.2], [0.4], [0.5], [4.0]])
    run = sample(likelihood_of(x, family="mean"), Prior("flat", 1.0, BOTH[:1]), **LONG)
    Grid(lambda mu: x - mu, (0.1, 4.0)).check(run.theta, 0.0)


@pytest.mark.parametrize("family", ["logistic", "probit", "poisson", "quantile"])
def test_families_with_offsets_groups_and_weights(family):
    rng = np.random.default_rng(5)
    Z, offset = np.column_stack([np.ones(120), rng.uniform(-1, 1, 120)]), rng.normal(0, 0.3, 120)
    groups, counts = np.arange(120) // 2, rng.integers(1, 3, 120).astype(float)
    draw = {"poisson": rng.poisson(1.5, 120), "quantile": rng.normal(size=120)}
    y = draw.get(family, rng.random(120) < 0.5).astype(float)

    def moments(beta):
        eta = Z @ beta + offset
        cdf = special.ndtr(eta)
        residual = {
            "logistic": y - special.expit(eta),
            "probit": (y - cdf) * np.exp(-(eta**2) / 2) / (cdf * special.ndtr(-eta)),
            "poisson": y - np.exp(eta),
            "quantile": 0.3 - (y < eta),
        }[family]
        return (Z * (counts * residual)[:, None]).reshape(60, 2, 2).sum(axis=1)

    equations = likelihood_of(Z, y, family, 0.3, offset=offset, groups=groups, weights=counts)
    run = sample(equations, Prior("lasso", 1.0, BOTH), **LONG)
    centre, spread = run.theta.mean(axis=(0, 1)), 7 * run.theta.std(axis=(0, 1))
    surface = Grid(
        moments,
        *zip(centre - spread, centre + spread, strict=True),
        size=161 if family == "quantile" else 61,
    )
    surface.check(run.theta, -np.abs(surface.points).sum(axis=1))
    assert family == "quantile" or run.stats["step_size"].min() > 0.5


def test_a_plateau_that_outweighs_the_peak_is_reported():
    rng = np.random.default_rng(0)
    equations = likelihood_of(rng.normal(size=(40, 12)), family="mean")
    with pytest.warns(bel.BELWarning, match="levels off"):
        sample(
            equations,
            Prior("ridge", 0.2, np.ones(12, bool)),
            likelihood="adjusted",
            draws=200,
            tune=30,
            chains=1,
            seed=0,
        )


@pytest.mark.parametrize("size", [1e-12, 0.3, 40.0])
def test_mixing_variance_has_the_inverse_gaussian_law(size):
    rng = np.random.default_rng(0)
    draws = np.array([mixing_variance(2.0, size, rng) for _ in range(4000)])
    law = (
        stats.gamma(0.5, scale=0.5)
        if size < 1e-9
        else stats.geninvgauss(0.5, 2 * size, scale=size / 2)
    )
    edges = law.ppf(np.linspace(0, 1, 11))
    assert stats.chisquare(np.histogram(draws, edges)[0]).pvalue > 1e-3


@pytest.mark.parametrize("key", reference.POSTERIORS)
def test_reference_posteriors(key):
    name, kind = key.split("/")
    table, y = reference.load(name)
    equations = likelihood_of(
        table.to_numpy(), None if y is None else y.to_numpy(), "mean" if y is None else "gaussian"
    )
    shrunk = np.ones(table.shape[1], bool)
    prior = {
        "laplace": Prior("lasso", 4.0, shrunk),
        "hyper": Prior("lasso", "hyper", shrunk),
        "scad": Prior("scad", 0.15, shrunk, strength=40),
    }[kind]
    run = sample(equations, prior, draws=1000, tune=1000, chains=2, seed=0)
    reference.assert_matches(run.theta, key)
    reference.assert_mixes(run.theta)
    assert not run.stats["solver_failures"].any()
