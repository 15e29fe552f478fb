"""family="multinomial" and "ordinal", against statsmodels."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.miscmodels.ordinal_model import OrderedModel

import pymc_bel as bel

SHORT = {"draws": 400, "tune": 150, "chains": 2, "n_jobs": 1, "random_seed": 1}
FAMILIES = ["multinomial", "ordinal"]
LEVELS = ["low", "middle", "high"]
FORMULA = "y ~ x + z + noise"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(3, 1, 400), "z": rng.integers(2, size=400)})
    data["noise"] = rng.normal(50, 10, 400)
    codes = np.digitize(data.x - data.z + rng.logistic(size=400), [1.7, 3.3])
    return data.assign(y=pd.Categorical.from_codes(codes, LEVELS, ordered=True))


@pytest.fixture(scope="module", params=FAMILIES)
def fit(request, data):
    return bel.fit(FORMULA, data, family=request.param, prior="flat", **SHORT)


def peer_of(family, data):
    """Return the estimate and errors of the slopes, and a function for the probabilities."""
    X, y = data[["x", "z", "noise"]], data.y.cat.codes
    if family == "ordinal":
        found = OrderedModel(y, X, distr="logit").fit(method="newton", disp=False)
        return found.params.values[:3], found.bse.values[:3], lambda x: found.predict(x[X.columns])
    found = MNLogit(y, X.assign(one=1)).fit(disp=False)
    slopes, errors = (x.to_numpy()[:3].ravel() for x in (found.params, found.bse))
    return slopes, errors, lambda x: found.predict(x[X.columns].assign(one=1))


def test_a_flat_prior_gives_the_usual_estimate(fit, data):
    (slopes, errors, chances), table = peer_of(fit._options.family, data), fit.summary()[2:]
    assert np.abs((table["mean"] - slopes) / errors).max() < 0.3
    assert table["sd"].to_numpy() == pytest.approx(errors, rel=0.2)
    found = fit.predict(data.head(20))["mean"].unstack()[LEVELS]
    assert found.to_numpy() == pytest.approx(chances(data.head(20)).to_numpy(), abs=0.02)
    assert bel.profile(fit).summary()["estimate"][2:].to_numpy() == pytest.approx(slopes, abs=1e-4)


@pytest.mark.parametrize("copies", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_effects_are_changes_in_average_probabilities(fit, data, copies):
    """Beyond a thousand rows, the draws meet only a sample of them."""
    chances = peer_of(fit._options.family, data)[2]
    found = fit.effects(["x", "z"], data=pd.concat([data] * copies))["mean"]
    slopes = (chances(data.assign(x=data.x + 1e-4)) - chances(data)).mean() / 1e-4
    steps = (chances(data.assign(z=1)) - chances(data.assign(z=0))).mean()
    assert found.to_numpy() == pytest.approx(np.append(slopes, steps), abs=0.008)
    assert found.index[0] == ("x", "low") and found["x"].sum() == pytest.approx(0, abs=1e-9)


def test_groups_of_effects_and_their_plot(fit):
    means = fit.effects({"x": [2, 4]}, scale="mean", by="z", vcov="unconditional")["mean"]
    assert means.groupby(["value", "z"]).sum().to_numpy() == pytest.approx(1)
    assert means["x", 4, 0, "high"] > means["x", 4, 1, "high"] > means["x", 2, 1, "high"]
    assert len(fit.plot_response({"x": [2, 3, 4]}).lines) == 3


@pytest.mark.parametrize("rule", ["sign", "interval"])
def test_a_predictor_is_kept_for_all_classes_at_once(fit, data, rule):
    selection = fit.select(rule)
    kept = [name for name in fit.coef.index[2:] if not name.startswith("noise")]
    assert selection.selected == kept
    shares = selection.predict(data[["x", "z"]])["mean"].groupby("y").mean()[LEVELS]
    assert shares.to_numpy() == pytest.approx(data.y.value_counts(normalize=True)[LEVELS], abs=0.01)


def test_subsets_never_part_a_predictors_classes(data):
    fit = bel.fit(FORMULA, data, family="multinomial", prior="spike_slab", **SHORT)
    zero = fit._posterior.pooled[:, -2:] == 0
    assert (zero[:, 0] == zero[:, 1]).all() and 0.5 < zero.mean() < 1


@pytest.mark.slow
def test_a_saved_fit_with_a_column_left_out(fit, data, tmp_path):
    data, family = data.assign(twice=2 * data.x + 1), fit._options.family
    with pytest.warns(bel.BELWarning, match="Left out"):
        more = bel.fit("y ~ x + twice + z + noise", data, family=family, prior="flat", **SHORT)
    more.save(tmp_path / "fit.nc")
    loaded = bel.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(more) and loaded.coef[fit.coef.index].equals(fit.coef)
    assert loaded.predict(data.head()).to_numpy() == pytest.approx(fit.predict(data.head()))
    unknown = loaded.contrast()["mean"].isna()
    assert not unknown.filter(regex="^(z|noise)").any() and unknown.filter(regex="^(x|tw)").all()


def test_the_model_has_the_users_units(fit):
    model, mean = fit.model, fit._posterior.mean
    centred = fit._posterior.scaling.to_scaled(mean) * fit._posterior.scaling.units
    found = model["beta"].eval({model["beta_centred"]: centred}, mode="FAST_COMPILE")
    assert found == pytest.approx(mean)


@pytest.mark.parametrize("family", FAMILIES)
def test_two_classes_are_a_logistic_regression(data, family):
    data = data.assign(y=data.y == "high")
    wanted = bel.fit(FORMULA, data, family="logistic", **SHORT).summary()[1:]
    found = bel.fit(FORMULA, data, family=family, **SHORT).summary()[1:]
    assert np.abs((found["mean"].values - wanted["mean"]) / wanted["sd"]).max() < 0.3
    assert found["sd"].to_numpy() == pytest.approx(wanted["sd"], rel=0.15)


def test_a_level_that_lacks_a_class(data):
    data = data.assign(rare=(data.y != "high") & (data.index < 40))
    fit = bel.fit("y ~ x + rare", data, family="multinomial", **SHORT)
    table = fit.summary()
    assert table["upper"].iloc[-1] < 0 < table["upper"].iloc[-2] and "Separation" in repr(fit)
    with pytest.raises(ValueError, match="Separation"):
        bel.fit("y ~ x + rare", data, family="multinomial", prior="flat", **SHORT)


def test_a_table_of_counts_with_fewer_rows_than_coefficients():
    table = pd.DataFrame({"g": list("aaabc"), "y": list("uvwuv"), "n": [9, 6, 8, 7, 5]})
    keywords = {"family": "multinomial", **SHORT}
    fits = [
        bel.fit("y ~ g", table, weights="n", **keywords),
        bel.fit("y ~ g", table.loc[table.index.repeat(table.n)], **keywords),
    ]
    one, other = (fit._likelihood().normal.precision for fit in fits)
    assert one == pytest.approx(other, rel=1e-3, abs=1e-6)


def test_an_order_is_given_and_never_guessed(data):
    text, keywords = data.assign(y=data.y.astype(str)), {"family": "ordinal", **SHORT}
    for unordered in (text, text.astype({"y": "category"})):
        with pytest.raises(ValueError, match="no stated order"):
            bel.fit("y ~ x", unordered, **keywords)
    wanted = bel.fit("y ~ x", data, **keywords).coef
    assert wanted.index.tolist() == ["low|middle", "middle|high", "x"]
    assert bel.fit(f"C(y, levels={LEVELS}) ~ x", text, **keywords).coef.equals(wanted)
    numbered = bel.fit_linear(data[["x"]], 10 * data.y.cat.codes, **keywords).coef
    assert numbered.to_numpy() == pytest.approx(wanted)


def test_a_class_seen_once(data):
    data = data.assign(y=["hihg", *data.y[1:]])
    with pytest.raises(ValueError, match="'hihg' only once"):
        bel.fit("y ~ x", data, family="multinomial", prior="flat", **SHORT)
    with pytest.warns(bel.BELWarning, match="'hihg' only once"):
        bel.fit("y ~ x", data, family="multinomial", **SHORT)


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        ("noise ~ x", {}, "too many"),
        ("I(0 * z) ~ x", {}, "one class"),
        ("y ~ x - 1", {}, "needs its intercepts"),
        ("y ~ x", {"offset": "z"}, "its own"),
        ("y ~ x", {"trials": 2}, "one outcome"),
        ("y ~ x", {"family": "logistic"}, "use family='multinomial'"),
    ],
)
def test_refusals(data, formula, keywords, message):
    with pytest.raises(ValueError, match=message):
        bel.fit(formula, data, **{"family": "multinomial"} | keywords)


@pytest.mark.slow
def test_the_moments_of_a_block(data):
    X, y = data[["x", "z"]].to_numpy(float), data.y.cat.codes.to_numpy()
    beta, cuts = np.array([[0.1, 0.3], [-0.2, 0.4]]), np.array([0.5, 1.5])
    G = bel.moments.multinomial(X, data.y, beta).eval(mode="FAST_COMPILE")
    peer = MNLogit(y, X).score_obs(beta.ravel("F")).reshape(-1, 2, 2).swapaxes(1, 2)
    assert pytest.approx(peer.reshape(-1, 4)) == G
    G = bel.moments.ordinal(X, y, beta[0], cuts).eval(mode="FAST_COMPILE")
    peer = OrderedModel(y, X, distr="logit").score_obs(np.array([*beta[0], 0.5, 0.0]))
    assert np.column_stack([G[:, 2:], G[:, :2].sum(1), G[:, 1]]) == pytest.approx(peer, abs=1e-5)
    with pytest.raises(ValueError, match="number two or more classes from zero"):
        bel.moments.multinomial(X, y + 1, beta)
