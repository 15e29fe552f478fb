"""Intervals for a new observation."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import pymc_bel as bel

RUN = {"prior": "flat", "chains": 1, "draws": 400, "tune": 100, "random_seed": 0, "n_jobs": 1}
ENDS = ["lower", "upper"]


def quietly(X, y, **keywords):
    with warnings.catch_warnings(action="ignore"):  # The chains are short.
        return bel.fit_linear(X, y, **RUN | keywords, progressbar=False)


def covered(fit, X, y, **keywords):
    table = fit.predict(X, interval="prediction", **keywords)
    return np.mean((table["lower"] <= y) & (y <= table["upper"]))


def test_the_ends_are_those_of_skewed_errors():
    rng, n = np.random.default_rng(0), 20_000
    X, offset = rng.normal(size=(n, 1)), rng.normal(size=n)
    fit = quietly(X, X[:, 0] + offset + rng.exponential(size=n), offset=offset)
    found = fit.predict([[1.0]], offset=[2.0], interval="prediction", prob=0.9)
    np.testing.assert_allclose(found[ENDS].iloc[0], 3 + stats.expon.ppf([0.05, 0.95]), atol=0.1)
    assert found["mean"].item() == pytest.approx(fit.predict([[1.0]], offset=[2.0])["mean"].item())


def test_normal_errors_give_the_classical_interval_also_far_from_the_data():
    rng, n = np.random.default_rng(0), 400
    X = rng.normal(size=(n, 1))
    y = X[:, 0] + rng.permutation(stats.norm.ppf(np.arange(1, n + 1) / (n + 1)))
    new = np.array([[0.0], [40.0]])
    peer = sm.OLS(y, sm.add_constant(X)).fit().get_prediction(sm.add_constant(new))
    for prob in (0.5, 0.95, 0.9999):
        ours = quietly(X, y).predict(new, interval="prediction", prob=prob)[ENDS]
        theirs = peer.conf_int(obs=True, alpha=1 - prob)
        np.testing.assert_allclose(np.diff(ours), np.diff(theirs), rtol=0.12)


@pytest.mark.parametrize(
    ("n", "p", "keywords"),
    [(50, 15, {}), (50, 15, {"prior": "lasso"}), (200, 3, {"prior": "lasso", "gamma": 100.0})],
    ids=["flat", "lasso", "overshrunk"],
)
def test_coverage_with_few_rows(n, p, keywords):
    rng, shares = np.random.default_rng(0), []
    for _ in range(25):
        X = rng.normal(size=(n + 1000, p))
        y = X[:, :3].sum(axis=1) + rng.gamma(2, size=len(X))
        shares.append(covered(quietly(X[:n], y[:n], **keywords), X[n:], y[n:]))
    assert np.mean(shares) == pytest.approx(0.95, abs=0.01 + 3 * stats.sem(shares))


def test_a_wide_fit_needs_no_weights():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2100, 120))
    y = 2 * X[:, :3].sum(axis=1) + rng.normal(size=len(X))
    fit = quietly(X[:100], y[:100], prior="spike_slab")
    # The coverage of one sample of 100 has a standard deviation of 0.022.
    assert 0.89 < covered(fit, X[100:], y[100:]) < 0.995


def test_frequency_weights_are_repeated_rows():
    rng = np.random.default_rng(0)
    X, counts = rng.normal(size=(60, 2)), rng.integers(1, 9, 60)
    y = X[:, 0] + rng.normal(size=60) * counts
    fits = quietly(X, y, weights=counts), quietly(X.repeat(counts, axis=0), y.repeat(counts))
    for prob in (0.6, 0.95, 0.999):
        weighted, repeated = (fit.predict(X, interval="prediction", prob=prob) for fit in fits)
        np.testing.assert_allclose(weighted, repeated, atol=0.02 * y.std())


def test_new_clusters_are_covered():
    rng, shares = np.random.default_rng(0), []
    groups = np.arange(330).repeat(5)
    for _ in range(20):
        X = rng.normal(size=(330, 4))[groups]
        y = X[:, 0] + rng.normal(size=330)[groups] + rng.normal(size=len(X))
        shares.append(covered(quietly(X[:150], y[:150], groups=groups[:150]), X[150:], y[150:]))
    assert np.mean(shares) == pytest.approx(0.95, abs=0.01 + 3 * stats.sem(shares))


def test_absorbed_effects_are_in_doubt_as_their_indicators_would_be():
    rng, firms = np.random.default_rng(0), np.arange(300).repeat(3)
    panel = pd.DataFrame(
        {"firm": firms, "year": np.tile([1, 2, 3], 300), "x": rng.normal(size=900)}
    )
    errors = rng.permutation(stats.norm.ppf(np.arange(1, 901) / 901))
    panel["y"] = panel.x + rng.normal(0, 5, 300)[firms] + panel.year + errors
    with warnings.catch_warnings(action="ignore"):
        fit = bel.fit("y ~ x | firm + year", panel, **RUN)
    peer = smf.ols("y ~ x + C(firm) + C(year)", panel).fit()
    for interval, rtol in [("mean", 0.03), ("prediction", 0.1)]:
        ours = fit.predict(panel[:9], interval=interval)[ENDS]
        theirs = peer.get_prediction(panel[:9]).conf_int(obs=interval == "prediction")
        np.testing.assert_allclose(np.diff(ours), np.diff(theirs), rtol=rtol)
        np.testing.assert_allclose(ours.mean(axis=1), theirs.mean(axis=1), atol=0.2)

    assert fit.effects().index.tolist() == ["x"]
    rows = pd.DataFrame(peer.model.exog, columns=peer.params.index).assign(x=0.0)
    for by, part in [(None, rows), ("year", rows[panel.year == 1])]:
        ours = fit.effects({"x": 0}, scale="mean", by=by).iloc[0]
        theirs = peer.t_test(part.mean().to_numpy())
        assert ours["mean"] == pytest.approx(theirs.effect.item(), abs=0.01)
        assert ours["sd"] == pytest.approx(theirs.sd.item(), rel=0.05)
    points = fit.plot_response("x").collections[-1].get_offsets()
    np.testing.assert_allclose(points, panel[["x", "y"]], atol=1e-8)


def test_loaded_fits_and_dask_rows_give_the_same(fit, prostate, tmp_path):
    dd = pytest.importorskip("dask.dataframe")
    fit.save(tmp_path / "fit.nc")
    lazy = bel.load(tmp_path / "fit.nc").predict(dd.from_pandas(prostate, 2), interval="prediction")
    expected = fit.predict(prostate, interval="prediction")
    pd.testing.assert_frame_equal(lazy.compute(scheduler="sync"), expected)


def test_other_families_and_names_are_refused(fit, prostate):
    X = prostate[["lcavol"]]
    with pytest.raises(ValueError, match='family="logistic"'):
        quietly(X, prostate["svi"], family="logistic").predict(X, interval="prediction")
    with pytest.raises(ValueError, match="interval must be"):
        fit.predict(prostate, interval="obs")
