"""Fits whose rows Dask holds, on its local scheduler. tests/test_dask.py has those on a cluster."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_bel as bel
from tests.partitions import QUICK, assert_same_posterior, table

dask = pytest.importorskip("dask")
dd, da = pytest.importorskip("dask.dataframe"), pytest.importorskip("dask.array")
pytestmark = pytest.mark.filterwarnings("error::pymc_bel.BELWarning")

DATA = table(6000)
FORMULA = "y ~ x + z + noise + site"


def spread(data=DATA):
    return dd.from_pandas(data, chunksize=2000)


@pytest.fixture(scope="module")
def fit():
    return bel.fit(FORMULA, spread(), **QUICK)


@pytest.fixture(scope="module")
def in_memory():
    return bel.fit(FORMULA, DATA, **QUICK)


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("event ~ x + z + site", {"family": "logistic", "weights": "w"}),
        ("count ~ x + z", {"family": "poisson", "offset": "exposure", "prior": "flat"}),
        ("y ~ x + z - 1", {"groups": "firm", "standardize": False, "gamma": 30}),
        ("y ~ x + z", {"likelihood": "el", "calibrate": 0.5, "gamma": "hyper"}),
        pytest.param(
            "event ~ x + z", {"family": "probit", "groups": "firm"}, marks=pytest.mark.slow
        ),
        pytest.param("y ~ x + noise + site", {"prior": "horseshoe"}, marks=pytest.mark.slow),
    ],
)
def test_the_posterior_is_that_of_a_fit_in_memory(formula, keywords):
    found, expected = (bel.fit(formula, data, **QUICK, **keywords) for data in (spread(), DATA))
    assert_same_posterior(found, expected)
    assert repr(found).splitlines()[:2] == repr(expected).splitlines()[:2]


def test_an_array_is_fitted_and_predicted_lazily():
    X, y = DATA[["x", "z"]].to_numpy(), DATA["y"].to_numpy()
    lazy = da.from_array(X, (2500, 1))
    fit = bel.fit_linear(lazy, da.from_array(y, 1700), **QUICK)
    assert_same_posterior(fit, bel.fit_linear(X, y, **QUICK))
    predicted = fit.predict(lazy[2490:2510])
    assert dask.is_dask_collection(predicted)
    pd.testing.assert_frame_equal(predicted.compute(), fit.predict(X[2490:2510]))


@pytest.mark.parametrize("keywords", [{}, {"whole_factors": True}, {"rule": "interval"}])
def test_it_selects_as_a_fit_in_memory_does(fit, in_memory, keywords):
    found, expected = fit.select(**keywords), in_memory.select(**keywords)
    assert found.selected == expected.selected
    assert "x" in found.selected and "noise" not in found.selected
    errors = fit.summary()["sd"][found.coef.index]
    assert_allclose(found.coef / errors, expected.coef / errors, atol=0.5)


def test_a_saved_fit_selects_and_predicts(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded, new = bel.load(tmp_path / "fit.nc"), DATA[-40:]
    assert repr(loaded) == repr(fit)
    assert "6,000 rows" in repr(loaded)
    pd.testing.assert_series_equal(loaded.select().coef, fit.select().coef)
    lazy = loaded.predict(dd.from_pandas(new, npartitions=2))
    pd.testing.assert_frame_equal(lazy.compute(), fit.predict(new))
    with pytest.raises(ValueError, match="no column 'site'"):
        loaded.predict(spread().drop(columns="site"))
    with pytest.raises(ValueError, match="needs the rows"):
        loaded.weights  # noqa: B018


def test_the_result_does_not_grow_with_the_rows():
    keywords = QUICK | {"groups": "firm", "weights": "w", "gamma": 1}
    tables = (table(n).astype({"firm": "category"}) for n in (4000, 16_000))
    small, large = (len(pickle.dumps(bel.fit("y ~ x", spread(t), **keywords))) for t in tables)
    assert abs(large - small) < 100


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("fit.weights", lambda fit: fit.weights),
        ("fit.weights", lambda fit: fit.plot_weights()),
        ("fit.model", lambda fit: fit.model),
        ("fit.path", lambda fit: fit.path([1.0])),
        ("'cv'", lambda fit: fit.select("cv")),
        ("'spike_slab'", lambda fit: fit.select("spike_slab")),
        ("refit", lambda fit: fit.select(refit=True)),
    ],
)
def test_what_needs_the_rows_is_refused_by_name(fit, name, use):
    with pytest.raises(ValueError, match=f"{name}.* needs the rows"):
        use(fit)


@pytest.mark.parametrize(
    "keywords",
    [
        {"family": "quantile"},
        {"moments": "adaptive"},
        {"likelihood": "tilted"},
        {"likelihood": "adjusted"},
        {"calibrate": True, "likelihood": "el"},
    ],
    ids=str,
)
def test_options_that_cannot_be_spread_are_refused_before_any_row_is_read(keywords):
    unreadable = spread().map_partitions(lambda part: 1 / 0, meta=DATA[:0])
    with pytest.raises(ValueError, match=f"{next(iter(keywords))}.* on a Dask collection"):
        bel.fit("y ~ x", unreadable, **keywords)


def test_plain_el_refuses_a_level_of_one_row_and_the_default_fits_it():
    data = DATA.assign(lone=DATA.index == 7)
    with pytest.raises(ValueError, match="all but decides"):
        bel.fit("y ~ x + lone", spread(data), likelihood="el")
    assert_same_posterior(*(bel.fit("y ~ x + lone", d, **QUICK) for d in (spread(data), data)))


def test_a_likelihood_that_proposals_do_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr("pymc_bel._mcmc.pilot.LEAST_ACCEPTANCE", 2.0)
    with pytest.raises(ValueError, match=r"too far from normal.* in memory"):
        bel.fit("y ~ x", spread(), **QUICK)


def test_tails_that_proposed_subsets_would_miss_are_refused():
    z = DATA["noise"]
    x = DATA["x"] - z * (z @ DATA["x"]) / (z @ z) + z * np.sqrt(20 / len(z))  # F is about 20.
    with pytest.raises(ValueError, match=r"too far from normal.*weak instruments"):
        bel.fit("y ~ x", spread(DATA.assign(x=x)), instruments="noise", prior="spike_slab", **QUICK)


def test_separation_is_refused_under_a_flat_prior():
    data = DATA.assign(event=DATA["event"] & (DATA["site"] != "alone"))
    with pytest.raises(ValueError, match="Separation"):
        bel.fit("event ~ x + site", spread(data), family="logistic", prior="flat")


def test_the_cautions_of_a_fit_in_memory_are_given():
    with pytest.raises(bel.BELWarning, match=r"look like a survey's.* 6,000 rows"):
        bel.fit("y ~ x", spread(DATA.assign(w=DATA["w"] * 50)), weights="w")
    with pytest.raises(bel.BELWarning, match="few of the 1200 clusters inform 'treated'"):
        bel.fit("y ~ treated", spread(DATA.assign(treated=DATA["firm"] < 2)), groups="firm")


def test_rows_that_change_from_pass_to_pass_are_refused():
    def noisy(part):
        return part.assign(y=part["y"] + np.random.default_rng().normal(size=len(part)))

    with pytest.raises(ValueError, match="other rows each time"):
        bel.fit("y ~ x", spread().map_partitions(noisy, meta=DATA[:0]), **QUICK)


def test_nothing_is_computed_into_memory_without_a_word():
    X = DATA[["x", "z"]]
    with pytest.raises(TypeError, match="lazy Dask collection"):
        bel.fit_mean(spread(X))
    with pytest.raises(TypeError, match="y is a lazy Dask collection"):
        bel.fit_linear(X, spread()["y"])
    with pytest.raises(TypeError, match="lazy Dask collection"):
        bel.fit_mean(da.ones((10**9, 2)))
    with pytest.raises(bel.BELWarning, match="computed into memory"):
        bel.fit_mean(da.from_array(X.to_numpy()))


def test_an_array_whose_options_cannot_be_spread_is_fitted_in_memory():
    X, y = DATA[["x", "z"]].to_numpy()[:300], DATA["y"].to_numpy()[:300]
    with pytest.warns(bel.BELWarning, match="computed into memory"):
        found = bel.fit_linear(da.from_array(X), y, family="quantile", **QUICK)
    assert found.coef.equals(bel.fit_linear(X, y, family="quantile", **QUICK).coef)


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("y ~ e + x", {"instruments": "x + z + noise"}),
        ("hits ~ x + z", {"family": "binomial", "trials": "w"}),
        ("y ~ x + z + noise", {"prior": "spike_slab"}),
        ("y ~ e + x + z + noise", {"focus": "e"}),
    ],
    ids=["instruments", "trials", "subsets", "focus"],
)
def test_every_route_gives_the_posterior_of_the_rows_in_memory(formula, keywords):
    rows = DATA.assign(e=DATA["z"] + 2 * DATA["exposure"], hits=DATA["w"] * DATA["event"])
    found, expected = (bel.fit(formula, x, **keywords, **QUICK) for x in (spread(rows), rows))
    ours, theirs = (fit.summary().drop(index="noise", errors="ignore") for fit in (found, expected))
    assert_allclose((ours["mean"] - theirs["mean"]) / theirs["sd"], 0, atol=0.3)
    assert_allclose(ours["sd"] / theirs["sd"], 1, atol=0.25)
