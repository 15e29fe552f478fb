import inspect
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import pymc_bel as bel

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_checks

from pymc_bel.sklearn import BELRegressor

SHORT = {"draws": 100, "tune": 50, "chains": 1}
SEEDED = {"draws": 500, "chains": 2, "random_state": 1}

# The checks that cannot pass, and the error that says so.
CANNOT_MEET = {
    "check_sample_weights_shape": "The fit is perfect",
    "check_sample_weights_not_overwritten": "The fit is perfect",
    "check_regressors_no_decision_function": "The fit is perfect",
    # It asks for seven digits, and draws have Monte Carlo error.
    "check_sample_weight_equivalence_on_dense_data": "is not equivalent",
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(1, 2, size=(300, 5)), columns=list("abcde"))
    return X, 3 + X @ [5, 0, -0.4, 0, 0] + rng.normal(size=300)


@pytest.fixture(scope="module")
def fitted(data):
    return BELRegressor(prob=0.999, **SEEDED).fit(*data)


@pytest.mark.filterwarnings("ignore::pymc_bel.BELWarning")
@estimator_checks.parametrize_with_checks([BELRegressor(**SHORT)])
def test_estimator_checks(estimator, check):
    if reason := CANNOT_MEET.get(check.func.__name__):
        with pytest.raises((ValueError, AssertionError), match=reason):
            check(estimator)
    else:
        check(estimator)


class WithNoise(BELRegressor):
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y + np.random.default_rng(0).normal(size=len(y)), sample_weight)


@pytest.mark.filterwarnings("ignore::pymc_bel.BELWarning")
@pytest.mark.parametrize("name", [k for k, v in CANNOT_MEET.items() if "perfect" in v])
def test_a_perfect_fit_is_all_that_stops_those_checks(name):
    getattr(estimator_checks, name)("BELRegressor", WithNoise(**SHORT))


@pytest.mark.filterwarnings("ignore::pymc_bel.BELWarning")
def test_column_names_are_checked():
    check = estimator_checks.check_dataframe_column_names_consistency
    check("BELRegressor", BELRegressor(**SHORT))


def test_defaults_are_those_of_the_functions():
    theirs = {
        name: parameter.default
        for function in (bel.fit_linear, bel.Fit.select)
        for name, parameter in inspect.signature(function).parameters.items()
    }
    renamed = {"fit_intercept": "intercept", "random_state": "random_seed"}
    for name, value in BELRegressor().get_params().items():
        assert value == theirs[renamed.get(name, name)], name


@pytest.mark.parametrize(
    ("fitting", "selecting"),
    [
        ({}, {}),
        ({"prior": "scad", "gamma": 0.1, "unpenalized": ["b"]}, {"threshold": 0.5, "refit": True}),
        ({"gamma": 2, "standardize": False}, {"rule": "cv", "folds": 3}),
    ],
)
def test_it_equals_the_functions(data, fitting, selecting):
    model = BELRegressor(**fitting, **selecting, random_state=1).fit(*data)
    selection = bel.fit_linear(*data, **fitting, random_seed=1).select(**selecting)
    np.testing.assert_array_equal(model.coef_, selection.coef)
    np.testing.assert_allclose(model.predict(data[0]), selection.predict(data[0])["mean"])
    assert model.selection_.selected == selection.selected


@pytest.mark.parametrize("intercept", [True, False])
def test_a_flat_prior_is_near_least_squares(data, intercept):
    model = BELRegressor("flat", threshold=0, fit_intercept=intercept, **SEEDED).fit(*data)
    ols = LinearRegression(fit_intercept=intercept).fit(*data)
    np.testing.assert_allclose(model.coef_, ols.coef_, atol=0.02)
    assert model.intercept_ == pytest.approx(ols.intercept_, abs=0.03)


def test_select_from_model_keeps_what_was_selected(data, fitted):
    # A threshold at the mean size, the default for most estimators, would lose "c".
    selector = SelectFromModel(clone(fitted)).fit(*data)
    assert selector.get_feature_names_out().tolist() == fitted.selection_.selected == ["a", "c"]
    assert not SelectFromModel(BELRegressor(threshold=9, **SEEDED)).fit(*data).get_support().any()


def test_grid_search_over_a_pipeline(data):
    pipeline = make_pipeline(StandardScaler(), BELRegressor(gamma=1, **SEEDED))
    search = GridSearchCV(
        pipeline.set_output(transform="pandas"),
        {"belregressor__threshold": [2, 0.5, 0.04]},
        cv=2,
        error_score="raise",
    ).fit(*data)
    assert search.best_estimator_[-1].selection_.selected == ["a", "c"]
    assert search.best_score_ > 0.98


def test_a_dummy_too_many_is_left_out(data):
    levels = (data[0][["a"]] > 1).astype(str)
    full = make_pipeline(OneHotEncoder(sparse_output=False), BELRegressor(**SEEDED))
    with pytest.warns(bel.BELWarning, match="Left out.*'x1'"):
        full.fit(levels, data[1])
    encoder = OneHotEncoder(drop="first", sparse_output=False)
    model = make_pipeline(encoder, BELRegressor(**SEEDED)).fit(levels, data[1])
    assert model.score(levels, data[1]) > 0.5
    assert full.score(levels, data[1]) == pytest.approx(model.score(levels, data[1]), abs=0.01)


def test_a_pickle_keeps_the_posterior(data, fitted):
    copy = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(copy.predict(data[0]), fitted.predict(data[0]))
    assert copy.fit_.summary().equals(fitted.fit_.summary())
    assert copy.selection_.predict(data[0]).equals(fitted.selection_.predict(data[0]))


def test_one_weight_serves_all_rows(data):
    X, y = data

    def coef(weights):
        return BELRegressor(threshold=0, chains=2, random_state=1).fit(X, y, weights).coef_.tolist()

    assert coef(2) == coef([2] * len(y)) != coef(None) == coef(0.5)


def test_weights_act_as_repeats(data):
    X, y = (part[:100].to_numpy() for part in data)
    counts = np.arange(100) % 4
    model = BELRegressor(gamma=5, threshold=0, random_state=1)
    weighted = clone(model).fit(X, y, sample_weight=counts)
    repeated = clone(model).fit(X.repeat(counts, axis=0), y.repeat(counts))
    a, b = weighted.fit_.summary(), repeated.fit_.summary()
    error = 4.5 * np.sqrt(1 / a["ess_bulk"] + 1 / b["ess_bulk"])
    np.testing.assert_array_less(abs(a["mean"] - b["mean"]) / b["sd"], error)
    np.testing.assert_array_less(abs(a["sd"] / b["sd"] - 1), error)
    with pytest.raises(ValueError, match="whole numbers"):
        model.fit(X, y, sample_weight=counts / 3)


@pytest.mark.parametrize("generator", [np.random.RandomState, np.random.default_rng])
def test_generators_as_random_state(data, generator):
    with warnings.catch_warnings(action="ignore", category=bel.BELWarning):
        a, b, c = (BELRegressor(**SHORT, random_state=generator(s)).fit(*data) for s in (1, 1, 2))
    assert a.coef_[0] == b.coef_[0] != c.coef_[0]


def test_a_failed_fit_leaves_it_unfitted(data):
    model = BELRegressor(rule="cv", prob=0.9)
    with pytest.raises(ValueError, match="belongs to the rule"):
        model.fit(*data)
    with pytest.raises(NotFittedError):
        model.predict(data[0])
