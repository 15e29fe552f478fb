import numpy as np
import pandas as pd
import pytest

import pymc_bel as bel
from tests.outside.helpers import FAMILIES, assert_agrees, assert_same, fit


def hidden(table, name, measured, proxy=None):
    proxy = table[name] if proxy is None else proxy
    return table.assign(**{"proxy": proxy, name: table[name].where(measured)})


@pytest.fixture(scope="module")
def rows(people):
    return people[:2400]


@pytest.mark.parametrize(("response", "keywords"), FAMILIES)
@pytest.mark.parametrize("of_response", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_perfect_proxy_is_as_good_as_measuring_all(rows, response, keywords, of_response):
    name, formula = response if of_response else "a", f"{response} ~ a + b"
    data = hidden(rows, name, rows.index < 600)
    found = fit(formula, data, proxies={name: "proxy"}, **keywords)
    # The two sets of rows are weighed by their own variances, so the means differ a little.
    assert_same(found, fit(formula, rows, **keywords), within=0.6, spread=0.2)
    assert "1,800 unmeasured rows" in repr(found)


@pytest.mark.parametrize("whole_clusters", [True, False])
def test_clusters_count_whether_or_not_they_are_measured_whole(people, whole_clusters):
    rows = people.assign(y=people["y"] + 2 * np.sin(people["town"] ** 2))
    data = hidden(rows, "y", rows["town"] < 400 if whole_clusters else rows.index % 7 // 2 == 1)
    found = fit("y ~ a + b", data, groups=data["town"], proxies={"y": "proxy"})
    assert_same(found, fit("y ~ a + b", rows, groups="town"), within=0.6)


def test_a_biased_proxy_gives_the_tuned_prediction_powered_estimate(people):
    noise = np.random.default_rng(4).normal(size=len(people))
    data = hidden(people, "y", people.index < 800, 3 + 2 * people["y"] + people["a"] + noise)
    X = np.column_stack([np.ones(len(data)), data[["a", "b", "c"]]])

    def least_squares(name, rows):
        coef = np.linalg.lstsq(X[rows], data[name][rows])[0]
        errors = data[name][rows].to_numpy() - X[rows] @ coef
        return coef, X[rows] * errors[:, None] @ np.linalg.inv(X[rows].T @ X[rows])

    (own, F), (near, S) = (least_squares(name, slice(800)) for name in ("y", "proxy"))
    far, U = least_squares("proxy", slice(800, None))
    slopes = F.T @ S @ np.linalg.inv(S.T @ S + U.T @ U)
    found = fit("y ~ .", data[["y", "a", "b", "c", "proxy"]], proxies={"y": "proxy"})
    sd = np.sqrt(np.diag(F.T @ F - slopes @ S.T @ F))
    assert_agrees(found, own - slopes @ (near - far), sd, within=0.35)


def test_a_useless_proxy_changes_little(rows):
    scores = np.random.default_rng(2).normal(size=len(rows))
    data = hidden(rows, "event", rows.index < 500, scores)
    found = fit("event ~ a + b", data, family="logistic", proxies={"event": "proxy"})
    assert_same(found, fit("event ~ a + b", rows[:500], family="logistic"))


def test_unequal_chances_draw_a_warning_and_weights_mend_them(people):
    chances = np.where(people["y"] > 0.5, 0.3, 0.1)
    data = hidden(people, "y", np.random.default_rng(3).random(len(people)) < chances)
    with pytest.warns(bel.BELWarning, match="must be a random sample"):
        fit("y ~ a + b", data, proxies={"y": "proxy"})
    weights = np.where(data["y"].isna(), np.nan, 1 / chances)
    found = fit("y ~ a + b", data, proxies={"y": "proxy"}, sampling_weights=weights)
    assert_same(found, fit("y ~ a + b", people))


def test_dask_gives_the_same_answer(rows):
    import dask.dataframe as dd

    data = hidden(rows, "g", rows.index % 3 == 0, rows["g"].where(rows["b"] < 1, "u"))
    lazy = dd.from_pandas(data, npartitions=3)
    keywords = {"family": "logistic", "groups": "town", "proxies": {"g": "proxy"}}
    found, expected = (
        fit("event ~ a + g", x, known=bel.Known("y ~ a", data=x), **keywords) for x in (lazy, data)
    )
    assert_same(found, expected)
    pd.testing.assert_frame_equal(pd.DataFrame(found.validity), pd.DataFrame(expected.validity))
    with pytest.raises(ValueError, match="known= cannot be used on a Dask"):
        fit("y ~ a", lazy, known=bel.Known("y ~ 1", 0.1))


def test_a_saved_fit_selects_as_before(rows, tmp_path):
    found = fit("y ~ a + exposure", hidden(rows, "a", rows.index < 300), proxies={"a": "proxy"})
    found.save(tmp_path / "fit.nc")
    loaded = bel.load(tmp_path / "fit.nc")
    assert loaded.validity.empty
    pd.testing.assert_series_equal(loaded.select("sign").coef, found.select("sign").coef)


def test_bad_proxies_are_named(rows):
    data = hidden(rows, "a", rows.index < 300)
    for table, proxies, message in [
        (data.assign(proxy=data["proxy"][1:]), {"a": "proxy"}, "proxy 'proxy' has missing values"),
        (data, {"a": "guess"}, "no column 'guess'"),
        (data, {"a": "proxy", "c": "b"}, "does not use 'c'"),
        (data.assign(a=np.nan), {"a": "proxy"}, "No row has 'a'"),
        (data.assign(g=data["g"].where(data.index < 2000, "z")), {"a": "proxy"}, "level 'z'"),
        (data.assign(y=data["y"][:2000]), {"a": "proxy"}, "'y' has missing values"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit("y ~ a + g", table, proxies=proxies)
    with pytest.warns(bel.BELWarning, match="Every row is measured"):
        fit("y ~ a", rows, proxies={"a": "c"})
