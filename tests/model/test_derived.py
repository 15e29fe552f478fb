"""Derived quantities in a block: the posterior, the density, and other questions to the model."""

import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import expit

import pymc_bel as bel
from tests.model.helpers import INTERPRETED, draw
from tests.quadrature import Grid
from tests.reference import assert_mean

N = 60
X, Y, W = np.random.default_rng(0).normal([0.1, 2, 1], 1, (N, 3)).T


def ratio_model(**options):
    with pm.Model() as model:
        means, ratio = pm.Flat("means", shape=2), pm.LogNormal("ratio", 1.0, 0.1)
        constant = np.ones(N) * (means[0] / means[1] - ratio)
        bel.EmpiricalLikelihood(
            "el", pt.stack([Y - means[0], W - means[1], constant], 1), **options
        )
    return model


def product_model(x=X, **options):
    """The second column has no scatter where the first entry is zero, as a g-formula's has none."""
    with pm.Model() as model:
        theta = pm.Normal("theta", 0, 50, shape=2)
        G = pt.stack([x - theta[0], 3 * (theta[0] * Y - theta[1])], 1)
        bel.EmpiricalLikelihood("el", G, **options)
    return model


def test_a_constant_column_holds_in_each_draw_and_its_prior_counts():
    found = draw(400, 200, model=ratio_model(), **INTERPRETED).posterior
    means = found["means"].values
    np.testing.assert_allclose(found["ratio"], means[..., 0] / means[..., 1], rtol=1e-4)
    grid = Grid(lambda m: np.c_[Y, W] - m, (1.4, 2.9), (0.45, 1.4), size=41)
    grid.check(means, stats.lognorm(0.1, scale=np.e).logpdf(np.divide(*grid.points.T)))


def test_the_density_of_a_derived_quantity_integrates_to_one():
    model, others = product_model(), np.linspace(-1.5, 1.5, 301)
    term = model.compile_fn(model.potentiallogp, mode="FAST_COMPILE")
    for first in (0.0, 0.2):
        heights = np.exp([term({"theta": np.array([first, x])}) for x in others])
        expected = bel.solve(X - first).log_ratio
        assert np.log(np.trapezoid(heights, others)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("likelihood", ["el", pytest.param("blended", marks=pytest.mark.slow)])
def test_there_is_no_hole_where_the_scatter_vanishes(likelihood):
    model = product_model(likelihood=likelihood)
    theta = draw(400, 150, model=model, **INTERPRETED).posterior["theta"].values
    error = X.std() / N**0.5
    near = np.diff(stats.norm(X.mean(), error).cdf([-error / 2, error / 2]))[0]
    assert_mean(1.0 * (abs(theta[..., :1]) < error / 2), near)
    assert_mean(theta[..., 1:], X.mean() * Y.mean() + np.cov(X, Y)[0, 1] / N)


def test_new_data_a_copy_and_a_pickle_keep_the_split():
    with pm.Model() as model:
        a, b = pm.Flat("a"), pm.Flat("b")
        x = pm.Data("x", X)
        bel.EmpiricalLikelihood("el", pt.stack([x - a, np.ones(N) * (2 * a - b)], 1))
        pm.set_data({"x": X + 5})
    with model.copy():
        step = pickle.loads(cloudpickle.dumps(bel.NormalApproxMH(**INTERPRETED)))
    point = step.step(model.initial_point())[0]
    assert point["a"] == pytest.approx(5 + X.mean(), abs=0.7)
    assert point["b"] == pytest.approx(2 * point["a"], abs=1e-4)


def test_a_profile_is_of_the_moments_as_stated():
    with product_model(X + 0.4):
        found = bel.profile().test({"theta": [0.5, 1.3]})
    expected = bel.solve(np.c_[X - 0.1, 0.5 * Y - 1.3]).log_ratio
    assert found.statistic == pytest.approx(-2 * expected)


def test_columns_without_scatter_are_not_profiled_or_compared():
    with pytest.raises(ValueError, match=r"Columns \[2\] of 'el'.*pm.Deterministic"):
        bel.profile(ratio_model())
    with pytest.raises(ValueError, match=r"Columns \[1\] of 'el'.*bel.compare"):
        bel.compare({"one": product_model()})


@pytest.mark.slow
def test_nuts_starts_on_the_ridge_and_stays_there():
    with ratio_model(claim=False):
        found = draw(10, 10, nuts_sampler="pymc", max_treedepth=4, **INTERPRETED).posterior
    means = found["means"].values
    np.testing.assert_allclose(found["ratio"], means[..., 0] / means[..., 1], atol=0.15)


@pytest.mark.slow
def test_a_g_formula_without_an_effect_has_the_sandwich_interval():
    rng = np.random.default_rng(1)
    z, treated = rng.normal(size=300), 1.0 * (rng.random(300) < 0.5)
    y, design = 1.0 * (rng.random(300) < expit(z - 1)), np.c_[np.ones(300), treated, z]
    arms = [np.c_[np.ones(300), np.full(300, a), z] for a in (0, 1)]
    with pm.Model():
        beta, risks = pm.Flat("beta", shape=3), pm.Beta("risks", 1, 1, shape=2)
        means = pm.math.sigmoid(pt.stack([arm @ beta for arm in arms], 1)) - risks
        G = pt.concatenate([bel.moments.logistic(design, y, beta), means], 1)
        bel.EmpiricalLikelihood("el", G)
        found = np.diff(draw(1000, 300).posterior["risks"].values)
    sm = pytest.importorskip("statsmodels.api")
    effect = sm.Logit(y, design).fit(disp=0, cov_type="HC0").get_margeff(dummy=True)
    standard = (found - effect.margeff[0]) / effect.margeff_se[0]
    assert abs(effect.margeff[0]) < 2 * effect.margeff_se[0]
    assert stats.kstest(standard.ravel(), "norm").statistic < 0.06


@pytest.mark.slow
def test_the_noise_follows_a_surveys_design():
    weights, strata = np.exp(W / 2), 1 * (Y > 2)
    model = product_model(sampling_weights=weights, strata=strata)
    term, others = model.compile_fn(model.potentiallogp, mode="FAST_COMPILE"), np.arange(-40, 41)
    first = np.average(X, weights=weights)
    mean = first * np.average(Y, weights=weights)
    scores = (weights * np.array([X - first, first * Y - mean]) / weights.sum()).T
    V = sum(np.sum(strata == k) * np.cov(scores[strata == k].T) for k in (0, 1))
    error = np.sqrt(
        V[1, 1] - V[0, 1] ** 2 / V[0, 0] + 0.01 * (V[1, 1] + V[0, 0] * (mean / first) ** 2)
    )
    heights = np.exp([term({"theta": np.array([first, mean + x * error / 8])}) for x in others])
    assert np.sqrt(np.average(others**2, weights=heights)) / 8 == pytest.approx(1, abs=0.06)
