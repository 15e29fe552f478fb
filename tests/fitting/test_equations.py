"""With a flat prior and many rows, the posterior is the estimate with its sandwich errors."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.sandbox.regression.gmm import IV2SLS

import pymc_bel as bel

FLAT = {"prior": "flat", "random_seed": 1}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def data(rng):
    table = pd.DataFrame({"a": rng.normal(50, 10, 1000), "b": rng.uniform(0, 0.01, 1000)})
    return table.assign(eta=0.05 * table["a"] - 100 * table["b"] - 2, o=rng.normal(0, 0.3, 1000))


def assert_matches(fit, reference, shift=0.25, spread=0.12):
    table = fit.summary()
    errors = np.asarray(reference.bse)
    assert (np.abs(table["mean"] - np.asarray(reference.params)) < shift * errors).all()
    assert_allclose(table["sd"], errors, rtol=spread)


@pytest.mark.parametrize("likelihood", ["el", "tilted", "adjusted"])
def test_heteroskedastic_errors_with_an_offset(data, rng, likelihood):
    data["y"] = data["eta"] + data["o"] + rng.normal(size=1000) * data["b"] * 200
    fit = bel.fit("y ~ a + b", data, offset="o", likelihood=likelihood, gamma=0.01, random_seed=1)
    reference = smf.ols("I(y - o) ~ a + b", data).fit(cov_type="HC0")
    assert_matches(fit, reference)
    assert_allclose(fit.predict(data)["mean"], reference.fittedvalues + data["o"], atol=0.03)


@pytest.mark.parametrize("family", ["logistic", "probit", "poisson"])
def test_generalised_linear_models(data, rng, family):
    if family == "poisson":  # Over-dispersed.
        model = sm.families.Poisson()
        data["y"] = rng.poisson(np.exp(data["eta"] + data["o"]) * rng.gamma(4, 1 / 4, 1000))
    else:
        links = sm.families.links
        model = sm.families.Binomial(links.Logit() if family == "logistic" else links.Probit())
        data["y"] = rng.binomial(1, model.link.inverse(data["eta"] + data["o"]))
    reference = smf.glm("y ~ a + b", data, family=model, offset=data["o"]).fit(cov_type="HC0")
    fit = bel.fit_linear(data[["a", "b"]], data["y"], family=family, offset=data["o"], **FLAT)
    assert_matches(fit, reference)
    predicted = fit.predict(data, offset=data["o"])["mean"]
    assert_allclose(predicted, reference.fittedvalues, rtol=0.05, atol=0.005)
    noisy = data.assign(noise=rng.normal(size=1000))
    fit = bel.fit("y ~ a + b + noise", noisy, family=family, offset="o", chains=1, random_seed=1)
    assert {"a", "b"} <= set(fit.select("cv").selected)


def test_quantile_regression(data, rng):
    data["y"] = data["eta"] + rng.normal(size=1000)
    fit = bel.fit("y ~ a + b", data, family="quantile", quantile=0.75, **FLAT)
    # Either estimate of a quantile's spread rests on the few rows near it.
    assert_matches(fit, smf.quantreg("y ~ a + b", data).fit(q=0.75), shift=0.8, spread=0.35)
    assert (data["y"] < fit.predict(data)["mean"]).mean() == pytest.approx(0.75, abs=0.01)


def test_clusters(data, rng):
    group = rng.permutation(np.arange(1000) // 4)
    data["a"] += rng.normal(0, 30, 250)[group]
    data["y"] = data["eta"] + rng.normal(0, 3, 250)[group] + rng.normal(size=1000)
    fit = bel.fit("y ~ a + b", data, groups=[f"g{k}" for k in group], **FLAT)
    reference = smf.ols("y ~ a + b", data).fit(cov_type="cluster", cov_kwds={"groups": group})
    assert_matches(fit, reference)
    assert set(fit.weights.index) == {f"g{k}" for k in range(250)}


def test_instruments(instrumented):
    X, Z = (sm.add_constant(instrumented[names]) for names in (["x1", "x2"], ["z1", "z2", "z3"]))
    reference = IV2SLS(instrumented["y"], X, Z).fit()
    fit = bel.fit("y ~ x1 + x2", instrumented, instruments=["z1", "z2", "z3"], **FLAT)
    assert_matches(fit, reference, shift=0.4)
    sargan = 1000 * sm.OLS(reference.resid, Z).fit().rsquared
    test = fit.overidentification()
    assert test["df"] == 1
    assert test["statistic"] == pytest.approx(sargan, rel=0.2, abs=0.05)


@pytest.mark.parametrize("likelihood", ["blended", "el"])
def test_the_statistic_is_hansens_j_with_many_instruments_and_clusters(likelihood):
    rng = np.random.default_rng(0)
    Z, firm = rng.normal(size=(400, 12)), np.arange(400) // 5
    errors = (rng.normal(size=400) + rng.normal(size=80)[firm]) * np.exp(Z[:, 0] / 2)
    x = Z.sum(axis=1) + errors
    y, X, W = x + errors, sm.add_constant(x), sm.add_constant(Z)
    weight = np.linalg.inv(W.T @ W)
    for _ in range(200):
        beta = np.linalg.solve(X.T @ W @ weight @ W.T @ X, X.T @ W @ weight @ W.T @ y)
        G = (W * (y - X @ beta)[:, None]).reshape(80, 5, -1).sum(axis=1)
        weight = np.linalg.inv(G.T @ G)
    short = FLAT | {"draws": 20, "tune": 20, "chains": 1, "instruments": Z}
    with warnings.catch_warnings(action="ignore"):  # Of short chains and few clusters.
        fit = bel.fit_linear(x, y, groups=firm, likelihood=likelihood, **short)
        few = bel.fit_linear(x, y, groups=firm // 8, **short)
    test = fit.overidentification()
    assert test["statistic"] == pytest.approx(G.sum(0) @ weight @ G.sum(0), rel=1e-4)
    assert test["df"] == 11
    with pytest.raises(ValueError, match="too few clusters"):
        few.overidentification()


@pytest.mark.slow
def test_the_far_end_of_a_barely_strong_instruments_interval_is_that_of_quadrature():
    """With F near 14 the ratio levels off on one side, where long steps would stick."""
    rng = np.random.default_rng(0)
    z, u, v = rng.normal(size=(3, 1500))
    z, u, v = (column - column.mean() for column in (z, u, v))
    v -= z * (z @ v) / (z @ z)
    x = 0.097 * z + v
    y = 0.5 * x - 0.6 * v + 0.8 * u
    for seed in range(5):
        fit = bel.fit_linear(x, y, instruments=z, prior="flat", n_jobs=1, random_seed=seed)
        width = fit._posterior.prior.free_scale * fit._posterior.scaling.units[0]
        grid = np.linspace(-5, 5, 2001) * width
        G = z * (y - grid[:, None] * x)
        mass = np.exp(-(G.sum(axis=1) ** 2 / np.square(G).sum(axis=1) + (grid / width) ** 2) / 2)
        beyond = mass[grid > fit.summary().loc["x0", "upper"]].sum() / mass.sum()
        assert beyond == pytest.approx(0.025, abs=0.012)
        assert fit.summary().loc["x0", "ess_bulk"] > 1200


def test_a_bad_instrument_is_reported(instrumented, fit):
    data = instrumented.assign(y=instrumented["y"] + 0.3 * instrumented["z3"])
    with pytest.warns(bel.BELWarning, match="reject the over-identifying"):
        bel.fit("y ~ x1 + x2", data, instruments=["z1", "z2", "z3"], **FLAT)
    with pytest.raises(ValueError, match="more instruments than predictors"):
        fit.overidentification()


@pytest.mark.parametrize(
    "keywords", [{"likelihood": "el"}, {"prior": "flat"}, {"unpenalized": "a"}]
)
def test_separation_is_refused(data, keywords):
    with pytest.raises(ValueError, match=r"(?i)separat"):
        bel.fit("y ~ a + b", data.assign(y=data["a"] > 50), family="logistic", **keywords)
