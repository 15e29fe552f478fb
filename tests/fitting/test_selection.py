import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import pymc_bel as bel
from pymc_bel._selection.folds import held_out_counts
from pymc_bel._tables import from_formula


def as_idata(draws, **coords):
    posterior = xr.Dataset({"beta": (("chain", "draw", *coords), draws)}, coords)
    return xr.DataTree.from_dict({"posterior": posterior})


@pytest.fixture(scope="module")
def normal_draws():
    draws = np.random.default_rng(0).normal([1.0, -0.3, 0.0], 0.2, (4, 5000, 3))
    return as_idata(draws, predictor=["a", "b", "c"])


def test_inclusion_and_subsets_match_the_normal_law(normal_draws):
    selection = bel.select(normal_draws, threshold=0.2)
    law = norm([1.0, -0.3, 0.0], 0.2)
    a, b, c = law.sf(0.2) + law.cdf(-0.2)
    assert selection.selected == ["a", "b"]
    assert_allclose(selection.coef, [1, -0.3, 0], atol=0.01)
    assert_allclose(selection.inclusion, [a, b, c], atol=0.015)
    top = selection.subsets(2)
    assert top["variables"].tolist() == [("a", "b"), ("a", "b", "c")]
    assert_allclose(top["probability"], [a * b * (1 - c), a * b * c], atol=0.015)
    assert selection.subsets(99)["probability"].sum() == pytest.approx(1)


def test_the_interval_rule_reads_skewed_intervals():
    rng = np.random.default_rng(0)
    draws = (rng.exponential(size=(2, 500, 200)) - rng.uniform(0, 0.2, 200)) * np.resize(
        [1, -1], 200
    )
    lower, upper = np.quantile(draws, [0.1, 0.9], axis=(0, 1))
    selection = bel.select(as_idata(draws, k=range(200)), prob=0.8)
    assert selection.selected == np.flatnonzero((lower > 0) | (upper < 0)).tolist()
    assert 50 < len(selection.selected) < 150


def test_the_theory_threshold(normal_draws, fit):
    selection = bel.select(normal_draws, "theory", n=48, c=0.8, delta=0.25)
    assert selection.threshold == pytest.approx(0.4)
    assert selection.selected == ["a"]
    assert fit.select(c=2, delta=0).threshold == pytest.approx(2 * np.sqrt(8 / 97))


def test_any_shape_of_variable():
    draws = np.broadcast_to([[0.0, 1.0], [2.0, 0.0]], (1, 10, 2, 2))
    idata = as_idata(draws, row=["p", "q"], column=[0, 1])
    assert bel.select(idata, threshold=0.5).selected == [("p", 1), ("q", 0)]
    assert bel.select(as_idata(np.ones((1, 10))), threshold=0.5).selected == ["beta"]
    assert bel.select(as_idata(draws[..., 0], k=[0, 1]), unpenalized=[0]).selected == [0, 1]


def test_thresholds_are_in_the_units_of_the_prior(fit, prostate):
    scaled = fit.coef * prostate.std()[fit.coef.index] / prostate["lpsa"].std()
    assert fit.select(threshold=0.12).selected == list(scaled.index[scaled.abs() > 0.12])
    raw = bel.fit("lpsa ~ .", prostate, standardize=False, random_seed=1)
    assert raw.select(threshold=0.05).selected == list(raw.coef.index[raw.coef.abs() > 0.05])
    assert bel.select(fit.idata).selected == fit.select("interval").selected
    assert fit.select(prob=0.9).selected == ["lcavol", "lweight", "svi"]


def test_dropping_keeps_the_means_and_recentres_the_intercept(fit, prostate):
    selection = fit.select("interval", refit=False)
    assert_allclose(selection.coef, fit.coef.where(fit.coef.index.isin(selection.selected), 0))
    predicted = selection.predict(prostate)["mean"]
    assert_allclose(predicted, selection.intercept + prostate[fit.coef.index] @ selection.coef)
    assert predicted.mean() == pytest.approx(fit.predict(prostate)["mean"].mean())


def test_refitting_gives_the_reduced_model(prostate):
    fit = bel.fit("lpsa ~ .", prostate, prior="flat", random_seed=1)
    selection = fit.select(threshold=0.19, refit=True)
    reduced = smf.ols("lpsa ~ " + " + ".join(selection.selected), prostate).fit()
    estimates = np.append(selection.intercept, selection.coef[selection.selected])
    assert (np.abs(estimates - reduced.params) < 0.4 * reduced.bse).all()
    assert (selection.coef.drop(selection.selected) == 0).all()


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
def test_nothing_kept(sparse, refit, intercept):
    fit = bel.fit("y ~ a + b", sparse, intercept=intercept, random_seed=1)
    selection = fit.select(threshold=99, refit=refit)
    assert selection.selected == [] and not selection.coef.any()
    assert selection.intercept == pytest.approx(sparse["y"].mean() * intercept, abs=0.05)


def test_cross_validation_estimates_the_prediction_error(sparse):
    fit = bel.fit("y ~ .", sparse.assign(y=10 * sparse["y"]), random_seed=1)
    selection = fit.select("cv", n_jobs=1)
    curve = selection.cv.set_index("kept")["loss"] / 100
    assert curve.index.tolist() == [5, 4, 3, 2, 1, 0]
    for kept, formula in [(2, "y ~ a + b"), (1, "y ~ a"), (0, "y ~ 1")]:
        assert curve[kept] == pytest.approx(smf.ols(formula, sparse).fit().mse_resid, rel=0.05)
    assert selection.threshold == selection.cv["loss"].idxmin()
    assert {"a", "b"} <= set(selection.selected)
    assert selection.cv.equals(fit.select(folds=5, n_jobs=2).cv)
    assert not selection.cv.equals(fit.select("cv", random_seed=2).cv)

    rescaled = bel.fit("y ~ .", sparse.assign(a=1e6 * sparse["a"]), random_seed=1).select("cv")
    assert_allclose(rescaled.cv["loss"], curve, rtol=0.01)


def test_with_instruments_the_loss_does_not_reward_bias(instrumented):
    fit = bel.fit("y ~ x1 + x2", instrumented, instruments=["z1", "z2", "z3"], random_seed=1)
    loss = fit.select("cv").cv.set_index("kept")["loss"]
    # Held-out moments of a true model are noise: 4 constraints over 200 rows.
    assert loss[1] == pytest.approx(4 / 200, rel=0.9)
    assert loss[0] > 10 * loss[1]
    assert fit.select(refit=True).coef.tolist() == pytest.approx([1, 0], abs=0.1)


@pytest.mark.parametrize("repeats", [1, 3, 10**6])
@pytest.mark.parametrize("grouped", [False, True])
def test_folds_share_out_every_row(sparse, repeats, grouped):
    groups = np.arange(200) % 40 if grouped else None
    weights = None if repeats == 1 else np.full(200, repeats)
    design = from_formula("y ~ .", sparse, groups=groups, weights=weights)
    counts = np.array(held_out_counts(design, 5, np.random.default_rng(0)))
    assert_array_equal(counts.sum(axis=0), repeats)
    assert_allclose(counts.sum(axis=1), 40 * repeats, rtol=0.01)
    if grouped:
        assert_array_equal(counts, counts[:, groups])


def test_a_rare_level_does_not_stop_cross_validation(sparse):
    with pytest.warns(bel.BELWarning, match="usual value"):
        data = sparse.assign(rare=np.arange(200) < 2)
        fit = bel.fit("y ~ .", data, gamma=5, likelihood="el", random_seed=1)
    with pytest.warns(bel.BELWarning, match="without.*rare.*Merge") as caught:
        selection = fit.select("cv")
    assert len(caught) == 1
    assert {"a", "b"} <= set(selection.selected)
    assert selection.cv["loss"].min() < 1.3


@pytest.mark.parametrize("rule", [{}, {"threshold": 0.1}, {"rule": "cv"}])
def test_levels_of_a_factor_go_together(sparse, rule):
    site = np.resize(list("pqrs"), 200)
    data = sparse.assign(site=site, y=sparse["y"] + 2 * (site == "s"))
    selection = bel.fit("y ~ .", data, prior="group_lasso", random_seed=1).select(**rule)
    levels = ["site[T.q]", "site[T.r]", "site[T.s]"]
    assert set(levels) <= set(selection.selected)
    assert selection.inclusion[levels].nunique() == 1


def test_cross_validation_of_a_model_block(sparse):
    def sample(X, y):
        sizes.append(len(X))
        beta = np.linalg.lstsq(X - X.mean(axis=0), y - y.mean())[0]
        return as_idata(beta[None, None], predictor=list("abcde"))

    sizes, X, y = [], sparse[list("abcde")], sparse["y"]
    idata = sample(X.to_numpy(), y.to_numpy())
    curve = bel.select(idata, folds=200, X=X, y=y, sample=sample).cv
    assert set(sizes[1:]) == {199}
    press = smf.ols("y ~ a + b + c + d + e", sparse).fit().get_influence().resid_press
    assert curve["loss"].iloc[0] == pytest.approx(np.mean(press**2))
    with pytest.raises(ValueError, match="different indexes"):
        bel.select(idata, "cv", X=X, y=y[::-1], sample=sample)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"rule": "best"}, "rule must be"),
        ({"rule": "threshold"}, "threshold must be"),
        ({"threshold": -1}, "threshold must be"),
        ({"rule": "cv", "threshold": 0.1}, "no effect"),
        ({"threshold": 0.1, "prob": 0.9}, "no effect"),
        ({"prob": 95}, "prob must be"),
        ({"folds": 1}, "folds must be"),
        ({"folds": 98}, "only 97 rows"),
        ({"delta": 0.5}, "delta must be"),
    ],
)
def test_bad_rules_are_refused(fit, keywords, message):
    with pytest.raises(ValueError, match=message):
        fit.select(**keywords)


def test_what_draws_alone_cannot_do(normal_draws, fit):
    for keywords, message in [
        ({"rule": "cv"}, r"fit\.select"),
        ({"rule": "theory"}, "number of observations"),
        ({"var_name": "mu"}, r"one of \['beta'\]"),
        ({"n": 100}, "no effect"),
    ]:
        with pytest.raises(ValueError, match=message):
            bel.select(normal_draws, **keywords)
    with pytest.raises(TypeError, match="no posterior group"):
        bel.select(fit)
    with pytest.raises(TypeError, match="model block"):
        bel.select(normal_draws).predict(pd.DataFrame())
