"""Derived quantities on plain functions: which are found, and what is drawn for them."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit

import pymc_bel as bel
from pymc_bel._likelihood.derived import find_derived
from pymc_bel._likelihood.derived_noise import Noise
from pymc_bel._solver.rows import plain_rows

N = 400
RNG = np.random.default_rng(0)
Z, A, SKEWED = RNG.normal(size=N), 1.0 * (RNG.random(N) < 0.5), RNG.exponential(size=N)
Y, ONES = 1.0 * (RNG.random(N) < expit(Z - 1)), np.ones(N)


def moments_of(columns):
    return lambda t: [plain_rows(np.array(columns(t), dtype=float), ONES)]


def stacked(more):
    """A logistic regression, and more columns from each arm's predictions and the other entries."""

    def columns(t):
        r = Y - expit(t[0] + t[1] * A + t[2] * Z)
        return [
            r,
            r * A,
            r * Z,
            *more(expit(t[0] + t[2] * Z), expit(t[:2].sum() + t[2] * Z), t[3:]),
        ]

    return columns


ARMS = {
    "plain": (lambda a, b, m: [a - m[0], b - m[1]], 2),
    "transformed and scaled": (lambda a, b, m: [1e4 * (a - expit(m[0])), np.exp(m[1]) - b], 2),
    "mixed": (lambda a, b, m: [a - m[0] + m[1] / 2, b - m[0] - m[1] / 2], 2),
    "nested": (lambda a, b, m: [ONES * (m[1] / m[2] - m[0]), b - m[1], a - m[2]], 3),
    "among the treated": (lambda a, b, m: [A * (b - a - m[0])], 1),
}


@pytest.mark.parametrize("name", ARMS)
def test_a_mean_is_found_however_it_is_written(name):
    more, count = ARMS[name]
    moments = moments_of(stacked(more))
    derived = find_derived(moments, np.zeros(3 + count))
    assert sorted(derived.parameters) == sorted(derived.columns) == list(range(3, 3 + count))
    assert derived.is_singular == (name == "nested")

    def rows(t):
        return moments(t)[0].columns

    G, steps = rows(derived.centre), 1e-6 * np.eye(3 + count)
    bread = np.array([(rows(derived.centre + x) - G).sum(axis=1) / 1e-6 for x in steps]).T
    errors = np.linalg.norm(np.linalg.solve(bread, G), axis=1)
    np.testing.assert_allclose(np.linalg.solve(bread, G.sum(axis=1)) / errors, 0, atol=1e-3)
    np.testing.assert_allclose(np.linalg.norm(derived.root, axis=1), errors, rtol=0.02)


@pytest.mark.parametrize(
    ("columns", "size"),
    [
        (lambda t: [Z - t[0], SKEWED - t[1]], 2),
        (lambda t: [SKEWED - t[0], (SKEWED - t[0]) ** 2 - np.exp(t[1])], 2),
        (lambda t: [Z - t[0] - np.exp(t[1]) * t[2], SKEWED - t[0] - np.exp(t[1]) * t[3]], 4),
        (lambda t: [Z - t[0], (abs(Z - t[0]) < t[1]) - 0.5], 2),
        (stacked(lambda a, b, m: [a - m[0], b - m[0]]), 4),
        (lambda t: [(t[0] > 1e5 + Z) - 0.5, (t[1] > 1e5 + SKEWED) - 0.5], 2),
    ],
    ids=["means", "variance", "non-centred", "median", "two columns for one", "far steps"],
)
def test_other_moments_are_left_whole(columns, size):
    assert find_derived(moments_of(columns), np.zeros(size)) is None


def contrast():
    columns = lambda t: [Z - t[0], SKEWED - t[1], ONES * (t[1] * t[0] - t[2])]  # noqa: E731
    return find_derived(moments_of(columns), np.zeros(3))


def test_a_constant_column_is_met_in_every_draw():
    draws = np.random.default_rng(1).normal([0, 1], 0.05, (50, 2))
    whole, sources = contrast().complete(draws, np.random.default_rng(2))
    np.testing.assert_array_equal(sources, np.arange(50))
    np.testing.assert_allclose(whole[:, 2], draws.prod(axis=1), atol=1e-5)


def test_the_prior_on_a_derived_quantity_counts():
    rng = np.random.default_rng(1)
    draws = np.c_[rng.normal(0, 0.05, 2000), np.ones(2000)]
    whole, _ = contrast().complete(draws, rng, lambda t: -((t[2] - 0.05) ** 2) / 0.005)
    assert whole[:, 2].mean() == pytest.approx(0.025, abs=0.004)
    assert whole[:, 0].std() == pytest.approx(0.05 / 2**0.5, rel=0.08)
    with pytest.warns(bel.BELWarning, match="leaves in effect"):
        contrast().complete(draws[:200], rng, lambda t: -1e6 * t[2] ** 2)


def test_the_noise_is_that_of_the_bayesian_bootstrap():
    h, rng = SKEWED**2, np.random.default_rng(1)
    moments = moments_of(lambda t: [Z - t[0], t[0] * h - t[1]])
    derived = find_derived(moments, np.zeros(2))
    found = derived.complete(np.full((4000, 1), Z.mean()), rng)[0][:, 1] / Z.mean()
    expected = rng.dirichlet(ONES, 20_000) @ h
    assert stats.skew(found) == pytest.approx(stats.skew(expected), abs=0.15)
    assert stats.skew(expected) > 0.3
    assert stats.ks_2samp(found, expected).pvalue > 1e-3


def test_the_noise_is_drawn_from_its_density():
    noise = Noise(np.array([[2.0]]), np.array([0.6]), np)

    def integral(power, end=np.inf):
        density = lambda x: x**power * np.exp(noise.log_density(np.array([x])))  # noqa: E731
        return integrate.quad(density, -np.inf, end)[0]

    np.testing.assert_allclose([integral(k) for k in range(3)], [1, 0, 4], atol=1e-4)
    assert integral(0, noise.draw(np.ones(1))[0]) == pytest.approx(stats.norm.cdf(1))


def test_a_fit_gives_a_derived_mean_its_surveys_variance():
    def moments(t):
        return np.c_[Z - t[0], (1 + 100 * t[0]) * SKEWED - t[1], ONES * (t[1] - t[2])]

    strata, weights = 1 * (SKEWED > 1), 1 + A
    design = {"strata": strata, "sampling_weights": weights, "progressbar": False}
    fit = bel.fit_moments(moments, np.zeros(3), draws=300, tune=200, random_seed=0, **design)
    first, _, last = fit.idata.posterior["beta"].values.reshape(-1, 3).T
    mean, ratios = np.average(SKEWED, weights=weights), last / (1 + 100 * first)
    scores = weights * (SKEWED - mean) / weights.sum()
    variance = sum(np.sum(strata == k) * scores[strata == k].var(ddof=1) for k in (0, 1))
    assert stats.iqr(ratios, scale="normal") == pytest.approx(variance**0.5, rel=0.15)
