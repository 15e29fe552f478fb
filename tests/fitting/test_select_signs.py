import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr

import pymc_bel as bel
from pymc_bel._mcmc.subsets.samplers import Exact

QUICK = {"chains": 1, "draws": 20, "tune": 20, "random_seed": 1}
RELEASED = [0.52978978, 0.36545771, 0.06023229, 0.69341229]  # From version 0.1.0.
pytestmark = pytest.mark.filterwarnings("ignore:The chains may not")


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    """Replace the strict fixture: this rule does not read the fit's draws, so they can be few."""


def test_a_clear_subset_gets_least_squares_on_it(sparse):
    selection = bel.fit("y ~ .", sparse, **QUICK).select()
    reduced = sm.OLS(sparse["y"], sm.add_constant(sparse[["a", "b"]])).fit()
    assert (selection.rule, selection.threshold) == ("sign", None)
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
    expected, found = fit.select(), other.select("sign")
    assert found.selected == expected.selected
    assert_allclose(found.sign, expected.sign, atol=0.04)
    assert_allclose(found.coef / units["lpsa"] * units[fit.coef.index], expected.coef, rtol=0.08)


def test_a_chosen_prior_is_not_set_aside_by_default(fit, prostate):
    assert fit.select().rule == "sign"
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
        assert not bel.fit_mean(X - X.mean(axis=0), prior="lasso", **QUICK).select().coef.any()
    assert bel.fit_mean(X + 1, **QUICK).select().coef.all()
    free = bel.fit_mean(pd.DataFrame(X, columns=list("abcd")), unpenalized=list("abcd"), **QUICK)
    assert_allclose(free.select().coef, X.mean(axis=0), atol=0.003)


def test_a_nearly_perfect_fit_is_not_shrunk(sparse):
    noise = 1e-6 * np.random.default_rng(0).normal(size=len(sparse))
    selection = bel.fit("y ~ .", sparse.assign(y=3 * sparse["c"] + noise), **QUICK).select()
    assert_allclose(selection.coef, [0, 0, 3, 0, 0], atol=3e-7)


@pytest.mark.parametrize(("rule", "share"), [("spike_slab", 0.9), ("sign", 0.5)])
def test_light_tails_beat_least_squares(rule, share):
    rng, errors, text = np.random.default_rng(0), [], ""
    likelihood = "el" if rule == "spike_slab" else "blended"
    for _ in range(10):
        X = rng.normal(size=(100, 10))
        y = 5 * X.sum(axis=1) + rng.choice([-1, 1], 100) + 0.1 * rng.normal(size=100)
        selection = bel.fit_linear(X, y, likelihood=likelihood, **QUICK).select(rule)
        text += repr(selection)
        errors.append([selection.coef - 5, sm.OLS(y, sm.add_constant(X)).fit().params[1:] - 5])
    ours, least_squares = np.square(errors).mean(axis=(0, 2))
    assert ours < share * least_squares
    assert ("light-tailed" in text) == (rule == "sign")


def test_draws_alone_are_refused(fit):
    assert bel.select(fit.idata).rule == "interval"
    for rule, cure in [("sign", "model"), ("spike_slab", "is for fits")]:
        with pytest.raises(ValueError, match=cure):
            bel.select(fit.idata, rule)


def test_adaptive_moments_carry_their_gain_into_the_selection():
    rng = np.random.default_rng(0)
    X, truth = rng.normal(size=(400, 5)), np.array([0.3, 2, 0, 0, 0])
    y = X @ truth + rng.normal(rng.choice([-3, 3], 400))
    selection = bel.fit_linear(X, y, moments="adaptive", **QUICK).select()
    assert np.array_equal(selection.coef != 0, truth != 0)
    assert_allclose(selection.coef, truth, atol=0.15)  # One standard error of least squares.


def test_the_rule_spike_slab_gives_its_first_results(prostate):
    selection = bel.fit("lpsa ~ .", prostate, likelihood="el", **QUICK).select("spike_slab")
    assert selection.selected == ["lcavol", "lweight", "lbph", "svi"]
    assert_allclose(selection.coef[selection.selected], RELEASED, rtol=1e-6)


def test_the_default_rule_rests_on_the_fits_likelihood(prostate, monkeypatch):
    monkeypatch.setattr(Exact, "for_intervals", lambda sampler: sampler)  # The rule's own prior.
    found = []
    for keywords in ({}, {"calibrate": 0.3}):
        averaged = bel.fit("lpsa ~ .", prostate, prior="spike_slab", random_seed=2, **keywords)
        found.append(bel.fit("lpsa ~ .", prostate, **QUICK, **keywords).select().inclusion)
        assert_allclose(found[-1], averaged.summary()["inclusion"].iloc[1:], atol=0.06)
    assert found[0]["svi"] > found[1]["svi"] + 0.2


def test_fdr_keeps_the_largest_set_within_it(prostate):
    fit = bel.fit("lpsa ~ .", prostate, prior="spike_slab", random_seed=1)
    beta = fit.idata.posterior["beta"].to_numpy().reshape(-1, 8)
    false = 1 - np.maximum((beta > 0).mean(axis=0), (beta < 0).mean(axis=0))
    sets = [list(x) for k in range(1, 9) for x in itertools.combinations(range(8), k)]
    for fdr in (0.01, 0.1, 0.3, 0.9):
        selection = fit.select(fdr=fdr)
        assert len(selection.selected) == max(len(x) for x in sets if false[x].mean() <= fdr)
        assert selection.fdr == pytest.approx(false[selection.coef != 0].mean())
        assert selection.fdr <= fdr
    assert_allclose(selection.sign, 1 - false)
    assert "at most 90% of false signs" in repr(selection)
    for keywords in ({"fdr": 0}, {"fdr": 10}, {"fdr": 0.1, "prob": 0.9}, {"hierarchy": "yes"}):
        with pytest.raises((ValueError, TypeError), match=r"fdr|prob|hierarchy"):
            fit.select(**keywords)


def test_an_effect_that_copies_share_is_kept_through_one(sparse):
    noise = 1e-3 * np.random.default_rng(0).normal(size=(200, 3))
    copies = pd.DataFrame(sparse[["a"]].to_numpy() + noise, columns=["a1", "a2", "a3"])
    selection = bel.fit("y ~ .", sparse.join(copies), **QUICK).select()
    shared = selection.coef[["a", *copies]]
    assert selection.sign[shared.index].max() < 0.7
    assert shared.sum() == pytest.approx(2, abs=0.2)
    assert np.count_nonzero(shared) == 1


def test_many_rows_get_the_normal_approximation():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20_000, 6))
    selection = bel.fit_linear(X, 0.05 * X[:, 0] + rng.normal(size=len(X)), **QUICK).select()
    assert selection.selected == ["x0"]
    assert "normal approximation" in repr(selection)


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    year, arm = rng.integers(2010, 2021, 400), rng.integers(0, 2, 400)
    data = pd.DataFrame({"year": year, "arm": arm, "site": rng.choice(list("pqrs"), 400)})
    curve = 0.07 * ((year - 2015) ** 2 - 10) + 0.4 * (year - 2015) * (arm - 0.5)
    data["y"] = curve + 0.8 * (data["site"] == "p") + rng.normal(size=400)
    return data.assign(noise=rng.normal(size=400), sick=1 * (data["y"] > 0))


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("sick", "logistic")])
def test_origins_units_and_reference_levels_do_not_matter(trial, response, family):
    formula = f"{response} ~ year * arm + I(year**2) + site + noise + noise:year"
    moved = trial.assign(
        year=(2015 - trial["year"]) / 7,
        arm=trial["arm"] + 50,
        noise=1e4 * trial["noise"] + 1e6,
        site=trial["site"].replace("p", "z"),
    )
    first, second = (
        bel.fit(formula, data, family=family, **QUICK).select(whole_factors=True)
        for data in (trial, moved)
    )
    assert_allclose(first.sign, second.sign, atol=0.05)
    for selection in (first, second):
        terms = {name.partition("[")[0] for name in selection.selected}
        assert terms == {"year", "arm", "year:arm", "I(year ** 2)", "site"}
        assert len(selection.selected) == 7
    assert_allclose(first.predict(trial)["mean"], second.predict(moved)["mean"], atol=0.03)


def test_lower_terms_can_be_declined_or_asked_for(trial):
    centred = trial.assign(year=trial["year"] - 2015, arm=trial["arm"] - 0.5)
    fit = bel.fit("y ~ year * arm + I(year**2)", centred, random_seed=1)
    higher = ["I(year ** 2)", "year:arm"]
    assert fit.select(hierarchy=False).selected == fit.select(prob=0.999).selected == higher
    assert fit.select(prob=0.999, hierarchy=True).selected == list(fit.coef.index)
    strict = fit.select(fdr=0.001)
    assert strict.selected == list(fit.coef.index) and "lower term" in repr(strict)


GLM = {
    "logistic": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "poisson": sm.families.Poisson(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
}


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("family", GLM)
def test_dropping_a_large_effect_gives_the_nearest_submodel(family, intercept):
    rng = np.random.default_rng(0)
    z, other, offset = rng.normal(size=(3, 200))
    X = np.column_stack([other, z[:, None] + 0.02 * rng.normal(size=(200, 4))])
    eta, weights = z + other + 0.1 * offset, rng.integers(1, 3, 200)
    y = {"poisson": rng.poisson(np.exp(eta)), "gamma": rng.gamma(2, np.exp(eta))}.get(
        family, rng.random(200) < expit(3 * eta)
    )
    given = {"offset": 0.1 * offset, "weights": weights, "intercept": intercept}
    fit = bel.fit_linear(X, y, family=family, prior="spike_slab", random_seed=1, **given)
    selection = fit.select(fdr=0.01)  # No copy of z is that sure.
    assert (selection.coef != 0).tolist() == [True, False, False, False, False]

    means = GLM[family].link.inverse(fit.intercept + X @ fit.coef.to_numpy() + given["offset"])
    kept = sm.add_constant(other) if intercept else other
    peer = sm.GLM(means, kept, GLM[family], offset=given["offset"], var_weights=weights)
    found = [selection.intercept, selection.coef.iloc[0]][not intercept :]
    assert_allclose(found, peer.fit(tol=1e-12).params, atol=1e-4)


def test_wide_columns_that_all_separate_the_outcomes_leave_one():
    rng = np.random.default_rng(0)
    y = np.arange(40) < 12
    X = rng.normal(size=(40, 300))
    X[:, :30] += 4 * y[:, None]
    fit = bel.fit_linear(X, y, family="logistic", random_seed=1)
    selection = fit.select()
    assert selection.sign.max() < 0.5
    assert selection.coef.iloc[:30].any() and not selection.coef.iloc[30:].any()
    assert np.mean((selection.predict(X)["mean"] > 0.5) == y) > 0.9
    assert expit(fit.select(fdr=0.05).intercept) == pytest.approx(y.mean(), abs=0.03)
