"""Models whose posterior looks right and is not, and their sound neighbours."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_bel as bel
from pymc_bel._model.checks.postflight import check_draws

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(2, 120))
GROUP = np.arange(120) % 4
ERROR = X.std() / 120**0.5


def check(derived=None, **posterior):
    """Check draws that are normal, with these means and spreads."""
    rng = np.random.default_rng(1)
    draws = {k: rng.normal(m, s, (2, 100, *np.shape(m))) for k, (m, s) in posterior.items()}
    draws |= {k: f(draws) for k, f in (derived or {}).items()}
    check_draws(pm.modelcontext(None), type("Result", (), {"posterior": draws}))


@pytest.mark.parametrize("likelihood", ["el", "blended"])
def test_terms_on_the_same_rows_are_named(likelihood):
    with pm.Model():
        mu = pm.Normal("mu")
        bel.EmpiricalLikelihood("first", X - mu)
        bel.EmpiricalLikelihood("second", Y - mu, likelihood=likelihood)
        check(mu=(0.0, ERROR))
        bel.EmpiricalLikelihood("third", X + Y - mu, likelihood=likelihood)
        with pytest.warns(bel.BELWarning, match="'first' and 'third'.*same 120 rows"):
            check(mu=(0.0, ERROR))


def test_spare_moments_that_the_data_reject_are_named():
    with pm.Model():
        bel.EmpiricalLikelihood("el", pt.stack([X - pm.Normal("mu"), Y - 0.5], 1))
        with pytest.warns(bel.BELWarning, match="reject the over-identifying.*on 1 degrees"):
            check(mu=(X.mean(), ERROR))


def test_random_intercepts_need_columns_of_their_own():
    means = np.array([X[k == GROUP].mean() for k in range(4)])
    with pm.Model():
        bel.EmpiricalLikelihood("el", X - pm.Normal("mu") - pm.Normal("u", shape=4)[GROUP])
        with pytest.warns(bel.BELWarning, match="cannot tell apart the unknowns in mu, u"):
            check(mu=(0.0, 0.01), u=(means, 0.2))
    with pm.Model():
        level = pm.Normal("mu") + pm.Normal("scale") * pm.Normal("u", shape=4)
        bel.EmpiricalLikelihood("el", np.eye(4)[GROUP] * (X - level[GROUP])[:, None])
        check(mu=(0.0, 0.1), scale=(1.0, 0.1), u=(means, 0.1))


@pytest.mark.parametrize(
    ("prior", "spread", "message"),
    [(1.0, 1.0, None), (1.0, 0.05, "lose their scatter"), (ERROR / 20, 0.05, None)],
)
def test_a_narrow_posterior_needs_a_narrow_prior(prior, spread, message):
    with pm.Model():
        bel.EmpiricalLikelihood("el", X - pm.Laplace("mu", X.mean(), prior))
        if message is None:
            check(mu=(X.mean(), spread * ERROR))
        else:
            with pytest.warns(bel.BELWarning, match=f"no prior explains.*{message}"):
                check(mu=(X.mean(), spread * ERROR))


def test_a_wide_posterior_is_named():
    with pm.Model(), pytest.warns(bel.BELWarning, match="sandwich standard error.*levels off"):
        bel.EmpiricalLikelihood("el", X - pm.Normal("mu"))
        check(mu=(X.mean(), 5 * ERROR))


def test_a_hole_that_could_not_be_cured_is_named():
    with pm.Model():
        slope = pm.Normal("slope")
        pm.Normal("seen", slope * X, 1, observed=Y)
        bel.EmpiricalLikelihood("el", slope * X**2 - pm.Normal("mean"))
        mean = {"mean": lambda draws: draws["slope"] * np.mean(X**2)}
        check(mean, slope=(1.0, 0.1))
        with pytest.warns(bel.BELWarning, match=r"Columns \[0\] of 'el'.*all but vanishes"):
            check(mean, slope=(0.0, 0.1))
