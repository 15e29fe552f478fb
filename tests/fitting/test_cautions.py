"""Data on which a fit would mislead, and the warnings that say so."""

import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import pymc_bel as bel

RNG = np.random.default_rng(0)
X, E = RNG.normal(size=(200, 4)), RNG.normal(size=200)
Y = 2 + X @ [1, 0.5, 0, 0] + E
QUICK = {"chains": 1, "draws": 600, "tune": 300, "random_seed": 0}


def test_em_without_signal_says_so_and_keeps_intervals_open():
    noise = sm.OLS(E, sm.add_constant(X)).fit()
    with pytest.warns(bel.BELWarning, match='no more signal.*gamma="hyper"'):
        fit = bel.fit_linear(X, noise.resid, prior="lasso", **QUICK)
    assert np.all(fit.idata.posterior["beta"].std(["chain", "draw"]) > 0.35 * noise.bse[1:])


def test_a_dominant_row_is_named():
    with pytest.warns(bel.BELWarning, match="Row 7 dominates"):
        bel.fit_linear(X, Y + 100 * (np.arange(200) == 7), likelihood="el", **QUICK)


def test_a_rare_dummy_is_named():
    with pytest.warns(bel.BELWarning, match=r"\['x4'\] differ from their usual value"):
        bel.fit_linear(np.c_[X, np.arange(200) < 3], Y, likelihood="el", **QUICK)


def test_weak_instruments_are_reported_with_the_first_stage_f():
    x = E + 0.1 * X[:, 0]
    first_stage = sm.OLS(x, sm.add_constant(X[:, :2])).fit(cov_type="HC1").fvalue
    with pytest.warns(bel.BELWarning) as caught:  # It may also mix poorly.
        fit = bel.fit_linear(x[:, None], E + X[:, 3], instruments=X[:, :2], **QUICK)
    assert f"weak (first-stage F = {first_stage:.2g} for" in str(caught[0].message)
    assert fit.select().rule == "interval"


@pytest.mark.filterwarnings("error::pymc_bel.BELWarning")
@pytest.mark.parametrize("outlier", [1e3, 1e8])
def test_quantile_regression_ignores_an_outlier(outlier):
    y = Y + outlier * (np.arange(200) == 0)
    fit = bel.fit_linear(X, y, family="quantile", **QUICK)
    peer = sm.QuantReg(np.minimum(y, 100), sm.add_constant(X)).fit()
    assert np.all(np.abs(fit.coef - peer.params[1:]) < 1.5 * peer.bse[1:])
    assert fit.select("theory").selected == ["x0", "x1"]


def test_quantiles_of_ties_and_extreme_quantiles():
    with pytest.warns(bel.BELWarning, match="same response"):
        bel.fit_linear(X, np.round(Y), family="quantile", **QUICK)
    with pytest.raises(ValueError, match="Only about 2 rows lie beyond"):
        bel.fit_linear(X, Y, family="quantile", quantile=0.99, **QUICK)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_on_the_main_thread_is_a_keyboard_interrupt():
    script = """
import signal, numpy as np, pymc_bel as bel
signal.signal(signal.SIGINT, signal.default_int_handler)
X = np.random.default_rng(0).normal(size=(20000, 10))
def fit(**options):
    bel.fit_linear(X[:, 1:], X.sum(axis=1), chains=1, progressbar=False, **options)
fit()  # All is compiled before the first interrupt.
bel.solve(X)
for work in (fit, fit, lambda: bel.solve(X)):
    try:
        print("ready", flush=True)
        while True:
            work()
    except KeyboardInterrupt:
        pass
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        for _ in child.stdout:
            time.sleep(0.4)
            child.send_signal(signal.SIGINT)
    assert child.returncode == 0


def test_the_clusters_own_effects_are_not_listed_as_resting_on_few():
    rng, state = np.random.default_rng(0), np.arange(24).repeat(6)
    data = pd.DataFrame({"state": state, "x": rng.normal(size=144), "y": rng.normal(size=144)})
    data = data.assign(law=(state == 3) & (data.index % 6 > 2), region=state // 2)
    keywords = {"groups": "state", "prior": "flat", "chains": 2, "random_seed": 1, "n_jobs": 1}
    bel.fit("y ~ C(state) + x", data, **keywords)
    with pytest.warns(bel.BELWarning, match=r"inform 'law' \(1.\d\)\. "):
        bel.fit("y ~ C(state) + x + law", data, **keywords)
    with pytest.warns(
        bel.BELWarning, match=r"inform 'law' \(\d.\d\), \d+ columns of 'C\(region\)'"
    ):
        bel.fit("y ~ C(region) + law", data, **keywords)


def test_a_few_rows_of_counts_say_why_they_are_wide_and_the_cure_is_the_binomial():
    cells = pd.DataFrame({"arm": [0, 1] * 3, "device": list("aabbcc"), "n": 2000})
    cells["y"] = [240, 290, 120, 118, 400, 380]
    peer = smf.glm("y + I(n - y) ~ arm + device", cells, family=sm.families.Binomial()).fit()
    keywords = {"family": "binomial", "prior": "flat", "chains": 2, "random_seed": 1, "n_jobs": 1}
    with pytest.warns(bel.BELWarning, match="times as wide as a binomial.*2 degrees.*weights="):
        bel.fit("y ~ arm + device", cells, trials="n", **keywords)
    rows = pd.concat([cells.assign(n=cells.y, y=1), cells.assign(n=cells.n - cells.y, y=0)])
    fit = bel.fit("y ~ arm + device", rows, weights="n", **keywords)
    assert fit.summary().loc["arm", "sd"] == pytest.approx(peer.bse["arm"], rel=0.1)
