"""Fits with no more rows than coefficients."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import pymc_bel as bel

RUN = {"chains": 2, "draws": 500, "tune": 200, "random_seed": 1}


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(5, 2, (60, 150))).add_prefix("x")
    return X.assign(y=7 + X["x3"] - X["x100"] + rng.normal(size=60))


@pytest.fixture(scope="module")
def wide_fit(wide):
    return bel.fit("y ~ .", wide, **RUN)


def test_a_clear_subset_gets_about_least_squares_on_it(wide, wide_fit):
    selection = wide_fit.select()
    assert selection.selected == ["x3", "x100"]
    reduced = sm.OLS(wide["y"], sm.add_constant(wide[selection.selected])).fit()
    found = [selection.intercept, *selection.coef[selection.selected]]
    assert np.all(np.abs(found - reduced.params) < 0.6 * reduced.bse)
    assert_allclose(wide_fit.summary()["sd"][selection.selected], reduced.bse[1:], rtol=0.25)
    assert selection.subsets(1)["variables"][0] == ("x3", "x100")
    text = repr(wide_fit)
    assert "working likelihood" in text and "Assumed: few predictors matter" in text
    assert len(text.splitlines()) < 30


def test_other_rules_and_refitting(wide_fit):
    assert wide_fit.select("interval", refit=True).selected == ["x3", "x100"]
    assert {"x3", "x100"} <= set(wide_fit.select("cv", folds=3).selected)


def test_units_do_not_matter(wide, wide_fit):
    units = pd.Series(np.geomspace(1e-3, 1e5, 151), wide.columns)
    fit = bel.fit("y ~ .", wide * units, standardize=False, **RUN)
    assert_allclose(fit.coef * units.drop("y") / units["y"], wide_fit.coef, atol=0.02)


def test_skewed_errors_leave_the_mean_right(wide):
    y = 3 * wide["x3"] + np.random.default_rng(1).exponential(size=60) ** 2
    fit = bel.fit("y ~ .", wide.assign(y=y), **RUN)
    assert fit.predict(wide)["mean"].mean() == pytest.approx(y.mean(), abs=0.1)


def test_logistic():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 200))
    y = 2 * (X[:, 0] - X[:, 1]) > rng.logistic(size=150)
    selection = bel.fit_linear(X, y, family="logistic", **RUN).select()
    assert selection.selected == ["x0", "x1"]
    reduced = sm.Logit(y, sm.add_constant(X[:, :2])).fit(disp=0)
    assert np.all(np.abs(selection.coef[:2] - reduced.params[1:]) < reduced.bse[1:])


@pytest.mark.parametrize("family", ["gaussian", pytest.param("logistic", marks=pytest.mark.slow)])
def test_copies_of_rows_weigh_but_are_no_new_evidence(family):
    rng = np.random.default_rng(0)
    X, counts = rng.normal(size=(100, 110)), rng.integers(1, 4, 100)
    y = 2 * (X[:, 0] - X[:, 1]) - rng.logistic(size=100)
    y, kind = (
        (y, sm.families.Gaussian()) if family == "gaussian" else (y > 0, sm.families.Binomial())
    )
    kish = counts * counts.sum() / (counts @ counts)
    reduced = sm.GLM(1.0 * y, sm.add_constant(X[:, :2]), kind, freq_weights=kish).fit()
    weighted = bel.fit_linear(X, y, weights=counts, family=family, **RUN)
    kept = weighted.select().selected
    assert kept[:2] == ["x0", "x1"] and len(kept) <= 3  # Counted in full, ten or more stay.
    found = weighted.summary().loc[["x0", "x1"]]
    assert np.all(np.abs(found["mean"] - reduced.params[1:]) < 2 * reduced.bse[1:])
    assert np.all(found["sd"] > 0.8 * reduced.bse[1:])
    repeated = bel.fit_linear(X.repeat(counts, axis=0), y.repeat(counts), family=family, **RUN)
    again = repeated.summary().loc[["x0", "x1"]]
    assert np.all(np.abs(again["mean"] - found["mean"]) < 0.4 * found["sd"])
    assert_allclose(again["sd"], found["sd"], rtol=0.3)


def test_the_counts_of_a_frequency_table_are_evidence():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(15, 40)).repeat(2, axis=0), np.tile([0, 1], 15)
    counts = np.round(400 / (1 + np.exp((1 - 2 * y) * X[:, 0])))
    reduced = sm.GLM(y, sm.add_constant(X[:, 0]), sm.families.Binomial(), freq_weights=counts).fit()
    short = RUN | {"draws": 300, "tune": 50}
    with warnings.catch_warnings(action="ignore"):  # Of short chains, and large weights.
        fit = bel.fit_linear(X, y, weights=counts, family="logistic", **short)
    assert fit.summary()["sd"]["x0"] == pytest.approx(reduced.bse[1], rel=0.3)


def test_constant_and_repeated_columns_are_saved_and_predicted(wide, tmp_path):
    data = wide.assign(flat=2.0, twin=wide["x3"])
    with pytest.warns(bel.BELWarning, match="as constant: 'flat'"):
        fit = bel.fit("y ~ .", data, **RUN)
    assert_allclose(fit.summary()["inclusion"][["x3", "twin"]], 0.5, atol=0.12)
    assert fit.select().coef[["x3", "twin"]].sum() == pytest.approx(1, abs=0.2)
    fit.save(tmp_path / "fit.nc")
    loaded = bel.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit) and loaded.predict(data).equals(fit.predict(data))
    with pytest.warns(bel.BELWarning, match="'flat' no longer"):
        loaded.predict(data.assign(flat=3.0))


def test_no_square_of_the_columns_is_made(wide_fit):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 4000))
    y = 5 * X[:, 9] + rng.normal(size=40)
    tracemalloc.start()
    try:
        with pytest.warns(bel.BELWarning, match="may not have converged"):
            fit = bel.fit_linear(X, y, chains=1, draws=50, tune=50, random_seed=1)
        assert "x9" in fit.select().selected and len(fit.summary()) == 4001
        assert tracemalloc.get_traced_memory()[1] < 4000**2 * 4
    finally:
        tracemalloc.stop()
    assert len(fit.predict(np.zeros((2001, 4000), np.int8))) == 2001


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"likelihood": "el"}, "more independent rows than constraints.*blended"),
        ({"prior": "horseshoe"}, 'cannot be used with prior="horseshoe"'),
        ({"gamma": 3}, "with gamma=3"),
        ({"family": "quantile"}, 'cannot be used with family="quantile"'),
        ({"groups": np.arange(60) // 2}, "cannot be used with groups"),
        ({"instruments": ["x1", "x2"]}, "149 coefficients but only 60 rows.*with instruments"),
        ({"moments": "adaptive"}, "cannot be used with moments"),
        ({"calibrate": 0.5}, "calibrate"),
        ({"unpenalized": [f"x{j}" for j in range(70)]}, "70 are not penalised"),
    ],
)
def test_what_has_no_meaning_is_refused(wide, keywords, message):
    with pytest.raises(ValueError, match=message):
        bel.fit("y ~ .", wide, **keywords)


def test_more_refusals(wide, wide_fit):
    for call, message in [
        (lambda: wide_fit.weights, "working likelihood"),
        (lambda: bel.compare({"a": wide_fit, "b": wide_fit}), "'a' rests on a working likelihood"),
        (lambda: bel.fit("y ~ .", pd.concat([wide] * 3), family="quantile"), "60 distinct rows"),
        (lambda: wide_fit.select("spike_slab"), "Use the rule 'sign'"),
        (lambda: bel.fit("y ~ .", wide.assign(y=1.0)), "constant"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_hardly_more_rows_than_coefficients_are_treated_alike(wide):
    square = wide[["y", "x100", *(f"x{j}" for j in range(56))]]
    averaged = bel.fit("y ~ .", square, prior="spike_slab", **RUN)
    assert "working likelihood" in repr(averaged)
    with pytest.warns(
        bel.BELWarning, match="hardly more rows than the 58|not have converged"
    ) as said:
        short = {"chains": 1, "draws": 10, "tune": 10, "random_seed": 1}
        selection = bel.fit("y ~ .", square, prior="lasso", **short).select()
    assert "hardly more rows" in str(said[0].message)
    assert selection.selected == averaged.select().selected == ["x100", "x3"]
    assert "working likelihood" in repr(selection)
    assert "working likelihood" in repr(averaged.select())


@pytest.mark.parametrize("prior", [None, "spike_slab"])
def test_one_more_row_moves_no_estimate_by_more_than_its_error(prior):
    """At 40 columns the data cease to be wide with 42 rows, and the method changes with 61."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(61, 40))
    y = X[:, 0] - X[:, 1] + rng.normal(size=61)
    for rows, changes in ((42, False), (61, True)):
        fits = [bel.fit_linear(X[:n], y[:n], prior=prior, **RUN) for n in (rows - 1, rows)]
        before, after = (fit.summary().loc[["x0", "x1"]] for fit in fits)
        assert np.all(np.abs(after["mean"] - before["mean"]) < after["sd"])
        assert np.all(after["sd"] < 2 * before["sd"])
        assert ["working" in repr(fit) for fit in fits] == [True, not changes]


def test_with_few_rows_to_spare_nothing_need_be_penalised(wide):
    names = [f"x{j}" for j in range(20)]
    data = wide[["y", *names]][:23]
    with warnings.catch_warnings(action="ignore"):  # Of chains with two degrees of freedom.
        fit = bel.fit("y ~ .", data, unpenalized=names, **RUN)
    reference = sm.OLS(data["y"], sm.add_constant(data[names])).fit()
    assert np.all(np.abs(fit.coef - reference.params[1:]) < reference.bse[1:])
