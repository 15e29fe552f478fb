"""Fits with ``prior="spike_slab"``."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, ndtr

import pymc_bel as bel

RUN = {"prior": "spike_slab", "chains": 2, "draws": 600, "tune": 200, "random_seed": 1}


@pytest.fixture(scope="module")
def averaged(sparse):
    return bel.fit("y ~ .", sparse, **RUN)


def test_every_result_is_the_average_over_subsets(averaged, sparse):
    posterior = averaged.idata.posterior
    beta = posterior["beta"].to_numpy().reshape(-1, 5)
    inclusion = averaged.summary()["inclusion"].iloc[1:]
    assert_array_equal(inclusion, (beta != 0).mean(axis=0))
    assert_array_equal(inclusion, averaged.select().inclusion)
    assert (inclusion[["a", "b"]] == 1).all() and (inclusion[["c", "d", "e"]] < 0.4).all()
    assert_allclose(averaged.coef, beta.mean(axis=0))
    expected = averaged.intercept + sparse[list("abcde")] @ averaged.coef
    assert_allclose(averaged.predict(sparse)["mean"], expected)
    reduced = sm.OLS(sparse["y"], sm.add_constant(sparse[["a", "b"]])).fit()
    assert_allclose(averaged.summary()["sd"][["a", "b"]], reduced.bse[1:], rtol=0.2)
    assert "Prior: spike_slab" in repr(averaged) and averaged.gamma is None
    assert averaged.weights.sum() == pytest.approx(1)


def test_the_draws_do_not_depend_on_the_workers(averaged, sparse):
    assert bel.fit("y ~ .", sparse, **RUN, n_jobs=1).coef.equals(averaged.coef)


def test_it_is_saved_whole(sparse, tmp_path):
    data = sparse.assign(site=np.resize(list("pqrs"), 200))
    fit = bel.fit("y ~ a * b + site", data, whole_factors=True, **RUN)
    assert fit.summary()["inclusion"].filter(like="site").nunique() == 1
    beta = fit.idata.posterior["beta"]
    assert not ((beta.sel(predictor="a:b") != 0) & (beta.sel(predictor="b") == 0)).any()
    fit.save(tmp_path / "fit.nc")
    loaded = bel.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit) and repr(loaded.select()) == repr(fit.select())
    assert loaded.select(whole_factors=False).inclusion.filter(like="site").nunique() == 3


@pytest.mark.parametrize("family", ["logistic", "probit", "poisson", "quantile"])
def test_every_family(family):
    rng = np.random.default_rng(0)
    X, truth = rng.normal(size=(600, 4)), np.array([0.8, 0, -0.6, 0])
    eta = 0.3 + X @ truth
    y = {
        "logistic": rng.binomial(1, expit(eta)),
        "probit": rng.binomial(1, ndtr(eta)),
        "poisson": rng.poisson(np.exp(eta)),
        "quantile": eta + rng.standard_t(2, len(X)),
    }[family]
    fit = bel.fit_linear(X, y, family=family, **RUN)
    assert fit.select().selected == ["x0", "x2"]
    assert_allclose([fit.intercept, *fit.coef], [0.3, *truth], atol=0.25)


def test_a_mean_and_instruments(instrumented):
    X = np.random.default_rng(0).normal([2, 0, 0], [1, 100, 0.01], (300, 3))
    assert_allclose(bel.fit_mean(X, **RUN).select().coef, [X[:, 0].mean(), 0, 0], atol=0.02)
    data = instrumented.assign(w=np.random.default_rng(5).normal(size=1000))
    fit = bel.fit("y ~ x1 + x2 + w", data, instruments=["z1", "z2", "z3", "w"], **RUN)
    assert_allclose(fit.coef, [1, 0, 0], atol=0.1)
    assert fit.select().selected == ["x1", "x2"]  # Instrumented predictors are not penalised.


def test_weights_are_repeats_and_copies_in_a_cluster_are_no_evidence(averaged, sparse):
    copies = sparse.loc[sparse.index.repeat(3)]
    groups, copies = copies.index.to_numpy(), copies.reset_index(drop=True)
    repeated, weighted, clustered = (
        fit.summary()["sd"]["a"]
        for fit in (
            bel.fit("y ~ .", copies, **RUN),
            bel.fit("y ~ .", sparse, weights=np.full(200, 3), **RUN),
            bel.fit("y ~ .", copies, groups=groups, **RUN),
        )
    )
    assert weighted == pytest.approx(repeated, rel=0.1)
    assert clustered == pytest.approx(averaged.summary()["sd"]["a"], rel=0.12)
    assert clustered == pytest.approx(np.sqrt(3) * weighted, rel=0.15)


def test_what_it_cannot_do_is_named(averaged, sparse):
    for call in (lambda: averaged.model, averaged.path):
        with pytest.raises(ValueError, match='prior="spike_slab" has'):
            call()
    with pytest.raises(ValueError, match="gamma= has an effect only"):
        bel.fit("y ~ .", sparse, prior="spike_slab", gamma=2)
    with pytest.raises(ValueError, match='whole_factors= has an effect only with prior="spike'):
        bel.fit("y ~ .", sparse, whole_factors=True)


@pytest.mark.filterwarnings("ignore:The chains may not")
def test_weak_estimates_keep_their_intervals_and_noise_is_not_selected():
    """One outlier decides every estimate, and with it their errors move as one."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(100, 10)), rng.normal(size=100)
    y[0] = 40
    fit, robust = bel.fit_linear(X, y, **RUN), sm.OLS(y, sm.add_constant(X)).fit(cov_type="HC3")
    table = fit.summary()[1:]
    assert np.all(table["upper"] - table["lower"] > 0.25 * 4 * robust.bse[1:])
    assert fit.select(fdr=0.1).selected == []
