"""Linear combinations of coefficients."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import pymc_bel as bel

RUN = {"prior": "flat", "chains": 1, "draws": 1000, "tune": 100, "random_seed": 0, "n_jobs": 1}


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 600
    d = pd.DataFrame({"x": rng.normal(size=n), "x2": rng.lognormal(size=n)})
    d["g"] = rng.choice(["a", "b-1", "c"], n)
    return d.assign(y=d.x + (d.g == "c") + rng.normal(size=n) * (1 + abs(d.x)))


@pytest.fixture(scope="module")
def model(data):
    return bel.fit("y ~ g * x + np.log(x2) + x2", data, **RUN)


def test_contrasts_agree_with_statsmodels(model, data):
    texts = ["g[T.c] - g[T.b-1]", "x + g[T.c]:x = 1", "-2e-1 * (x2 - np.log(x2)) + x / 2"]
    peer = smf.ols("y ~ g * x + np.log(x2) + x2", data).fit(cov_type="HC3").t_test(texts)
    ours = model.contrast(texts)
    np.testing.assert_array_less(abs(ours["mean"] - peer.effect + [0, 1, 0]), 0.2 * peer.sd)
    np.testing.assert_allclose(ours["sd"], peer.sd, rtol=0.12)


def test_every_spelling_gives_the_same_draws(model):
    beta = model.idata.posterior["beta"]
    expected = model.idata.posterior["intercept"] - 2 * beta.sel(predictor="x2")
    weights = {"(intercept)": 1, "x2": -2}
    row = pd.Series(weights).reindex(model.summary().index, fill_value=0)
    texts = ["(intercept) - 2 * x2", "`(intercept)`-x2-`x2`"]
    for given in [*texts, weights, [weights], row, row.tolist(), row.to_frame().T]:
        found = model.contrast(given, return_idata=True).posterior["effect"]
        np.testing.assert_allclose(found[..., 0], expected)
    assert model.contrast(weights).index.tolist() == texts[:1]


def test_odds_ratios_are_the_exponentials(data):
    rows = data.assign(y=data.y > 0)
    fit = bel.fit("y ~ x + g", rows, family="logistic", **RUN)
    table, ends = fit.contrast(exponentiate=True), ["lower", "upper"]
    np.testing.assert_allclose(table[ends], np.exp(fit.summary()[ends]), rtol=1e-4)
    assert "Odds ratios" in repr(table)
    with pytest.raises(ValueError, match="probit coefficient is no ratio"):
        bel.fit("y ~ x", rows, family="probit", **RUN).contrast(exponentiate=True)


def test_means_are_compared(data):
    fit, differences = bel.fit_mean(data[["x", "y"]], **RUN), data.y - data.x
    found = fit.contrast("y - x").iloc[0]
    assert found["mean"] == pytest.approx(differences.mean(), abs=0.2 * differences.sem())
    assert found["sd"] == pytest.approx(differences.sem(), rel=0.12)
    with pytest.raises(TypeError, match="contrast"):
        fit.effects()


@pytest.mark.parametrize("unit", [1.0, 1e-6, 1e6])
def test_only_estimable_contrasts_are_given(data, unit):
    rows = data.assign(total=unit * (data.x + data.x2))
    with warnings.catch_warnings(action="ignore"):
        fit = bel.fit("y ~ x + x2 + total + g", rows, **RUN)
    peer = smf.ols("y ~ x2 + I(x + x2) + g", rows).fit()
    table = fit.contrast(["x2 - x", {"x": 1, "total": unit}])
    expected = peer.params[["x2", "I(x + x2)"]].to_numpy()
    np.testing.assert_array_less(abs(table["mean"] - expected), 0.3 * table["sd"])
    assert fit.contrast()["mean"].isna().tolist() == [False, True, True, True, False, False]
    assert fit.effects()["mean"].isna().tolist() == [True, True, True, False, False]
    for text in ("x", "1e-9 * x", "total", "x + x2"):
        with pytest.raises(ValueError, match="not estimable"):
            fit.contrast(text)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("x - x3", "'x3' is not a coefficient"),
        ("g[T.a]", r"'g\[T.a\]' is not a coefficient"),
        ({"z": 1}, "'z' is not a coefficient"),
        ("x * x2", "not a sum"),
        ("x, x2", "as a list"),
        ("x / 0", "not a sum"),
        ("x - x", "not all zero"),
        ("1", "not all zero"),
        ({"x": np.inf}, "finite"),
        ([1, -1], "each of the 8"),
        ([], "each of the 8"),
    ],
)
def test_bad_contrasts_are_named(model, given, message):
    with pytest.raises(ValueError, match=message):
        model.contrast(given)
