"""The rule "sign" on a model block, against the same rule on a fit."""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_bel as bel

RNG = np.random.default_rng(0)
X = RNG.normal(size=(150, 5))
X = (X - X.mean(axis=0)) / X.std(axis=0)
Y = 1 + X @ [0.8, -0.4, 0, 0, 0] + RNG.normal(size=150)
ONES = np.column_stack([np.ones(150), X])


def draws(**centres):
    """The rule takes only its start from the draws."""
    dims = {name: ("chain", "draw", f"{name}_dim")[: 2 + np.ndim(x)] for name, x in centres.items()}
    variables = {name: (dims[name], np.array([[x]], float)) for name, x in centres.items()}
    return SimpleNamespace(posterior=xr.Dataset(variables))


@pytest.mark.parametrize("likelihood", ["el", "blended"])
def test_a_block_selects_as_a_fit_does_whatever_its_prior(likelihood):
    fit = bel.fit_linear(X, Y, likelihood=likelihood, random_seed=1).select(fdr=0.1)
    with pm.Model() as model:
        beta = pm.Deterministic("beta", pm.HalfNormal("tau") * pm.Laplace("z", 0, 1, shape=5))
        errors = Y - pm.Normal("level", 0, 5) - X @ beta
        bel.EmpiricalLikelihood("el", ONES * errors[:, None], likelihood=likelihood)
    idata = draws(beta=np.zeros(5), level=1.0)
    found = bel.select(idata, "sign", fdr=0.1, model=model, random_seed=1)
    assert found.selected == [0, 1]
    assert_allclose(found.inclusion, fit.inclusion, atol=0.1)
    assert_allclose(found.coef, fit.coef, atol=0.02)
    assert "threshold" not in str([text.get_text() for text in found.plot().get_legend().texts])


def test_independent_samples_count_together():
    with pm.Model():
        beta = pm.Laplace("beta", 0, 1, shape=5)
        for k, rows in enumerate([slice(75), slice(75, None)]):
            bel.EmpiricalLikelihood(f"el{k}", bel.moments.linear(X[rows], Y[rows] - 1, beta))
        found = bel.select(draws(beta=[0.8, -0.4, 0, 0, 0]), fdr=0.05, unpenalized=4, random_seed=1)
        with pytest.raises(ValueError, match="not built from a variable 'b'"):
            bel.select(draws(b=np.zeros(5)), "sign", var_name="b")
    assert found.selected == [0, 1, 4]


def test_intervals_are_plotted_without_a_threshold():
    idata = bel.fit_linear(X, Y, random_seed=1).idata
    assert [x.get_text() for x in bel.select(idata).plot().get_legend().texts] == [
        "Kept",
        "Dropped",
    ]
