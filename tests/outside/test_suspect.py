import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_bel as bel
from pymc_bel._outside import slack
from tests.outside.helpers import fit

NAMES = [f"z{j}" for j in range(7)]


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(1)
    Z, (w, shared, own) = rng.normal(2, size=(1000, 7)), rng.normal(size=(3, 1000))
    x = 0.4 * (Z - 2).sum(axis=1) + 0.6 * shared + 0.8 * own
    eta = x + w + 0.4 * (Z[:, :2] - 2).sum(axis=1)
    table = pd.DataFrame(Z, columns=NAMES).assign(x=x, w=w, count=rng.poisson(np.exp(2 + eta / 4)))
    return table.assign(y=10 * (eta + shared), clean=10 * (x + w + shared))


def test_slacks_agree_with_normal_densities_whether_listed_or_sampled(monkeypatch):
    gaps, scales = np.array([2.5, -0.3, 1.0, 4.0]), np.array([3.0, 5.0, 2.0, 8.0])
    variance = 0.6 + 0.4 * np.eye(4)
    subsets = np.array(list(itertools.product([0, 1], repeat=4)))
    weights = [
        stats.multivariate_normal(cov=variance + np.diag(x * scales**2)).pdf(gaps)
        * special.beta(1 + x.sum(), 3 + 4 - x.sum())
        for x in subsets
    ]
    expected, precision = 1 - np.average(subsets, 0, weights), np.linalg.inv(variance)
    listed = slack.Slacks.of(precision, precision @ gaps, scales, 3.0)
    np.testing.assert_allclose(listed.validity, expected)
    monkeypatch.setattr(slack, "MOST_LISTED", 0)
    sampled = slack.Slacks.of(precision, precision @ gaps, scales, 3.0)
    np.testing.assert_allclose(sampled.validity, expected, atol=0.05)
    np.testing.assert_allclose(sampled.mean, listed.mean, atol=0.15)


@pytest.mark.parametrize(
    ("response", "keywords"),
    [
        ("y", {}),
        ("y", {"prior": "spike_slab"}),
        ("y", {"likelihood": "el"}),
        ("y", {"groups": np.arange(1000) // 4}),
        ("count", {"family": "poisson"}),
        ("y", {"family": "quantile", "draws": 4000}),
    ],
)
def test_invalid_instruments_are_found_and_act_as_controls(rows, response, keywords):
    keywords = {"instruments": [*NAMES, "w"], **keywords}
    found = fit(f"{response} ~ x + w", rows, suspect=NAMES, **keywords)
    oracle = fit(f"{response} ~ x + w + z0 + z1", rows, **keywords).summary()
    table, x = found.validity, found.summary().loc["x"]
    assert table.index[table["probability"] < 0.5].tolist() == ["z0", "z1"]
    assert abs(x["mean"] - oracle.loc["x", "mean"]) < 0.6 * oracle.loc["x", "sd"]
    assert 0.85 < x["sd"] / oracle.loc["x", "sd"] < 1.35
    assert table.loc["z0", "gap"] == pytest.approx(oracle.loc["z0", "mean"], rel=0.1)
    assert found.overidentification()["p_value"] < 1e-3


def test_one_suspect_instrument_widens_by_its_prior(rows, tmp_path):
    rows = rows.assign(z=rows[NAMES].sum(axis=1))
    trusted = fit("clean ~ x + w", rows, instruments="z + w").summary().loc["x"]
    found = fit("clean ~ x + w", rows, instruments="z + w", suspect={"z": 1.0})
    # Half the time the effect is zero, so 95% of the mixture is 90% of the slab.
    sd = np.hypot(trusted["sd"], 1.0 / np.polyfit(rows["z"], rows["x"], 1)[0])
    lower, upper = found.summary().loc["x", ["lower", "upper"]]
    assert upper - lower == pytest.approx(2 * 1.645 * sd, rel=0.1)
    assert found.validity["probability"].item() == pytest.approx(0.5)
    found.save(tmp_path / "fit.nc")
    loaded = bel.load(tmp_path / "fit.nc")
    assert "cannot tell whether 'z' is valid" in repr(loaded)
    pd.testing.assert_series_equal(loaded.weights, found.weights)
    for rule in ("sign", "cv"):
        assert "x" in loaded.select(rule, n_jobs=1, progressbar=False).selected


def test_bad_suspects_are_named(rows):
    for keywords, message in [
        ({"suspect": "z0"}, "there are none"),
        ({"suspect": "w", "instruments": "z0 + w"}, "names 'w'"),
        ({"suspect": {"z0": -1}, "instruments": "z0 + w"}, "scale of 'z0'"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit("y ~ x + w", rows, **keywords)
