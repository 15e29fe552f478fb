import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import pymc_bel as bel

RUN = {"chains": 1, "draws": 500, "tune": 200, "random_seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore:The chains may not")


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    """Replace the strict fixture, as the chains are short."""


def confounded(n, p):
    """Three controls predict the treatment strongly and the response weakly."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
    shared = data[["x0", "x1", "x2"]].sum(axis=1)
    data["d"] = 2 * shared + rng.normal(size=n)
    return data.assign(y=0.5 * data["d"] + 0.3 * shared + data["x3"] + rng.normal(size=n))


@pytest.mark.parametrize(
    ("n", "p", "prior"), [(150, 40, "lasso"), (300, 40, "spike_slab"), (100, 200, "lasso")]
)
def test_the_interval_is_that_of_the_true_controls(n, p, prior, tmp_path):
    data = confounded(n, p)
    fit = bel.fit("y ~ .", data, focus="d", prior=prior, **RUN)
    oracle = sm.OLS(data["y"], sm.add_constant(data[["d", "x0", "x1", "x2", "x3"]])).fit()
    mean, sd = fit.summary().loc["d", ["mean", "sd"]]
    assert abs(mean - oracle.params["d"]) < oracle.bse["d"]
    assert 0.8 < sd / oracle.bse["d"] < 1.5
    assert {"d", "x0", "x1", "x2"} <= set(fit.select(threshold=99).selected)
    assert "Focus: d" in repr(fit)
    fit.save(tmp_path / "fit.nc")
    assert repr(bel.load(tmp_path / "fit.nc").select()) == repr(fit.select())
    trap = bel.fit("y ~ .", data, unpenalized="d", prior=prior, **RUN)
    assert trap.summary()["sd"]["d"] < sd


def test_a_factor_in_focus_and_its_interaction():
    data = confounded(300, 6)
    data["arm"] = pd.cut(data.pop("d"), [-99, -1, 1, 99], labels=["low", "mid", "top"])
    fit = bel.fit("y ~ . + arm:x5", data, focus="arm", **RUN)
    kept = set(fit.select(threshold=99).selected)
    assert {"arm[T.mid]", "arm[T.top]", "x0", "x1", "x2"} <= kept
    assert not any(":" in name for name in kept)


def test_refusals(instrumented):
    data = confounded(100, 4)
    with pytest.raises(ValueError, match=r"focus names 'dd'.*\['d'"):
        bel.fit("y ~ .", data, focus="dd")
    with pytest.raises(ValueError, match="focus= cannot be used with instruments"):
        bel.fit("y ~ x1", instrumented, instruments=["z1"], focus="x1")
    with pytest.raises(ValueError, match="determined by other"), pytest.warns(bel.BELWarning):
        bel.fit("y ~ .", data.assign(twin=data["x0"]), focus="twin")
    with pytest.raises(ValueError, match="determined by other"), pytest.warns(bel.BELWarning):
        bel.fit("y ~ .", data.assign(twin=data["d"]), focus="d")
