"""A result after ``| g`` is the one after ``+ C(g)``, or is withheld with its reason."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import pymc_bel as bel

RUN = {"chains": 2, "tune": 200, "n_jobs": 1, "random_seed": 1, "progressbar": False}
FLAT = RUN | {"prior": "flat"}


def quietly(formula, data, **keywords):
    with warnings.catch_warnings(action="ignore", category=bel.BELWarning):
        return bel.fit(formula, data, **(FLAT | keywords))


def random_panel(seed):
    """An unbalanced panel with lone rows, and a way to fit it. The seed's digits pick the kind."""
    rng = np.random.default_rng(seed)
    firms, years = rng.integers(22, 30), rng.integers(8, 12)
    data = pd.DataFrame({"i": np.arange(firms).repeat(years), "year": np.tile(range(years), firms)})
    data = data[(rng.random(len(data)) < 0.9) & (data.i > 1) | (data.year == data.i % years)]
    data = data.sample(frac=1, random_state=rng)
    n, own = len(data), rng.normal(size=(3, firms))[:, data.i]
    data["firm"] = [data.i, ("f:" + data.i.astype(str)), pd.to_datetime(data.i, unit="D")][seed % 3]
    data["firm"] = data["firm"].astype("category") if seed % 3 == 2 else data["firm"]
    data["x"], data["noise"], data["o"] = rng.normal(size=(3, n)) + own[0]
    data["kind"], data["w"] = rng.choice(list("abc"), n), rng.integers(1, 4, n)
    data["age"] = (1900 + 10 * own[1] + data.year / 3).astype(np.float32)
    data["y"] = 20 + data.x + data.x**2 / 2 + (data.kind == "b") + own[2] + rng.normal(size=n)
    two_way = bool(seed % 2)
    data["age"] = data["age"] if two_way else data.groupby("i")["age"].transform("first")
    keywords = [{}, {"sampling_weights": "w"}, {"offset": "o"}, {"weights": "w"}][seed // 2 % 4]
    data["y"] += data["o"] * ("offset" in keywords)
    keywords = keywords | {"groups": np.arange(n) if seed % 5 == 2 else "i"}
    return data, ["firm", "year"][: 1 + two_way], keywords


def alike(ours, theirs, spread):
    """Compare two tables of intervals, whose widths may differ by the ``spread`` as a rule."""
    pd.testing.assert_index_equal(ours.index, theirs.index, check_names=False)
    assert (ours["mean"].isna() == theirs["mean"].isna()).all()
    widths = [(table["upper"] - table["lower"]).dropna() for table in (ours, theirs)]
    # A tenth of an interval is 0.4 standard deviations.
    assert ((ours["mean"] - theirs["mean"]).dropna().abs() < 0.1 * widths[1]).all()
    ratios = np.log(widths[0] / widths[1])
    assert abs(ratios.median()) < spread and ratios.abs().max() < 3 * spread


SEEDS = [
    seed if seed in (3, 4) else pytest.param(seed, marks=pytest.mark.slow) for seed in range(10)
]


@pytest.mark.parametrize("seed", SEEDS)
def test_absorbing_gives_what_indicators_give(seed, tmp_path):
    data, factors, keywords = random_panel(seed)
    terms = "x + I(x**2) + kind + noise + age"
    quietly(f"y ~ {terms} | {' + '.join(factors)}", data, **keywords).save(tmp_path / "fit.nc")
    ours = bel.load(tmp_path / "fit.nc")
    dummies = [f"C({name})" for name in factors]
    theirs = quietly(f"y ~ {' + '.join(dummies)} + {terms}", data, **keywords)

    names = ours.coef.index
    # Where rows are independent, blending allows for the leverage of each indicator as HC3 does.
    spread = 0.15 if isinstance(keywords["groups"], str) else 0.25
    alike(ours.summary(), theirs.summary().loc[names], spread)
    assert ours.summary()["mean"].isna().tolist() == list(names == "age")
    new = data.assign(x=data.x.to_numpy()[::-1])
    variables = ["x", "kind"]
    for ask in (
        lambda fit: fit.contrast(["x + 2 * noise", "kind[T.b] - kind[T.c]"]),
        lambda fit: fit.predict(new),
        lambda fit: fit.predict(new, interval="prediction", prob=0.8),
        lambda fit: fit.effects(variables),
        lambda fit: fit.effects(variables, data=data, scale="ratio"),
        lambda fit: fit.effects(variables, vcov="unconditional"),
        lambda fit: fit.effects({"x": [0, 1]}, scale="mean"),
        lambda fit: fit.effects({"x": [0]}, scale="mean", by=factors[-1], at={"noise": 1}),
    ):
        alike(ask(ours), ask(theirs), spread)
    for fit in (ours, theirs):
        with pytest.raises(ValueError, match="cannot tell"):
            fit.effects("age")
        with pytest.warns(bel.BELWarning, match="'age' no longer follow"):
            fit.predict(data.assign(age=data.age + 1))
    points = [fit.plot_response("x").collections[-1].get_offsets() for fit in (ours, theirs)]
    plt.close("all")
    assert_allclose(*points, rtol=1e-9)
    for fit in (ours, theirs):
        kept = set(fit.select("interval", prob=0.999).selected)
        assert {"x", "I(x ** 2)"} <= kept and not kept & {"noise", "age", "kind[T.c]"}
    assert_allclose(ours.weights.sum(), theirs.weights.sum())


def test_levels_that_few_rows_link_are_as_doubtful_as_least_squares_says():
    rng, worker, t = np.random.default_rng(0), np.arange(100).repeat(4), np.tile(range(4), 100)
    firm = np.where((worker < 20) & (t >= 2), (worker + 1) % 10, worker % 10)
    data = pd.DataFrame({"worker": worker, "firm": firm, "x": rng.normal(size=400)})
    data["y"] = data.x + np.sin(worker) + rng.normal(size=400)
    new = pd.DataFrame({"worker": range(20, 100), "firm": np.arange(25, 105) % 10, "x": 0.0})
    peer = smf.ols("y ~ x + C(worker) + C(firm)", data).fit().get_prediction(new)
    ours = quietly("y ~ x | worker + firm", data).predict(new)
    assert_allclose(ours["mean"], peer.predicted_mean, atol=0.02)
    assert_allclose(ours["upper"] - ours["lower"], np.diff(peer.conf_int())[:, 0], rtol=0.25)


def test_the_effects_of_periods_are_in_doubt_as_the_clusters_make_them():
    rng, state = np.random.default_rng(0), np.arange(60).repeat(20)
    data = pd.DataFrame({"state": state, "t": np.arange(1200) % 4, "x": rng.normal(size=1200)})
    data["y"] = data.x + 2 * rng.normal(size=60)[state] + rng.normal(size=1200)
    peer = smf.ols("y ~ x + C(t)", data).fit(cov_type="cluster", cov_kwds={"groups": state})
    ours = bel.fit("y ~ x | t", data, groups="state", **FLAT).predict(data.head(4))
    expected = np.diff(peer.get_prediction(data.head(4)).conf_int())[:, 0]
    assert_allclose(ours["upper"] - ours["lower"], expected, rtol=0.12)


def test_levels_that_no_rows_link_get_no_number():
    rng, worker = np.random.default_rng(0), np.arange(60).repeat(4)
    data = pd.DataFrame({"worker": worker, "firm": rng.integers(3, size=240) + 3 * (worker >= 30)})
    data["x"], data["y"] = rng.normal(size=(2, 240))
    fit = bel.fit("y ~ x | worker + firm", data, **FLAT)
    new = pd.DataFrame({"worker": [1, 1], "firm": [4, 2], "x": 0.0})
    for interval in ("mean", "prediction"):
        with pytest.warns(bel.BELWarning, match="row 0.*no chain"):
            found = fit.predict(new, interval=interval)
        assert found.iloc[0].isna().all() and found.iloc[1].notna().all()
    with pytest.raises(ValueError, match="no chain"):
        fit.effects({"x": 0}, scale="mean", at={"firm": 4})
    assert fit.effects(data=new)["mean"].item() == pytest.approx(fit.coef["x"])


@pytest.fixture(scope="module")
def study():
    """Half the units gain 2 after period 3."""
    data = pd.DataFrame({"id": np.arange(30).repeat(6), "t": np.tile(range(6), 30)})
    data["treated"], data["post"] = 1 * (data.id < 15), 1 * (data.t > 3)
    errors = np.random.default_rng(0).normal(0, 0.1, 180)
    return data.assign(y=data.treated + data.post + 2 * data.treated * data.post + errors)


@pytest.mark.parametrize("effects", ["| id + t", "+ C(id) + C(t)"])
@pytest.mark.parametrize("term", ["C(t, Treatment(3))", "C(t, levels=[3, 0, 1, 2, 4, 5])", "moved"])
def test_an_event_study_keeps_its_base_period(study, term, effects):
    data = study.assign(moved=pd.Categorical(study.t, [3, 0, 1, 2, 4, 5]))
    fit = bel.fit(f"y ~ {term}:treated {effects}", data, **FLAT)
    names = [f"{term}[{t}]:treated" for t in range(6)]
    assert_allclose(fit.summary()["mean"][names], [0, 0, 0, np.nan, 2, 2], atol=0.2)
    after = fit.contrast(dict.fromkeys(names[4:], 0.5))["mean"].item()
    assert after == pytest.approx(2, abs=0.2) and "The reference" in repr(fit)
    assert fit.contrast().loc[names[3], "mean"] == 0


@pytest.mark.parametrize("effects", ["| id + t", "+ C(id) + C(t)"])
@pytest.mark.parametrize("term", ["treated:post", "I(treated * post)"])
def test_a_main_effect_that_levels_hold_is_not_invented(study, term, effects):
    table = quietly(f"y ~ {term} {effects}", study).effects()
    assert table.loc[["treated[1 - 0]", "post[1 - 0]"], "mean"].isna().all()
    assert "absorbed" in repr(table)


def test_an_absorbed_variable_can_be_held_but_not_compared(study):
    data = study.assign(x=np.cos(np.arange(180)))
    fit = quietly("y ~ x:C(t) | id + t", data)
    found = fit.effects("x", at={"t": 4})["mean"].item()
    assert found == pytest.approx(fit.coef["x:C(t)[4]"])
    for name in ("t", "id"):
        with pytest.raises(ValueError, match="its effects are absorbed"):
            fit.effects(name)


def test_a_selection_predicts_without_the_columns_that_it_dropped():
    data, _, _ = random_panel(0)
    data = data.assign(twice=2 * data.noise, other=np.arange(len(data)) % 3)
    for effects, needed in [("| firm", ["x", "firm"]), ("", ["x"])]:
        fit = quietly(f"y ~ x + I(x**2) + noise + twice + C(other) {effects}", data)
        chosen = fit.select(threshold=0.3)
        assert chosen.selected == ["x", "I(x ** 2)"]
        found = chosen.predict(data[needed])
        pd.testing.assert_frame_equal(found, chosen.predict(data.assign(noise=np.nan, other=9)))
    expected = chosen.intercept + np.column_stack([data.x, data.x**2]) @ chosen.coef.iloc[:2]
    assert_allclose(found["mean"], expected)


def test_a_levels_error_follows_the_slopes_when_the_spread_does():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(3, size=900), "x": rng.normal(size=900)})
    data["y"] = np.exp(0.6 * data.x) * rng.normal(size=900)
    new = pd.DataFrame({"g": 0, "x": [-1.0, 0.0, 1.0]})
    peer = smf.ols("y ~ x + C(g)", data).fit(cov_type="HC3").get_prediction(new)
    fit = bel.fit("y ~ x | g", data, **FLAT)
    for found in (fit.predict(new), fit.effects({"x": [-1, 0, 1]}, scale="mean", at={"g": 0})):
        assert_allclose(found["upper"] - found["lower"], np.diff(peer.conf_int())[:, 0], rtol=0.1)
