"""Average effects, against statsmodels and against predictions made by hand."""

import warnings
from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.integrate import simpson
from scipy.special import expit, logit

import pymc_bel as bel
from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._results.effects.averaging import Average

RUN = {"prior": "flat", "chains": 1, "draws": 1000, "tune": 100, "random_seed": 0, "n_jobs": 1}


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 800
    d = pd.DataFrame({"x": rng.normal(size=n), "size": rng.lognormal(size=n)})
    d = d.assign(g=rng.choice(list("abc"), n), t=rng.integers(2, size=n), kids=rng.poisson(1.5, n))
    d = d.assign(w=1 + 3 * (d.x > 0), exposure=rng.normal(0, 0.4, n))
    eta = 0.6 * d.x + 0.5 * d.t - 0.5 * (d.g == "b") + 0.3 * d.x * d.t - 0.2 * d.kids
    return d.assign(
        y=8 + eta + np.log(d["size"]) + rng.normal(size=n),
        hit=rng.binomial(1, expit(eta)),
        events=rng.poisson(np.exp(eta + d.exposure)),
    )


@pytest.fixture(scope="module")
def logistic(data):
    return bel.fit("hit ~ x * t + g + kids", data, family="logistic", weights="w", **RUN)


@pytest.fixture(scope="module")
def linear(data):
    return bel.fit("y ~ x * t + I(x**2) + np.log(size) + g", data, **RUN)


def draws_of(fit, *arguments, **keywords):
    found = fit.effects(*arguments, **keywords, return_idata=True).posterior["effect"]
    return found.to_numpy().reshape(-1, found.shape[2])


def beta(fit, name):
    return fit.idata.posterior["beta"].sel(predictor=name).to_numpy().ravel()


def average(fit, rows, weights=None, **changes):
    return np.average(fit.predict(rows.assign(**changes))["mean"], weights=weights)


@pytest.mark.parametrize(
    ("family", "model", "y"),
    [
        ("logistic", smf.logit, "hit"),
        ("probit", smf.probit, "hit"),
        ("poisson", smf.poisson, "events"),
    ],
)
def test_effects_agree_with_statsmodels(data, family, model, y):
    formula = f"{y} ~ x + t + kids"
    fit = bel.fit(formula, data, family=family, **RUN)
    peer = model(formula, data).fit(disp=0, cov_type="HC0")
    margins, ours = peer.get_margeff(dummy=True), fit.effects()
    assert ours.index.tolist() == ["x", "t[1 - 0]", "kids"]
    np.testing.assert_array_less(abs(ours["mean"] - margins.margeff), 0.2 * margins.margeff_se)
    np.testing.assert_allclose(ours["sd"], margins.margeff_se, rtol=0.12)

    # At one of our draws, the two must agree to rounding.
    theta = fit._posterior.pooled[7]
    peer._results.params = theta
    exact = peer.get_margeff(dummy=True, count=True).margeff
    up, down = (draws_of(fit, {"kids": step})[7, 0] for step in (1, -1))
    np.testing.assert_allclose([*draws_of(fit)[7, :2], (up - down) / 2], exact, rtol=1e-6)


def test_slopes_pass_through_interactions_and_transforms(linear, data):
    slope = beta(linear, "x") + beta(linear, "x:t") * data.t.mean()
    slope += 2 * beta(linear, "I(x ** 2)") * data.x.mean()
    np.testing.assert_allclose(draws_of(linear, "x")[:, 0], slope, rtol=1e-5)
    slope = beta(linear, "np.log(size)") * np.mean(1 / data["size"])
    np.testing.assert_allclose(draws_of(linear, "size")[:, 0], slope, rtol=1e-5)
    at = draws_of(linear, "t", at={"x": [0, 2]})
    np.testing.assert_allclose(at[:, 1], beta(linear, "t") + 2 * beta(linear, "x:t"))


def test_a_spline_has_a_slope_up_to_the_ends_of_its_range(data):
    fit = bel.fit("y ~ bs(x, df=5) + C(g, contr.treatment('b'))", data, **RUN)
    grid = np.linspace(data.x.min(), data.x.max(), 21)
    slopes = fit.effects("x", at={"x": grid}, data=data[:1])["mean"].to_numpy()
    rise = fit.effects({"x": grid[[0, -1]]})["mean"].item()
    assert simpson(slopes, x=grid) == pytest.approx(rise, rel=1e-3)
    assert fit.effects().index.tolist() == ["x", "g[a - b]", "g[c - b]"]
    with pytest.raises(ValueError, match="adding 1 takes it where"):
        fit.effects({"x": 1})


def test_weights_groups_and_scales(logistic, data):
    table = logistic.effects({"g": ["c", "a"]}, by="t")
    for t, rows in data.groupby("t"):
        a, c = (average(logistic, rows, rows.w, g=level) for level in "ac")
        assert table.loc[("g[a - c]", t), "mean"] == pytest.approx(a - c)
    low, high = draws_of(logistic, "t", scale="mean").T
    assert high.mean() == pytest.approx(average(logistic, data, data.w, t=1))
    np.testing.assert_allclose(draws_of(logistic, "t", scale="ratio")[:, 0], high / low)
    odds = draws_of(logistic, "t", scale="odds_ratio")[:, 0]
    np.testing.assert_allclose(np.log(odds), logit(high) - logit(low))

    other = logistic.effects("t", data=data[:50].drop(columns="w"))
    plain = average(logistic, data[:50], t=1) - average(logistic, data[:50], t=0)
    assert other["mean"].item() == pytest.approx(plain)
    assert "count equally" in repr(other)
    assert logistic.effects("t", data=data[:50], weights=1)["mean"].item() == pytest.approx(plain)
    pd.testing.assert_frame_equal(logistic.effects(data=data, weights="w"), logistic.effects())


def test_odds_ratios_of_one_row_are_exponentials_and_averaged_ones_are_nearer_one(logistic, data):
    one = draws_of(logistic, "kids", scale="odds_ratio", data=data[:1])[:, 0]
    np.testing.assert_allclose(one, np.exp(beta(logistic, "kids")), rtol=1e-6)
    averaged = draws_of(logistic, "kids", scale="odds_ratio")[:, 0]
    assert (abs(np.log(averaged)) < abs(np.log(one))).all()


def test_rate_ratios_and_offsets(data):
    fit = bel.fit("events ~ x + t", data, family="poisson", offset="exposure", **RUN)
    rates = np.exp([beta(fit, "x"), beta(fit, "t")]).T
    np.testing.assert_allclose(draws_of(fit, scale="ratio"), rates, rtol=1e-6)
    for rows, keywords in [(data, {}), (data[:9], {"data": data[:9]})]:
        found = fit.effects({"t": 1}, scale="mean", **keywords)["mean"].item()
        assert found == pytest.approx(average(fit, rows, t=1))
    unit = fit.effects({"t": 1}, scale="mean", offset=0)["mean"].item()
    assert unit == pytest.approx(average(fit, data, t=1, exposure=0.0))
    with pytest.raises(ValueError, match="compare probabilities"):
        fit.effects(scale="odds_ratio")


def test_steps_have_no_slope(data):
    rows = data.assign(flag=data.t == 1, root=data["size"].where(data.index > 5, 0.0))
    fit = bel.fit("y ~ I(kids > 1) + I(x > 0) + flag + np.sqrt(root)", rows, **RUN)
    table = fit.effects()
    assert table.index.tolist() == ["kids[+1]", "x", "flag[1 - 0]", "root"]
    assert table["mean"].iloc[0] == pytest.approx(fit.coef.iloc[0] * (rows.kids == 1).mean())
    assert table["mean"].isna().tolist() == [False, True, False, True]
    assert fit.effects({"x": (-1, 1)})["mean"].item() == pytest.approx(fit.coef.iloc[1])
    with pytest.raises(ValueError, match="no finite slope"):
        fit.effects("x")


@pytest.mark.parametrize(("y", "family"), [("y", "gaussian"), ("hit", "logistic")])
def test_an_empty_cell_is_not_guessed(data, y, family):
    rows = data[(data.g != "c") | (data.t == 0)]
    with warnings.catch_warnings(action="ignore"):
        fit = bel.fit(f"{y} ~ g * t + x", rows, family=family, **RUN)
    assert fit.effects()["mean"].isna().tolist() == [False, True, True, False]
    table = fit.effects("t", by="g")
    assert table["mean"].isna().tolist() == [False, False, True]
    b = rows[rows.g == "b"]
    assert table["mean"].iloc[1] == pytest.approx(average(fit, b, t=1) - average(fit, b, t=0))
    assert fit.effects("g", at={"t": 0})["mean"].notna().all()
    assert fit.effects({"g": ["a", "b"]}, at={"t": 1})["mean"].notna().all()
    with pytest.raises(ValueError, match="cannot tell the effect"):
        fit.effects("t")


def test_spike_slab_keeps_its_exact_zeros(data):
    X = data[["x", "size", "exposure"]].to_numpy()
    fit = bel.fit_linear(X, data.hit, family="logistic", **RUN | {"prior": "spike_slab"})
    expected = fit.summary()["inclusion"].to_numpy()[1:]
    assert expected.min() < 0.9
    for scale in ("difference", "odds_ratio"):
        np.testing.assert_allclose(fit.effects(scale=scale, data=X[:99])["inclusion"], expected)


@pytest.mark.parametrize(
    "keywords", [{"family": "quantile", "quantile": 0.7}, {"instruments": "x + t"}, {}], ids=str
)
def test_a_plain_linear_term_has_its_coefficient(data, keywords):
    rows = data.assign(v=data.x + data.t + data.exposure)
    with warnings.catch_warnings(action="ignore"):
        fit = bel.fit("y ~ v" if keywords else "y ~ 0 + v", rows, **RUN | keywords)
    np.testing.assert_allclose(draws_of(fit)[:, 0], beta(fit, "v"))


def bend(x):
    return np.tanh(x)


def test_a_loaded_fit_gives_the_same(data, tmp_path):
    fit = bel.fit("y ~ bend(x) + C(kids > 1) + g + C(t)", data, **RUN)
    fit.save(tmp_path / "fit.nc")
    loaded, context = bel.load(tmp_path / "fit.nc"), {"bend": bend}
    pd.testing.assert_frame_equal(loaded.effects(context=context), fit.effects())
    with pytest.raises(ValueError, match="context="):
        loaded.effects()
    older = bel.Fit(replace(fit._design, sources={}), fit._options, fit._posterior)
    with pytest.raises(ValueError, match="data="):
        older.effects()
    pd.testing.assert_frame_equal(older.effects(data=data), fit.effects())
    few = data[(data.g == "a") & (data.t == 0)]
    assert older.effects(data=few).index.equals(fit.effects().index)


@pytest.mark.parametrize("name", ["logistic", "poisson"])
def test_a_sample_of_many_rows_changes_no_draw_by_much(name):
    rng, n = np.random.default_rng(0), 6000
    X = np.column_stack([np.ones(n), rng.normal(size=n), rng.random(n) < 0.002])
    draws = rng.normal([-1, 1, 0.5], [0.05, 0.05, 1.0], (200, 3))
    weights, family = rng.lognormal(size=n), FAMILIES[name]
    sampled = Average(family, X, np.zeros(n), weights, draws, cells=200 * 500)
    change, place = 1 - X[:, 2:], np.array([2])
    pairs = [(sampled.level, X), (sampled.after(place, change), X + change * [0, 0, 1])]
    for found, rows in pairs:
        exact = np.average(family.inverse_link(rows @ draws.T), axis=0, weights=weights)
        assert abs(found - exact).max() < 0.03 * exact.std()
    mean = family.inverse_link(X @ draws.T)
    slopes = mean * (1 - mean) if family.binary else mean
    exact = np.average(slopes, axis=0, weights=weights) * draws[:, 1]
    assert abs(sampled.slope(np.array([1]), np.ones((n, 1))) - exact).max() < 0.05 * exact.std()


def test_arviz_reads_the_draws(logistic):
    idata, table = logistic.effects(by="t", return_idata=True), logistic.effects(by="t")
    assert idata.posterior["term"].to_numpy()[1] == "x | t=1"
    np.testing.assert_allclose(az.ess(idata)["effect"], table["ess_bulk"], rtol=1e-3)


def test_the_plot_shows_the_means_and_the_rows(linear, data):
    ax = linear.plot_response("x", by="t")
    x, y = ax.lines[1].get_data()
    assert (x[0], x[-1]) == (data.x.min(), data.x.max())
    assert y[5] == pytest.approx(average(linear, data[data.t == 1], x=x[5]))
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), data[data.t == 1][["x", "y"]])
    ax = linear.plot_response("g", at={"t": [0, 1]}, points=False)
    assert [label.get_text() for label in ax.get_xticklabels()] == list("abc")
    assert ax.lines[0].get_ydata()[2] == pytest.approx(average(linear, data, t=0, g="c"))
    with pytest.raises(ValueError, match="800 curves"):
        linear.plot_response("g", by="x")
    plt.close("all")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"variables": "np.log(size)"}, "not a variable.*'size'"),
        ({"variables": []}, "empty"),
        ({"variables": {"g": ["a", "z"]}}, "no level 'z'"),
        ({"variables": {"g": "a"}}, "two different values"),
        ({"variables": {"x": (0, np.nan)}}, "finite numbers"),
        ({"at": {"x": "high"}}, "finite numbers"),
        ({"at": {"t": 1}, "by": "t"}, "both at= and by="),
        ({"variables": "x", "at": {"x": 1}, "scale": "mean"}, "the very variable"),
        ({"by": "kids"}, "Pass data="),
        ({"scale": "log"}, "scale must be"),
        ({"scale": "odds_ratio"}, "between 0 and 1"),
        ({"weights": -1}, "zero or more"),
        ({"offset": 1}, "no offset"),
        ({"prob": 95}, "prob"),
        ({"data": {"x": [1.0]}}, "no column"),
    ],
)
def test_bad_input_is_named(linear, keywords, message):
    with pytest.raises(ValueError, match=message):
        linear.effects(**keywords)


def test_a_ratio_after_a_logarithm_is_free_of_units(data):
    fit = bel.fit("np.log(size) ~ x + t", data.assign(size=100 * np.exp(data.y)), **RUN)
    ratios = draws_of(fit, {"x": (0, 2), "t": None}, scale="ratio")
    assert ratios == pytest.approx(np.exp(fit.idata.posterior["beta"].to_numpy()[0] * [2, 1]))
    assert fit.effects("t", scale="ratio").index.tolist() == ["t[1 / 0]"]
    with pytest.raises(ValueError, match="depend on its units"):
        bel.fit("log1p(y) ~ x", data, **RUN).effects(scale="ratio")


def test_a_collapsed_prior_is_told_of_in_every_table(tmp_path):
    rng = np.random.default_rng(0)
    X, e = rng.normal(size=(80, 4)), rng.normal(size=80)
    with pytest.warns(bel.BELWarning, match="no more signal"):
        fit = bel.fit_linear(X, e - X @ np.linalg.lstsq(X, e)[0], **RUN | {"prior": "lasso"})
    fit.save(tmp_path / "fit.nc")
    loaded = bel.load(tmp_path / "fit.nc")
    assert all("no more signal" in repr(x) for x in (loaded, loaded.effects(), loaded.contrast()))


def test_long_names_hide_no_column(data):
    name = "a_name_so_long_that_the_table_outgrows_a_terminal"
    fit = bel.fit(f"y ~ {name}", data.rename(columns={"x": name}), **RUN)
    assert "lower" in repr(fit.effects()) and "..." not in repr(fit)


def test_a_predictor_that_is_also_the_offset(data):
    fit = bel.fit("y ~ x + t", data, offset="x", **RUN)
    for keywords in ({"variables": "x"}, {"at": {"x": 1}}):
        with pytest.raises(ValueError, match="also the offset"):
            fit.effects(**keywords)
    assert fit.effects("x", offset=0)["mean"].item() == pytest.approx(fit.coef["x"])


@pytest.mark.parametrize("by_name", [True, False])
@pytest.mark.parametrize("role", ["trials", "weights", "sampling_weights", "offset"])
def test_the_fitted_table_again_is_read_as_the_fit_read_it(role, by_name, tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=120), "t": np.arange(120) % 2})
    rows["n"] = np.where(rows.x > 0, 4, 1) * (np.arange(120) > 2)
    rows["y"] = rng.binomial(rows.n if role == "trials" else 1, 1 / (1 + np.exp(-rows.x * rows.t)))
    rows.loc[5, "x"] = np.nan
    keywords = {role: "n" if by_name else rows["n"].to_numpy(), "missing": "drop", **RUN}
    with warnings.catch_warnings(action="ignore"):
        bel.fit("y ~ x * t", rows, family="binomial", **keywords).save(tmp_path / "fit.nc")
    fit = bel.load(tmp_path / "fit.nc")
    assert_allclose(fit.effects(data=rows[::-1])["mean"], fit.effects()["mean"])
    assert_allclose(
        fit.effects("x", data=rows[6:].query("t == 1")).iloc[0, 0],
        fit.effects("x", data=rows[6:], by="t").iloc[1, 0],
    )


@pytest.mark.parametrize("response", ["log10(y)", "np.log2(y)", "I(100 * log(y))", "I(-log10(y))"])
def test_a_ratio_is_the_same_after_any_logarithm(response):
    rows = pd.DataFrame({"g": ["a", "b"] * 200})
    rows["y"] = np.exp(np.random.default_rng(0).normal(0, 0.2, 400)) * np.tile([3, 6], 200)
    low, high = np.log(rows.y).groupby(rows.g).mean()
    fit = bel.fit(f"{response} ~ g", rows, **RUN)
    for table in (fit.effects(scale="ratio"), fit.contrast("g[T.b]", exponentiate=True)):
        assert table["median"].item() == pytest.approx(np.exp(high - low), rel=0.005)


@pytest.mark.parametrize(
    "kind", ["rows", "many", "weights", "sampling_weights", "groups", "strata"]
)
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_unconditional_intervals_add_the_variance_of_a_mean_over_units(kind, family):
    rng, n = np.random.default_rng(0), 6000 if kind == "many" else 400
    unit = np.arange(n) // (4 if kind in ("groups", "strata") else 1)
    rows = pd.DataFrame({"unit": unit, "t": np.arange(n) % 2, "w": 1, "h": 0})
    keywords = {"groups": "unit"} if kind in ("groups", "strata") else {}
    if kind == "strata":
        rows["h"], keywords["strata"] = unit // 2, "h"
    if "weights" in kind:
        rows["w"], keywords[kind] = rng.integers(1, 6, n), "w"
    rows["x"] = (rng.uniform(size=n)[unit] + rows.h % 2) / 2
    rows["y"] = np.exp(2 * rows.x * rows.t) + rng.uniform(0, 0.1, n)
    with warnings.catch_warnings(action="ignore"):
        fit = bel.fit("y ~ x * t", rows, family=family, **keywords, **RUN)
    gains = fit.predict(rows.assign(t=1))["mean"] - fit.predict(rows.assign(t=0))["mean"]
    moves = (gains - np.average(gains, weights=rows.w)) / rows.w.sum()
    moves *= np.sqrt(rows.w) if kind == "weights" else rows.w
    strata = moves.groupby([rows.h, rows.unit]).sum().groupby(level=0)
    fixed, sampled = (fit.effects("t", vcov=x).iloc[0] for x in ("conditional", "unconditional"))
    expected = np.sqrt(fixed["sd"] ** 2 + strata.var() @ strata.size())
    assert sampled["sd"] == pytest.approx(expected, rel=0.12) and expected > 2 * fixed["sd"]
    assert sampled["mean"] == pytest.approx(fixed["mean"], abs=0.2 * expected)
