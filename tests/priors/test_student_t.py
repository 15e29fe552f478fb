"""The default prior."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import pymc_bel as bel
from pymc_bel._priors.error_units import error_units

QUICK = {"chains": 1, "n_jobs": 1, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def prostate():
    return bel.datasets.load_prostate()


@pytest.mark.parametrize(
    ("keywords", "prior"),
    [
        ({}, "student_t"),
        ({"gamma": "em"}, "lasso"),
        ({"gamma": 2.0}, "lasso"),
        ({"gamma": "hyper", "gamma_rate": 1.0}, "lasso"),
        ({"standardize": False}, "lasso"),
    ],
)
def test_the_keywords_of_the_lasso_ask_for_it(prostate, keywords, prior):
    fit = bel.fit("lpsa ~ lcavol + age", prostate, **keywords, **QUICK)
    named = bel.fit("lpsa ~ lcavol + age", prostate, prior=prior, **keywords, **QUICK)
    assert f"Prior: {prior}," in str(fit)
    assert fit.coef.equals(named.coef)


@pytest.mark.parametrize(("zeros", "rate"), [(1, 4.0), (20, 1.6)])
def test_gamma_and_the_means_are_those_of_quadrature(zeros, rate):
    """Independent means with many rows: each estimate is normal, in a problem of its own."""
    X = np.random.default_rng(0).normal(size=(4000, 5 + zeros))
    z, grid = np.array([0.0] * zeros + [0.5, -1, 2, -3, 8]), np.linspace(-15, 15, 3001)[:, None]
    X = (X - X.mean(axis=0)) / X.std(axis=0) * np.sqrt(4000) + z

    def joint(gamma):
        return stats.norm.pdf(z - grid) * stats.t.pdf(grid, 1.5, scale=1 / gamma)

    def cost(gamma):
        return -np.log(joint(gamma).sum(axis=0)).sum() - stats.gamma.logpdf(gamma * rate, 2)

    fit = bel.fit_mean(X, draws=2000, **QUICK)
    assert fit.gamma == pytest.approx(optimize.fminbound(cost, 0.05, 10), rel=0.08)
    weights = joint(fit.gamma)
    assert_allclose(fit.coef, (grid * weights).sum(axis=0) / weights.sum(axis=0), atol=0.1)


@pytest.mark.parametrize("family", ["gaussian", "logistic"])
def test_a_shift_of_a_predictor_moves_no_fitted_value(family):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(150, 3)), columns=["x", "z", "w"])
    eta = table.eval("x - 0.5 * x ** 2 + 0.4 * x * z")
    table["y"] = eta + rng.logistic(size=150)
    table["y"] = table["y"] > 0 if family == "logistic" else table["y"]
    here, there = (
        bel.fit("y ~ x * z + I(x ** 2) + w", rows, family=family, draws=2000, **QUICK).predict(rows)
        for rows in (table, table.assign(x=table["x"] + 200, z=table["z"] - 30))
    )
    spread = (here["upper"] - here["lower"]) / 4
    assert (abs(here["mean"] - there["mean"]) < 0.15 * spread).all()


@pytest.mark.parametrize("written", ["formula", "dummies"])
def test_fixed_effects_hand_nothing_to_a_treatment(written):
    rng = np.random.default_rng(0)
    firm = np.repeat(np.arange(25), 8)
    effect = rng.normal(0, 0.5, 25)[firm]
    table = pd.DataFrame({"firm": firm, "d": 3 * effect + rng.normal(0, 0.5, 200)})
    table["y"] = 9 * table["d"] + effect + rng.normal(size=200)
    within = smf.ols("y ~ d + C(firm)", table).fit()
    if written == "formula":
        fit = bel.fit("y ~ d + C(firm)", table, **QUICK)
    else:
        X = pd.get_dummies(table[["d", "firm"]], columns=["firm"], drop_first=True)
        fit = bel.fit_linear(X, table["y"], groups=firm, **QUICK)
    assert smf.ols("y ~ d", table).fit().params["d"] > within.params["d"] + within.bse["d"]
    assert fit.coef["d"] == pytest.approx(within.params["d"], abs=0.3 * within.bse["d"])


def test_a_variable_and_its_square_are_not_overruled_under_other_names():
    rng = np.random.default_rng(0)
    age = rng.uniform(25, 65, 300)
    table = pd.DataFrame(rng.normal(size=(300, 5))).add_prefix("x").assign(age=age, agesq=age**2)
    table["y"] = -0.002 * (age - 45) ** 2 + rng.normal(size=300)
    ols = smf.ols("y ~ " + " + ".join(table.columns[:-1]), table).fit(cov_type="HC3")
    assert ols.tvalues["agesq"] < -3
    gap = bel.fit("y ~ .", table, **QUICK).coef["agesq"] - ols.params["agesq"]
    assert abs(gap) < ols.bse["agesq"]


def test_noise_gives_no_warning_and_keeps_most_of_the_intervals_length():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(300, 6)), rng.normal(size=300)
    table = bel.fit_linear(X, y, **QUICK).summary()[1:]
    assert ((table["upper"] - table["lower"]) > 0.6 * 2 * special.ndtri(0.975) / 300**0.5).all()


def test_estimates_that_move_as_one_share_a_unit_that_no_rotation_changes():
    covariance = np.diag([1.0, 4, 9, 1, 3])
    covariance[1, 2] = covariance[2, 1] = -5.999
    blocks, turn = np.array([-1, 0, 1, 2, 2]), np.eye(5)
    turn[3:, 3:] = [[0.6, -0.8], [0.8, 0.6]]
    for each in (covariance, turn @ covariance @ turn.T):
        assert_allclose(error_units(np.linalg.inv(each), blocks), [1, 4, 6, 2**0.5, 2**0.5], 1e-3)


@pytest.mark.filterwarnings("ignore:The chains may not")
@pytest.mark.parametrize("prior", [None, "spike_slab"])
def test_the_intervals_of_many_weak_effects_hold(prior):
    rng, truth, covered = np.random.default_rng(0), np.resize([0.3, -0.3], 20), []
    for _ in range(20):
        X = rng.normal(size=(100, 20))
        y = X @ truth + rng.normal(0, 3, 100)
        table = bel.fit_linear(X, y, prior=prior, draws=300, tune=50, **QUICK).summary()[1:]
        covered.append((table["lower"] <= truth) & (truth <= table["upper"]))
    assert np.mean(covered) > 0.85
