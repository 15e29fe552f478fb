"""The binomial and Gamma families, against statsmodels and against their own invariances."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

import pymc_bel as bel
from pymc_bel._moments.expansion import dispersion_sums
from tests.likelihoods import likelihood_of
from tests.partitions import QUICK, assert_same_posterior

pytestmark = pytest.mark.filterwarnings("error::pymc_bel.BELWarning")
PEERS = {"binomial": sm.families.Binomial(), "gamma": sm.families.Gamma(sm.families.links.Log())}
each_family = pytest.mark.parametrize("family", PEERS)


def table(n):
    """Each response is named for its family. Many fractions are exactly 0 or 1."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x", "z", "noise", "error"])
    data["firm"], data["shift"] = np.arange(n) // 4, rng.uniform(-1, 0, n)
    data["side"] = rng.choice(["left", "right"], n)
    eta = 0.6 * data["x"] - 0.4 * data["z"] + data["shift"] + 0.5 * data["error"]
    data["binomial"], data["gamma"] = rng.binomial(4, special.expit(eta)) / 4, 1e6 * np.exp(eta)
    return data


DATA = table(600)


def fit(family, formula="x + z", data=DATA, **keywords):
    return bel.fit(f"{family} ~ {formula}", data, family=family, **QUICK | keywords)


def assert_like(found, peer):
    """Allow four Monte Carlo errors of 800 draws, and a little for the sample's size."""
    summary = found.summary()
    assert_allclose((summary["mean"].to_numpy() - peer.params) / peer.bse, 0, atol=0.25)
    assert_allclose(summary["sd"], peer.bse, rtol=0.15)


@each_family
@pytest.mark.parametrize("variant", ["blended", "el", "groups", "many rows"])
def test_the_posterior_is_that_of_a_glm_with_robust_errors(family, variant):
    data = table(6000) if variant == "many rows" else DATA
    keywords = {"el": {"likelihood": "el"}, "groups": {"groups": "firm"}}.get(variant, {})
    errors = {"cov_type": "HC0"}
    if variant == "groups":
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": data["firm"]}}
    peer = smf.glm(f"{family} ~ x + z", data, family=PEERS[family], offset=data["shift"])
    found = fit(family, data=data, prior="flat", offset="shift", **keywords)
    assert_like(found, peer.fit(**errors))


def test_gamma_errors_hold_when_the_mean_is_wrong_and_a_lone_row_leaves_only_the_line():
    """The slopes are then far from their expected value of one."""
    data = table(3000)
    data = data.assign(x=np.clip(data["x"], -2, 2), lone=1.0 * (data.index == 0))
    data["gamma"] = np.exp(data["x"] ** 2 + 0.3 * data["error"])
    peer = smf.glm("gamma ~ x", data[1:], family=PEERS["gamma"])
    expected = peer.fit(method="newton", max_start_irls=0, start_params=[2, 0], cov_type="HC0")
    found = fit("gamma", "x + lone", data, prior="flat").summary()
    assert found["sd"]["x"] == pytest.approx(expected.bse["x"], rel=0.12)


@each_family
def test_the_dispersion_is_learned(family):
    rng = np.random.default_rng(0)
    X = sm.add_constant(rng.normal(size=20_000))
    if family == "gamma":
        y = np.exp(X @ [9, 1]) * rng.gamma(5, 1 / 5, len(X))
    else:
        y = rng.binomial(5, special.expit(X @ [1, 1])) / 5
    expansion = likelihood_of(X, y, family).expansions.parts.part.expansion
    squares, expected = dispersion_sums(expansion, np.ones(len(X)), np.zeros(len(X)))
    assert squares / expected == pytest.approx(1 / 5, rel=0.05)


@pytest.mark.parametrize(
    "keywords",
    [{}, {"likelihood": "el"}, {"prior": "spike_slab"}, {"instruments": ["z", "near"]}],
    ids=str,
)
def test_a_gamma_responses_units_move_the_intercept_alone(keywords):
    data = DATA.assign(near=DATA["x"] + DATA["noise"])
    first, second = (
        fit("gamma", data=data.assign(gamma=unit * data["gamma"]), **keywords)
        for unit in (1.0, 1e-40)
    )
    gaps = first.summary()["mean"] - second.summary()["mean"] - [40 * np.log(10), 0, 0]
    assert_allclose(gaps / first.summary()["sd"], 0, atol=0.2)
    assert_allclose(first.summary()["sd"], second.summary()["sd"], rtol=0.15)


def test_without_an_intercept_the_units_move_every_level():
    data = DATA.assign(gamma=1e150 * DATA["gamma"])
    found = fit("gamma", "0 + side", data, prior="flat", likelihood="el").summary()
    expected = np.log(data.groupby("side")["gamma"].mean()).to_numpy()
    assert_allclose((found["mean"] - expected) / found["sd"], 0, atol=0.25)


@pytest.mark.parametrize("separated", [False, True])
def test_zeros_and_ones_get_the_logistic_posterior(separated):
    y = DATA["x"] + (0 if separated else DATA["error"]) > 0
    data = DATA.assign(binomial=np.where(y, "yes", "no"), logistic=y)
    assert_same_posterior(fit("binomial", data=data), fit("logistic", data=data))


def test_a_level_of_full_shares_is_separated():
    data = DATA.assign(binomial=DATA["binomial"].where(DATA["side"] == "left", 1.0))
    with pytest.raises(ValueError, match="This is separation"):
        fit("binomial", "x + side", data, prior="flat")
    summary = fit("binomial", "x + side", data).summary()
    assert "Separation" in summary.attrs["notes"][0]
    assert summary["lower"].iloc[-1] > 3


@each_family
def test_a_saved_fit_selects_and_predicts(family, tmp_path):
    fit(family, "x + z + noise").save(tmp_path / "fit.nc")
    loaded = bel.load(tmp_path / "fit.nc")
    assert (loaded.select().coef != 0).tolist() == [True, True, False]
    assert (loaded.select("cv").coef[["x", "z"]] != 0).all()
    peer = smf.glm(f"{family} ~ x + z + noise", DATA, family=PEERS[family]).fit()
    predicted, expected = loaded.predict(DATA[:20]), peer.predict(DATA[:20])
    assert ((predicted["lower"] < expected) & (expected < predicted["upper"])).all()


@each_family
def test_dask_gives_the_posterior_in_memory(family):
    data = table(6000)
    spread = pytest.importorskip("dask.dataframe").from_pandas(data, chunksize=3000)
    assert_same_posterior(*(fit(family, data=x, offset="shift") for x in (spread, data)))


@pytest.mark.parametrize(
    ("family", "y", "message"),
    [
        ("binomial", 4 * DATA["binomial"], "between 0 and 1.*pass trials="),
        ("logistic", DATA["binomial"], 'family="binomial"'),
        ("logistic", 4 * DATA["binomial"], 'family="binomial"'),
        ("gamma", DATA["binomial"], 'above 0.*family="poisson"'),
        ("gamma", np.exp(DATA["x"]), "fit is perfect"),
    ],
)
def test_a_bad_response_is_refused(family, y, message):
    with pytest.raises(ValueError, match=message):
        fit(family, data=DATA.assign(**{family: y}))


@each_family
def test_wide_data_are_refused(family):
    """The working likelihood knows of no dispersion, and of no link but for zeros and ones."""
    with pytest.raises(ValueError, match=f'cannot be used with family="{family}"'):
        fit(family, "x + z + noise + error", DATA[:5])
