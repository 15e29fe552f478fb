import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import pymc_bel as bel
from tests.outside.helpers import FAMILIES, assert_agrees, assert_same, fit

FORMULA = "y ~ a + b + c"


@pytest.fixture(scope="module")
def sample(people):
    return people[:500]


@pytest.fixture(scope="module")
def paper(people):
    return smf.ols("y ~ a + b", people[500:]).fit(cov_type="HC1")


@pytest.fixture(scope="module")
def informed(sample, paper):
    known = [bel.Known("y ~ a + b", paper.params, cov=paper.cov_params())]
    return fit("y ~ a + b + c + exposure", sample, known=known, prior=None)


def influence(model):
    X = model.model.exog
    return X * model.resid.to_numpy()[:, None] @ np.linalg.inv(X.T @ X)


@pytest.mark.parametrize("keywords", [{}, {"groups": "town"}, {"likelihood": "el"}])
def test_agrees_with_the_efficient_estimate(people, paper, keywords):
    """That of Imbens and Lancaster, from statsmodels' two regressions."""
    rows = people[people["town"] < 300]
    full, small = smf.ols(FORMULA, rows).fit(), smf.ols("y ~ a + b", rows).fit()
    units = rows["town"].to_numpy() if "groups" in keywords else np.arange(len(rows))
    F, S = (pd.DataFrame(influence(x)).groupby(units).sum().to_numpy() for x in (full, small))
    slopes = F.T @ S @ np.linalg.inv(S.T @ S + paper.cov_params().to_numpy())
    mean = full.params.to_numpy() - slopes @ (small.params - paper.params).to_numpy()
    known = bel.Known("y ~ a + b", paper.params, cov=paper.cov_params(), suspect=False)
    sd = np.sqrt(np.diag(F.T @ F - slopes @ S.T @ F))
    assert_agrees(fit(FORMULA, rows, known=[known], **keywords), mean, sd)


def test_agrees_with_the_empirical_likelihood_of_the_stack(sample):
    X, y = np.column_stack([np.ones(500), sample[["a", "b"]]]), sample["y"].to_numpy()

    def stack(theta):
        return np.column_stack([X * (y - X @ theta)[:, None], y - 0.1, X[:, 1] - 1])

    exact = bel.fit_moments(stack, np.zeros(3), chains=2, n_jobs=1, random_seed=1)
    known = [bel.Known("y ~ 1", 0.1, suspect=False), bel.Known("a ~ 1", 1, suspect=False)]
    found = fit("y ~ a + b", sample, known=known)
    assert_same(found, exact, within=0.35)
    assert found.weights @ y == pytest.approx(0.1, abs=0.15 * y.std() / np.sqrt(500))


def test_each_way_to_give_the_uncertainty_gives_one_answer(people, sample):
    source = smf.ols("y ~ a + C(g)", others := people[500:]).fit(cov_type="HC1")
    coef, cov = source.params, source.cov_params()
    first, *rest = (
        fit("y ~ a + b + g", sample, known=known)
        for known in [
            bel.Known("y ~ a + g", coef, cov=cov),
            bel.Known("y ~ a + g", coef[::-1], se=source.bse),
            bel.Known("y ~ C(g) + a", coef.to_dict(), n=len(others)),
            bel.Known("y ~ g + a", coef.to_numpy(), cov=cov.to_numpy()),
            bel.Known("y ~ a + g", data=others),
        ]
    )
    for other in rest:
        assert_same(other, first)


def test_means_by_group_and_an_unreported_intercept(people, sample, paper):
    means = people.groupby("g")["y"].mean()
    slopes = bel.Known("y ~ a + b", paper.params[1:], cov=paper.cov_params())
    found = fit(FORMULA, sample, known=[bel.Known("y ~ 0 + g", means), slopes])
    own = smf.ols("y ~ a + b", sample).fit().params
    gaps = [*(sample.groupby("g")["y"].mean() - means), *(own - paper.params)[1:]]
    np.testing.assert_allclose(found.validity["gap"], gaps, atol=1e-9)


@pytest.mark.parametrize("errors", [6, 1e6])
def test_a_wrong_figure_is_found_and_set_aside(sample, paper, errors):
    wrong = paper.params + np.array([0, 0, errors * 0.06])
    found = fit(FORMULA, sample, known=bel.Known("y ~ a + b", wrong, cov=paper.cov_params()))
    without = bel.Known("y ~ a + b", wrong[:2], cov=paper.cov_params())
    assert_same(found, fit(FORMULA, sample, known=without))
    assert (found.validity["probability"] < 0.01).tolist() == [False, False, True]
    assert "Probably not valid: b (0.00)" in repr(found)
    with pytest.warns(bel.BELWarning, match="contradicts the known figures"):
        fit(FORMULA, sample, known=bel.Known("y ~ a + b", wrong, n=1e20, suspect=False))


def test_a_vague_figure_changes_nothing_and_an_exact_one_fixes_its_coefficient(sample):
    assert_same(fit(FORMULA, sample, known=bel.Known("y ~ 1", 3, se=100)), fit(FORMULA, sample))
    row = fit(FORMULA, sample, known=bel.Known(FORMULA, {"a": 0.5}, suspect=False)).summary()
    assert row.loc["a", ["mean", "sd"]].tolist() == pytest.approx([0.5, 0], abs=1e-3)


@pytest.mark.parametrize(("response", "keywords"), FAMILIES[:-1])
def test_the_same_model_on_other_rows_is_like_pooling_them(people, response, keywords):
    formula = f"{response} ~ a + b"
    known = bel.Known(formula, data=people[600:2400], suspect=False)
    found = fit(formula, people[:600], known=known, **keywords)
    assert_same(found, fit(formula, people[:2400], **keywords), within=0.6, spread=0.2)


def test_frequency_weights_are_repeats_and_arrays_are_a_table(sample):
    known = bel.Known("y ~ a", {"a": 0.6}, n=3000)
    repeated = fit(FORMULA, sample.loc[sample.index.repeat(sample["games"])], known=known)
    weighted = bel.fit_linear(
        sample[["a", "b", "c"]], sample["y"], weights=sample["games"], known=known, prior="flat"
    )
    pd.testing.assert_frame_equal(pd.DataFrame(weighted.validity), pd.DataFrame(repeated.validity))


def test_a_surveys_gap_has_the_designs_error(sample):
    design = {"sampling_weights": "games", "strata": "g"}
    mean = bel.fit_mean(sample[["y", "games", "g"]], **design, prior="flat", random_seed=1)
    found = fit(FORMULA, sample, known=bel.Known("y ~ 1", 0.0), **design).validity
    assert found["gap"].item() == pytest.approx(np.average(sample["y"], weights=sample["games"]))
    assert found["se"].item() == pytest.approx(mean.summary()["sd"].item(), rel=0.07)


@pytest.mark.parametrize(
    "keywords",
    [{"prior": name} for name in ("lasso", "horseshoe", "spike_slab")]
    + [{"prior": None, "focus": "a"}, {"likelihood": "tilted"}, {"likelihood": "adjusted"}],
)
def test_every_prior_and_likelihood_gets_the_gain(sample, paper, keywords):
    known = bel.Known("y ~ a + b", paper.params, se=paper.bse, suspect=False)
    row = fit(FORMULA, sample, known=known, **keywords).summary().loc["b"]
    assert row["sd"] < 0.035  # The sample alone gives 0.06.
    assert row["mean"] == pytest.approx(paper.params["b"], abs=0.03)


@pytest.mark.parametrize("rule", ["sign", "interval", "spike_slab", "cv"])
def test_selection_keeps_the_information(informed, rule):
    chosen = informed.select(rule, refit=rule == "interval", n_jobs=1, progressbar=False)
    assert {"a", "b"} <= set(chosen.selected)
    assert chosen.coef["b"] == pytest.approx(informed.coef["b"], abs=0.01)


def test_the_other_methods(informed, sample, tmp_path):
    informed.save(tmp_path / "fit.nc")
    loaded = bel.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(informed)
    assert "With 3 known figures" in repr(loaded)
    pd.testing.assert_series_equal(loaded.weights, informed.weights)
    assert loaded.effects("b")["sd"].item() == pytest.approx(informed.summary().loc["b", "sd"])
    assert loaded.predict(sample[:2], interval="prediction").notna().all(axis=None)
    assert loaded.overidentification()["df"] == 3
    assert len(loaded.plot_validity().get_yticks()) == 3
    loaded.path([0.1, 1.0], n_jobs=1, progressbar=False)
    plt.close("all")
    with pytest.raises(ValueError, match="known="):
        bel.profile(loaded)
    with pytest.raises(ValueError, match="known="):
        bel.compare({"one": loaded, "other": informed})


@pytest.mark.slow
def test_the_model_has_the_same_posterior(sample, paper):
    found = fit(FORMULA, sample, known=bel.Known("y ~ a + b", paper.params, se=paper.bse))
    density, draws = found.model.compile_logp(), found.idata.posterior
    values = [
        density({"intercept": draws["intercept"].values[0, k], "beta": draws["beta"].values[0, k]})
        for k in range(800)
    ]
    assert -2 * np.mean(values) == pytest.approx(4, abs=0.6)  # A chi-squared on four.


@pytest.mark.parametrize(
    ("formula", "given", "message"),
    [
        ("y ~ a", {"coef": {"b": 1}}, "names 'b', which is not among"),
        ("y ~ 0 + g", {"coef": {"z": 1}}, "names 'z'.* level that the sample lacks"),
        ("y ~ g", {"coef": {"v": 1}}, "Means by group"),
        ("y ~ a", {"coef": 1.0}, "has 1 number"),
        ("y ~ a", {"coef": [0, 1], "cov": [[1, 2], [2, 1]]}, "not positive definite"),
        ("y ~ a", {"coef": {"a": 1}, "se": {"a": -1}}, "negative, but is not for 'a'"),
        ("y ~ a", {"coef": {"a": 1}, "se": 1, "n": 9}, "Keep one"),
        ("y ~ a", {}, "either coef="),
        ("y ~ scale(a)", {"coef": [0, 1]}, "learns from the sample"),
        ("y ~ a + I(2 * a)", {"coef": {"a": 1}}, "determined by the other"),
        ("y ~ a", {"coef": [0, 1], "family": "poisson"}, "response must be"),
        ("g ~ 1", {"coef": 0.3}, "two categories"),
        ("y ~ height", {"coef": [0, 1]}, "height"),
    ],
)
def test_a_bad_figure_is_named(sample, formula, given, message):
    with pytest.raises(ValueError, match=message):
        fit(FORMULA, sample, known=[bel.Known(formula, **given)])


def test_other_refusals(sample):
    mean = bel.Known("y ~ 1", 0.1)
    for keywords, message in [
        ({"known": [mean, mean]}, "repeat each other"),
        ({"known": mean, "instruments": "a + b + c + exposure"}, "known= cannot be used"),
        ({"known": bel.Known("y ~ g", data=sample[sample["g"] != "u"])}, "lack a level"),
        ({"known": bel.Known("y ~ a", data=sample.assign(a=np.nan))}, "'a' has missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(FORMULA, sample, **keywords)
    with pytest.raises(ValueError, match='known= cannot be used with family="multinomial"'):
        fit("g ~ a", sample, family="multinomial", known=mean)
    with pytest.raises(ValueError, match="absorbed"):
        fit("y ~ a | g", sample, known=mean)
    with pytest.raises(TypeError, match="list of bel"):
        fit(FORMULA, sample, known={"y": 0.1})
