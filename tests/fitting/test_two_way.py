"""Clusters in two ways, against statsmodels' variance."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import pymc_bel as bel
from benchmarks.designs.two_way import panel

DATA = panel(np.random.default_rng(0), 30, 20)
QUICK = {"prior": "flat", "chains": 2, "random_seed": 1}


@pytest.mark.parametrize("likelihood", ["blended", "el", "tilted"])
def test_the_spread_is_that_of_the_two_way_variance(likelihood):
    groups = DATA[["firm", "year"]].to_numpy()
    peer = smf.ols("y ~ x", DATA).fit(cov_type="cluster", cov_kwds={"groups": groups})
    fit = bel.fit("y ~ x", DATA, groups=["firm", "year"], likelihood=likelihood, **QUICK)
    ratios = fit.summary()["sd"].to_numpy() / peer.bse.to_numpy()
    assert ((ratios > 0.9) & (ratios < 1.3)).all()
    assert "two-way clusters (20 of year, 30 of firm)" in repr(fit)
    assert fit.weights.sum() == pytest.approx(1)


def test_order_and_spelling_do_not_matter(tmp_path):
    first = bel.fit("y ~ x", DATA, groups=["firm", "year"], **QUICK)
    for groups in (["year", "firm"], DATA[["firm", "year"]], (DATA.year.to_numpy(), DATA.firm)):
        assert_allclose(bel.fit("y ~ x", DATA, groups=groups, **QUICK).coef, first.coef)
    first.save(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(bel.load(tmp_path / "fit.nc").weights, first.weights)
    ends = bel.profile(first).interval("x")
    assert ends[1] - ends[0] == pytest.approx(3.92 * first.summary()["sd"]["x"], rel=0.25)


def test_a_block_has_the_likelihood_of_the_fit():
    fit = bel.fit("y ~ x", DATA, groups=["firm", "year"], **QUICK)
    with pm.Model() as model:
        errors = (
            DATA.y.to_numpy() - pm.Flat("intercept") - DATA.x.to_numpy() * pm.Flat("beta", shape=1)
        )
        G = np.column_stack([np.ones(len(DATA)), DATA.x]) * errors[:, None]
        bel.EmpiricalLikelihood("el", G, groups=[DATA.firm, DATA.year], likelihood="blended")
    point = {"intercept": fit.intercept + 0.3, "beta": fit.coef.to_numpy() - 0.2}
    found, expected = (each.compile_logp(mode="FAST_COMPILE")(point) for each in (model, fit.model))
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"groups": ["firm", "year", "x"]}, "one way or two"),
        ({"groups": ["firm", "year"], "strata": "firm"}, "two-way groups= cannot be used"),
        ({"groups": ["firm", "year"], "likelihood": "adjusted"}, "whole observations"),
        ({"groups": "firm + year"}, r"give the list \['firm', 'year'\]"),
    ],
)
def test_what_has_no_meaning_is_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        bel.fit("y ~ x", DATA, **keywords)
