"""family="cox", against statsmodels and against the definitions."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.hazard_regression import PHReg

import pymc_bel as bel
from pymc_bel._moments.outcomes.cox import Cox, RiskSets

SHORT = {"draws": 400, "tune": 150, "chains": 2, "n_jobs": 1, "random_seed": 1}
COX = {"family": "cox", **SHORT}
FLAT = {"prior": "flat", **COX}
FORMULA = "Surv(time, event) ~ x + z + noise"


def sample(n=300, seed=0):
    """Times in whole units, so that many tie; the baseline's cumulative hazard is t / 10."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.integers(2, size=n)})
    data["noise"], data["site"] = rng.normal(50, 10, n), rng.choice(list("abc"), n)
    life, end = rng.exponential(10 / np.exp(0.8 * data.x - 0.7 * data.z)), rng.uniform(0, 40, n)
    data["time"], data["event"] = np.ceil(np.minimum(life, end)), (life < end).astype(int)
    data["entry"] = np.floor(data.time * rng.uniform(0, 0.5, n)) - 0.5
    return data.assign(count=rng.integers(1, 4, n))


@pytest.fixture(scope="module")
def data():
    return sample()


@pytest.fixture(scope="module")
def fit(data):
    return bel.fit(FORMULA, data, **COX)


def model_of(data, weights):
    spells = np.column_stack([data.entry, data.time, pd.factorize(data.site)[0]])
    return Cox(data[["x", "z"]].to_numpy(), RiskSets.of(spells, data.event.values, weights, True))


def test_likelihood_score_and_information_are_statsmodels(data):
    model, theta = model_of(data, np.ones(len(data))), np.array([0.5, -0.2])
    peer = PHReg(data.time + 1, model.X, data.event, data.entry + 1, data.site, ties="efron")
    assert model.log_likelihood(theta) == pytest.approx(peer.loglike(theta))
    assert model.rows(theta).sum(axis=0) == pytest.approx(peer.score(theta))
    assert model.information(theta).total(model.weights) == pytest.approx(-peer.hessian(theta))


def test_a_row_is_the_scores_slope_in_its_weight(data):
    def score(weights):
        spells = np.column_stack([data.entry, data.time + data.noise / 1e3, 0 * data.z])
        model = Cox(data[["x"]].to_numpy(), RiskSets.of(spells, data.event.values, weights, False))
        return weights @ (rows := model.rows(np.array([0.5]))), rows

    total, rows = score(ones := np.ones(len(data)))
    slopes = [(score(ones + 1e-6 * step)[0] - total) / 1e-6 for step in np.eye(len(data))[:8]]
    assert np.array(slopes) == pytest.approx(rows[:8], abs=1e-4)


def test_weights_are_repeats_among_ties_too(data):
    long, theta = data.loc[data.index.repeat(data["count"])], np.array([0.5, -0.2])
    weighted, repeated = (
        model_of(data, 1.0 * data["count"].values),
        model_of(long, np.ones(len(long))),
    )
    assert weighted.rows(theta).repeat(data["count"], 0) == pytest.approx(repeated.rows(theta))
    formula = "Surv(time, event) ~ x + z"
    keywords = FLAT | {"strata": "site"}
    fits = bel.fit(formula, data, weights="count", **keywords), bel.fit(formula, long, **keywords)
    one, other = (x._likelihood().normal.precision for x in fits)
    assert one == pytest.approx(other, rel=1e-4)


@pytest.mark.parametrize("likelihood", ["blended", pytest.param("el", marks=pytest.mark.slow)])
def test_a_flat_prior_gives_the_usual_estimate(data, likelihood):
    formula = "Surv(entry, time, event) ~ x + z + strata(site)"
    table = bel.fit(formula, data, likelihood=likelihood, **FLAT).summary()
    X = data[["x", "z"]]
    peer = PHReg(data.time + 1, X, data.event, data.entry + 1, data.site, ties="efron").fit()
    assert np.abs((table["mean"] - peer.params) / peer.bse).max() < 0.3
    assert table["sd"].to_numpy() == pytest.approx(peer.bse, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("design", [{}, {"groups": "pair"}, {"sampling_weights": "one"}])
def test_many_events_are_sampled_through_the_tangent(design):
    data = sample(8000).assign(pair=lambda x: x.index // 2, one=2.0)
    fit = bel.fit("Surv(time, event) ~ x + z", data, **FLAT, **design)
    assert not fit._likelihood().in_python
    table, peer = fit.summary(), PHReg(data.time, data[["x", "z"]], data.event, ties="efron")
    theta = table["mean"].to_numpy()
    covariance = np.linalg.inv(-peer.hessian(theta))
    errors = np.sqrt(np.diag(covariance))
    assert np.abs(covariance @ peer.score(theta) / errors).max() < 0.2
    assert table["sd"].to_numpy() == pytest.approx(errors, rel=0.15)


def test_every_way_to_write_it_gives_one_fit(data):
    X, y = data[["x", "z"]], data[["time", "event"]]
    packed = np.rec.fromarrays([data.event == 1, data.time], names="event,time").view(np.ndarray)
    wanted = bel.fit("Surv(time, event) ~ strata(site) + x + z", data, **FLAT).coef
    coded = data.assign(status=data.event + 1)[["time", "status", "site", "x", "z"]]
    for found in [
        bel.fit("Surv(time, event=status == 2) ~ . + strata(site)", coded, **FLAT),
        bel.fit("Surv(time / 7, event) ~ x + z", data, strata="site", **FLAT),
        *(bel.fit_linear(X, x, strata=data.site, **FLAT) for x in (y, y.to_numpy(), packed)),
    ]:
        pd.testing.assert_series_equal(found.coef, wanted)


def test_copies_in_a_cluster_add_nothing(data):
    copies = data.assign(time=data.time + data.noise / 1e3, person=data.index)
    plain = bel.fit(FORMULA, copies, **FLAT).summary()["sd"]
    found = bel.fit(FORMULA, pd.concat([copies] * 3), groups="person", **FLAT).summary()["sd"]
    assert found.to_numpy() == pytest.approx(plain, rel=0.15)


def test_survival_curves_are_kaplan_meiers_without_an_effect():
    from statsmodels.duration.survfunc import SurvfuncRight

    data = sample(600).assign(time=lambda x: x.time + x.noise / 1e3)
    fit = bel.fit("Surv(time, event) ~ noise + strata(z)", data, **FLAT)
    new = pd.DataFrame({"noise": data.noise.mean(), "z": [1, 0]})
    curves = fit.predict(new, times=[0, 5.5, 12.5])
    assert (curves.xs(0.0, level="time") == 1).all(axis=None)
    for (row, time), (mean, lower, upper) in curves.drop(0.0, level="time").iterrows():
        peer = SurvfuncRight(*data[data.z == new.z[row]][["time", "event"]].to_numpy().T)
        last = np.searchsorted(peer.surv_times, time) - 1
        assert mean == pytest.approx(peer.surv_prob[last], abs=0.005)
        assert (upper - lower) / 3.92 == pytest.approx(peer.surv_prob_se[last], rel=0.1)
    with pytest.warns(bel.BELWarning, match="beyond the last follow-up"):
        assert fit.predict(new, times=99).isna().all(axis=None)
    with pytest.raises(ValueError, match="needs the row's stratum"):
        fit.predict(new[["noise"]], times=1)


def test_curves_and_hazard_ratios_follow_the_predictors(fit):
    new = pd.DataFrame({"x": [0, 1], "z": 0, "noise": 50})
    curves, truth = fit.predict(new, times=5, prob=0.999), np.exp(-0.5 * np.exp([0, 0.8]))
    assert (curves["lower"] < truth).all() and (truth < curves["upper"]).all()
    ratios, table = fit.predict(new)["mean"], fit.contrast(exponentiate=True)
    assert ratios[1] / ratios[0] == pytest.approx(table["mean"]["x"], rel=0.02)
    assert "Hazard ratios" in repr(table)


def test_selection_and_cross_validation(fit, data):
    selection = fit.select()
    assert selection.selected == ["x", "z"]
    assert selection.predict(data[["x", "z"]].head(2), times=[3, 6]).shape == (4, 3)
    curve = fit.select("cv", folds=3, n_jobs=1).cv.set_index("kept")["loss"]
    null = PHReg(data.time, data[["x", "z"]], data.event, ties="efron")
    gain = 2 * (null.fit().llf - null.loglike(np.zeros(2))) / len(data)
    assert curve[0] - curve[2] == pytest.approx(gain, rel=0.15)


def test_a_saved_fit_predicts_the_same(data, tmp_path):
    fit = bel.fit("Surv(entry, time, event) ~ x + strata(site, z)", data, **COX)
    fit.save(tmp_path / "fit.nc")
    loaded = bel.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert loaded.predict(data.head(), times=4).equals(fit.predict(data.head(), times=4))


def test_a_level_without_events_is_bounded_from_above(data):
    data = data.assign(spared=(data.event == 0) & (data.time > 10) & (data.z == 0))
    fit = bel.fit("Surv(time, event) ~ x + spared", data, **COX)
    assert fit.summary()["upper"].iloc[1] < 0 and "Separation" in repr(fit)
    with pytest.raises(ValueError, match="Separation"):
        bel.fit("Surv(time, event) ~ x + spared", data, **FLAT)


def test_more_predictors_than_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 300))
    life, end = rng.exponential(np.exp(-X[:, :3] @ [1, -1, 1])), rng.exponential(4, 120)
    fit = bel.fit_linear(X, (np.minimum(life, end), life < end), **COX | {"draws": 600})
    selection = fit.select()
    assert selection.selected == ["x0", "x1", "x2"] and "working likelihood" in repr(fit)
    peer = PHReg(np.minimum(life, end), X[:, :3], life < end).fit()
    assert np.abs((fit.coef[:3] - peer.params) / peer.bse).max() < 0.7
    assert fit.summary()["sd"][:3].to_numpy() == pytest.approx(peer.bse, rel=0.2)
    assert fit.predict(X[:2], times=0.5).notna().all(axis=None)


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        ("Surv(time - 2, event) ~ x", {}, "is negative in"),
        ("Surv(time, event + 1) ~ x", {}, "Say which value is the event"),
        ("Surv(time, site) ~ x", {}, "Say which value is the event"),
        ("Surv(event, time) ~ x", {}, "give the time first"),
        ("Surv(time, event * 0) ~ x", {}, "no events"),
        ("Surv(time, entry, event) ~ x", {}, "never at risk"),
        ("time ~ x", {}, "needs the response Surv"),
        ("Surv(time, event) ~ x + z + strata(z)", {}, "tell nothing of 'z'"),
        ("Surv(time, event) ~ x * strata(z)", {}, "a term of its own"),
        ("Surv(time, event) ~ x | site", {}, "absorbed only"),
        (FORMULA, {"time": "time"}, "marks a time series"),
        (FORMULA, {"instruments": "z"}, "no single residual"),
        (FORMULA, {"moments": "adaptive"}, "Adaptive moments cannot"),
        (FORMULA, {"family": "gaussian"}, 'needs family="cox"'),
    ],
)
def test_refusals(data, formula, keywords, message):
    with pytest.raises(ValueError, match=message):
        bel.fit(formula, data, **COX | keywords)


def test_what_a_cox_fit_cannot_tell(fit, data):
    with pytest.raises(ValueError, match="no mean response"):
        fit.effects()
    with pytest.raises(ValueError, match="does not take"):
        bel.compare({"a": fit, "b": fit})
    with pytest.raises(ValueError, match="survival curves"):
        bel.fit("x ~ z", data, **SHORT).predict(data, times=1)


@pytest.mark.slow
def test_the_moments_of_a_block(data):
    import pytensor.tensor as pt

    beta, theta, model = pt.dvector(), np.array([0.5, -0.2]), model_of(data, np.ones(len(data)))
    G = bel.moments.cox(model.X, data.time, data.event, beta, entry=data.entry, strata=data.site)
    assert G.eval({beta: theta}, mode="FAST_COMPILE") == pytest.approx(model.rows(theta))
    slope = pt.grad(G[:, 0].sum(), beta).eval({beta: theta}, mode="FAST_COMPILE")
    assert slope == pytest.approx(-model.curvature(theta)[0])
    with pytest.raises(ValueError, match="event must be 1"):
        bel.moments.cox(model.X, data.time, data.event + 1, beta)
