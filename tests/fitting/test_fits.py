import inspect
import pickle
import subprocess
import sys

import arviz as az
import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import pymc_bel as bel
from pymc_bel._fitting import progress

PRIORS = ["lasso", "scad", "ridge", "elastic_net", "adaptive_lasso", "group_lasso", "horseshoe"]


def assert_same_posterior(first, second):
    """Means and standard deviations agree within 4.5 Monte Carlo errors."""
    error = np.sqrt(1 / first["ess_bulk"].to_numpy() + 1 / second["ess_bulk"].to_numpy())
    gap = (first["mean"].to_numpy() - second["mean"].to_numpy()) / first["sd"].to_numpy()
    assert (np.abs(gap) < 4.5 * error).all()
    assert (np.abs(np.log(first["sd"].to_numpy() / second["sd"].to_numpy())) < 4.5 * error).all()


@pytest.mark.parametrize("gamma", ["em", "hyper"])
@pytest.mark.parametrize("prior", PRIORS)
def test_every_prior_mixes_on_prostate(prostate, prior, gamma):
    fit = bel.fit("lpsa ~ .", prostate, prior=prior, gamma=gamma, random_seed=2)
    assert fit.summary()["ess_bulk"].min() >= 400
    assert "lcavol" in fit.select().selected
    assert (fit.em_trace is not None) == (gamma == "em")
    assert ("gamma" in fit.idata.posterior) == (gamma == "hyper")


@pytest.mark.parametrize("prior", ["lasso", "scad"])
def test_units_change_no_conclusion(prostate, prior):
    moved = prostate.assign(
        age=prostate["age"] * 1e7 + 1e10, svi=prostate["svi"] / 1e6, lpsa=prostate["lpsa"] * 50 - 7
    )
    first, second = (bel.fit("lpsa ~ .", d, prior=prior, random_seed=1) for d in (prostate, moved))
    table = second.summary().iloc[1:].copy()
    factor = pd.Series({"age": 1e7, "svi": 1e-6}).reindex(table.index, fill_value=1) / 50
    table[["mean", "sd"]] = table[["mean", "sd"]].mul(factor, axis=0)
    assert_same_posterior(first.summary().iloc[1:], table)
    assert_allclose((second.predict(moved) + 7) / 50, first.predict(prostate), atol=0.15)
    for rule in [{}, {"threshold": 0.12}, {"rule": "theory"}]:
        assert first.select(**rule).selected == second.select(**rule).selected


def test_extreme_units_do_not_overflow(sparse):
    fit = bel.fit("y ~ a + b", sparse.assign(a=sparse["a"] * 1e-170), random_seed=1)
    assert_allclose(fit.coef, [2e170, -1], rtol=0.2)
    assert np.isfinite(fit.summary().to_numpy()).all()


def test_standardising_equals_scaling_by_hand(prostate):
    scaled = (prostate - prostate.mean()) / prostate.std()
    by_hand = bel.fit("lpsa ~ .", scaled, gamma=30, standardize=False, random_seed=1)
    inside = bel.fit("lpsa ~ .", prostate, gamma=30, random_seed=2).summary().iloc[1:].copy()
    factor = prostate.std()[inside.index] / prostate["lpsa"].std()
    inside[["mean", "sd"]] = inside[["mean", "sd"]].mul(factor, axis=0)
    assert_same_posterior(by_hand.summary().iloc[1:], inside)


def test_the_mean_is_scaled_but_not_centred():
    X = np.random.default_rng(0).normal([3, 0, 1], 1, (300, 3)) * [1, 1e3, 1e-3]
    fit = bel.fit_mean(X, random_seed=1)
    errors = X.std(axis=0) / np.sqrt(300)
    assert (np.abs(fit.coef - X.mean(axis=0)) < 0.3 * errors).all()
    assert_allclose(fit.summary()["sd"], errors, rtol=0.1)
    assert fit.intercept == 0 and "intercept" not in fit.idata.posterior
    for rule in ["spike_slab", "interval", "theory", "cv"]:
        assert fit.select(rule).selected == list(fit.coef.index[[0, 2]])
    with pytest.raises(TypeError, match="no predictors"):
        fit.predict(X)


def test_a_column_of_ones_serves_as_the_intercept(sparse):
    own = bel.fit_linear(
        sparse[["a", "b"]].assign(one=1.0),
        sparse["y"],
        intercept=False,
        prior="flat",
        random_seed=1,
    )
    usual = bel.fit("y ~ a + b", sparse, prior="flat", random_seed=2)
    assert_same_posterior(usual.summary(), own.summary().loc[["one", "a", "b"]])


def test_weights_equal_repeated_rows(sparse):
    counts = np.random.default_rng(0).integers(1, 4, len(sparse)) + 6 * (sparse["a"] > 4).to_numpy()
    repeated = sparse.loc[sparse.index.repeat(counts)]
    first = bel.fit("y ~ .", sparse, weights=counts, gamma=60, random_seed=1)
    second = bel.fit("y ~ .", repeated, gamma=60, random_seed=1)
    assert_same_posterior(first.summary(), second.summary())
    assert_allclose(first.weights, second.weights.groupby(level=0).sum(), rtol=0.05)
    assert_allclose(first.select("cv").cv["loss"], second.select("cv").cv["loss"], rtol=0.03)


def test_unpenalized_columns_and_terms_escape_the_prior(sparse):
    data = sparse.assign(site=np.resize(list("pqr"), len(sparse)))
    fit = bel.fit("y ~ .", data, gamma=300, unpenalized=["a", "b", "site"], random_seed=1)
    assert_allclose(fit.coef[["a", "b"]], [2, -1], atol=0.2)
    assert fit.coef[list("cde")].abs().max() < 0.01
    assert fit.select(threshold=99).selected == ["a", "b", "site[T.q]", "site[T.r]"]
    assert bel.fit("y ~ a", data, unpenalized="a", random_seed=1).gamma is None


def test_draws_follow_the_seed_alone(sparse):
    def draws(**keywords):
        return bel.fit("y ~ .", sparse, chains=2, **keywords).idata.posterior["beta"].to_numpy()

    serial = draws(random_seed=3, n_jobs=1)
    assert_array_equal(serial, draws(random_seed=np.int64(3), n_jobs=2))
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert_array_equal(serial, draws(random_seed=3))
    assert_array_equal(*(draws(random_seed=np.random.default_rng(0)) for _ in range(2)))
    assert not np.array_equal(serial, draws(random_seed=4))


def test_formulas_see_the_callers_functions(sparse):
    def double(x):
        return 2 * x

    fit = bel.fit("y ~ double(a) + b", sparse, random_seed=1)
    assert fit.coef["double(a)"] == pytest.approx(1, abs=0.1)


def test_arviz_reads_the_draws(fit):
    assert list(fit.idata.posterior["beta"].dims) == ["chain", "draw", "predictor"]
    assert not hasattr(fit.idata, "log_likelihood")
    theirs = az.summary(fit.idata, var_names=["intercept", "beta"], round_to="none")
    columns = ["mean", "sd", "ess_bulk", "r_hat"]
    assert_allclose(fit.summary()[columns], theirs[columns].astype(float), rtol=1e-3)


def test_predictions_summarise_the_draws(fit, prostate):
    new = prostate.sample(300, replace=True, random_state=0).iloc[:, ::-1]
    posterior = fit.idata.posterior
    values = posterior["beta"].to_numpy() @ new[fit.coef.index].to_numpy(float).T
    values += posterior["intercept"].to_numpy()[..., None]
    table = fit.predict(new, prob=0.8)
    assert table.index.equals(new.index)
    assert_allclose(table["mean"], values.mean(axis=(0, 1)))
    assert_allclose(table[["lower", "upper"]].T, np.quantile(values, [0.1, 0.9], axis=(0, 1)))
    assert fit.predict(new.iloc[:0]).shape == (0, 3)


def test_weights_meet_the_constraints(prostate):
    fit = bel.fit("lpsa ~ .", prostate, likelihood="el", random_seed=1)
    residual = prostate["lpsa"] - fit.predict(prostate)["mean"]
    assert fit.weights.sum() == pytest.approx(1)
    assert_allclose((fit.weights * residual) @ prostate[fit.coef.index], 0, atol=1e-6)


def test_reports_escape_names_and_keep_small_numbers(sparse):
    X = pd.DataFrame({"<script>a</script>": sparse["a"] * 1e9, "b": sparse["b"]})
    fit = bel.fit_linear(X, sparse["y"].rename("<i>y"), random_seed=1)
    for report in [fit, fit.summary(), fit.select(), fit.path([1.0])]:
        html = report._repr_html_()
        assert "&lt;script&gt;" in html and "<script>" not in html and "<i>" not in html
        assert "e-09" in repr(report)
    assert "Converged" in repr(fit)


def test_a_fit_survives_pickling(fit):
    assert pickle.loads(pickle.dumps(fit)).summary().equals(fit.summary())


@pytest.mark.parametrize("draws", [1, 40])
def test_short_chains_warn(prostate, draws):
    with pytest.warns(bel.BELWarning, match="Run longer"):
        fit = bel.fit("lpsa ~ .", prostate, draws=draws, chains=1, random_seed=1)
    assert "NOT converged" in repr(fit)


def test_few_rows_warn_until_calibrated(prostate):
    few = prostate.iloc[::2]
    with pytest.warns(bel.BELWarning, match="49 rows for 9 constraints.*calibrate=True"):
        plain = bel.fit("lpsa ~ .", few, likelihood="el", random_seed=1)
    calibrated = bel.fit("lpsa ~ .", few, likelihood="el", calibrate=True, random_seed=1)
    assert (calibrated.summary()["sd"] / plain.summary()["sd"]).mean() > 1.03


def test_a_power_scales_the_variance(sparse):
    full, half = (
        bel.fit("y ~ a + b", sparse, prior="flat", calibrate=power, random_seed=1).summary()["sd"]
        for power in (False, 0.5)
    )
    assert_allclose(half / full, np.sqrt(2), rtol=0.1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"quantile": 0.3}, 'only with family="quantile"'),
        ({"family": "quantile", "quantile": 1}, "quantile must be"),
        ({"family": "mean"}, "family must be"),
        ({"a": 3.0}, 'only with prior="scad"'),
        ({"l1_ratio": 0.2}, "elastic_net"),
        ({"strength": 2.0}, "scad"),
        ({"gamma_rate": 1.0}, 'gamma="hyper"'),
        ({"prior": "flat", "gamma": 2.0}, 'only with prior=.*"lasso" or'),
        ({"prior": "laso"}, "lasso"),
        ({"gamma": -1.0}, "gamma"),
        ({"gamma": "cv"}, "gamma"),
        ({"unpenalized": "agee"}, r"nearest names are \['age'"),
        ({"draws": 0}, "draws must be"),
        ({"chains": 2.5}, "chains must be"),
        ({"calibrate": 0}, "calibrate"),
        ({"calibrate": "yes"}, "calibrate"),
        ({"standardize": "no"}, "True or False"),
        ({"intercept": "no"}, "True or False"),
        ({"likelihood": "normal"}, "likelihood must be"),
        ({"random_seed": -1}, "random_seed"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_options_are_refused(prostate, keywords, message):
    with pytest.raises(ValueError, match=message):
        bel.fit("lpsa ~ .", prostate, **keywords)


@pytest.mark.parametrize("function", [bel.fit, bel.fit_linear, bel.fit_mean])
def test_the_fits_share_documented_keywords(function):
    shared = inspect.signature(bel.fit).parameters
    headings = [line.split(" : ")[0] for line in inspect.getdoc(function).splitlines()]
    for name, parameter in inspect.signature(function).parameters.items():
        assert name in ", ".join(headings).split(", ")
        assert parameter.kind != parameter.KEYWORD_ONLY or parameter == shared[name]


def test_the_bar_waits_for_long_work(capsys, monkeypatch):
    for patience, wanted, shown in [(60, True, False), (0, False, False), (0, True, True)]:
        monkeypatch.setattr(progress, "PATIENCE", patience)
        monkeypatch.setenv("FORCE_COLOR", "1")
        monkeypatch.setenv("TERM", "xterm")
        assert progress.run_tasks(abs, [-1, -2], "Counting", 1, wanted) == [1, 2]
        assert ("Counting" in capsys.readouterr().err) == shown


@pytest.mark.slow
def test_a_fit_imports_nothing_slow():
    code = (
        "import sys, pymc_bel as bel; before = set(sys.modules);"
        "bel.fit('lpsa ~ .', bel.datasets.load_prostate()).select();"
        "print({'arviz', 'matplotlib', 'h5py'} & (set(sys.modules) - before))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_an_outlier_does_not_draw_the_flat_posterior_past_least_squares():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(100, 8)), rng.normal(size=100) + 40 * (np.arange(100) == 0)
    fit = bel.fit_linear(X, y, prior="flat", chains=1, draws=2000, random_seed=1)
    ols = sm.OLS(y, sm.add_constant(X)).fit(cov_type="HC3")
    assert (np.abs(fit.coef - ols.params[1:]) < 0.15 * ols.bse[1:]).all()
