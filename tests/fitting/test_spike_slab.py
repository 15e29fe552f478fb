import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr

import pymc_bel as bel

QUICK = {"chains": 1, "draws": 20, "tune": 20, "random_seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore:The chains may not")


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    """Replace the strict fixture: this rule does not read the fit's draws, so they can be few."""


def test_a_clear_subset_gets_least_squares_on_it(sparse):
    selection = bel.fit("y ~ .", sparse, **QUICK).select()
    reduced = sm.OLS(sparse["y"], sm.add_constant(sparse[["a", "b"]])).fit()
    assert (selection.rule, selection.threshold) == ("spike_slab", None)
    assert selection.selected == ["a", "b"]
    assert selection.subsets(1)["variables"][0] == ("a", "b")
    found = [selection.intercept, *selection.coef[["a", "b"]]]
    assert np.all(np.abs(found - reduced.params) < 0.3 * reduced.bse)
    predicted = selection.predict(sparse)
    assert_allclose(predicted["mean"], selection.intercept + sparse[list("abcde")] @ selection.coef)
    width = np.ptp(reduced.get_prediction().conf_int(), axis=1)
    assert_allclose(predicted["upper"] - predicted["lower"], width, rtol=0.25)


@pytest.mark.parametrize("standardize", [True, False])
def test_units_and_the_fits_prior_do_not_matter(fit, prostate, standardize):
    units = pd.Series(np.geomspace(1e-4, 1e4, 9), prostate.columns)
    other = bel.fit("lpsa ~ .", prostate * units, prior="ridge", standardize=standardize, **QUICK)
    expected = fit.select().coef * units["lpsa"] / units[fit.coef.index]
    assert_allclose(other.select("spike_slab").coef, expected, rtol=1e-4)


def test_a_chosen_prior_is_not_set_aside_by_default(fit, prostate):
    assert fit.select().rule == "spike_slab"
    assert bel.fit("lpsa ~ .", prostate, gamma=500, **QUICK).select().selected == []


def test_weights_equal_repeated_rows(sparse):
    weights = np.arange(len(sparse)) % 3 + 1
    weighted = bel.fit("y ~ .", sparse, weights=weights, **QUICK).select()
    repeated = bel.fit("y ~ .", sparse.loc[sparse.index.repeat(weights)], **QUICK).select()
    assert_allclose(weighted.inclusion, repeated.inclusion, atol=0.03)
    assert_allclose(weighted.coef, repeated.coef, atol=0.005)


@pytest.mark.parametrize("family", ["logistic", "probit", "poisson", "quantile"])
def test_every_family(family):
    rng = np.random.default_rng(0)
    X, truth = rng.normal(size=(1500, 5)), np.array([0.8, 0, -0.5, 0, 0])
    eta = 0.3 + X @ truth
    y = {
        "logistic": rng.binomial(1, expit(eta)),
        "probit": rng.binomial(1, ndtr(eta)),
        "poisson": rng.poisson(np.exp(eta)),
        "quantile": eta + rng.standard_cauchy(len(X)),
    }[family]
    selection = bel.fit_linear(X, y, family=family, **QUICK).select()
    assert np.array_equal(selection.coef != 0, truth != 0)
    assert_allclose([selection.intercept, *selection.coef], [0.3, *truth], atol=0.18)


def test_instruments_drop_what_only_predicts(instrumented):
    fit = bel.fit("y ~ x1 + x2", instrumented, instruments=["z1", "z2", "z3"], **QUICK)
    assert fit.select().coef.tolist() == [pytest.approx(1, abs=0.1), 0]


def test_copies_within_groups_are_no_evidence(sparse):
    copies = sparse.loc[sparse.index.repeat(100)]
    groups, copies = copies.index.to_numpy(), copies.reset_index(drop=True)
    assert bel.fit("y ~ .", copies, groups=groups, **QUICK).select().selected == ["a", "b"]
    assert len(bel.fit("y ~ .", copies, **QUICK).select().selected) > 2


@pytest.mark.filterwarnings("ignore:EM found no more signal")
def test_nothing_or_everything_can_stay():
    X = np.random.default_rng(0).normal(size=(1000, 4))
    with pytest.warns(bel.BELWarning, match="no more signal"):
        assert not bel.fit_mean(X - X.mean(axis=0), **QUICK).select().coef.any()
    assert bel.fit_mean(X + 1, **QUICK).select().coef.all()
    free = bel.fit_mean(pd.DataFrame(X, columns=list("abcd")), unpenalized=list("abcd"), **QUICK)
    assert_allclose(free.select().coef, X.mean(axis=0), atol=0.003)


def test_a_nearly_perfect_fit_is_not_shrunk(sparse):
    noise = 1e-6 * np.random.default_rng(0).normal(size=len(sparse))
    selection = bel.fit("y ~ .", sparse.assign(y=3 * sparse["c"] + noise), **QUICK).select()
    assert_allclose(selection.coef, [0, 0, 3, 0, 0], atol=3e-7)


def test_light_tails_beat_least_squares():
    rng, errors = np.random.default_rng(0), []
    for _ in range(10):
        X = rng.normal(size=(100, 10))
        y = 5 * X.sum(axis=1) + rng.choice([-1, 1], 100)
        coef = bel.fit_linear(X, y, **QUICK).select().coef
        errors.append([coef - 5, sm.OLS(y, sm.add_constant(X)).fit().params[1:] - 5])
    ours, least_squares = np.square(errors).mean(axis=(0, 2))
    assert ours < 0.9 * least_squares


def test_draws_alone_are_refused(fit):
    assert bel.select(fit.idata).rule == "interval"
    with pytest.raises(ValueError, match="needs the estimating equations"):
        bel.select(fit.idata, "spike_slab")


def test_adaptive_moments_carry_their_gain_into_the_selection():
    rng = np.random.default_rng(0)
    X, truth = rng.normal(size=(400, 5)), np.array([0.3, 2, 0, 0, 0])
    y = X @ truth + rng.normal(rng.choice([-3, 3], 400))
    selection = bel.fit_linear(X, y, moments="adaptive", **QUICK).select()
    assert np.array_equal(selection.coef != 0, truth != 0)
    assert_allclose(selection.coef, truth, atol=0.15)  # One standard error of least squares.
