"""Starts that are hard to find, and cases where NUTS must not be let loose outside the hull."""

import numpy as np
import pymc as pm
import pytest

import pymc_bel as bel
from tests.model.helpers import INTERPRETED, draw
from tests.quadrature import Grid, scad

X = np.random.default_rng(0).normal(3, 1, 50)


def log_density_at_start(model):
    return model.compile_logp(mode="FAST_COMPILE")(model.initial_point())


def test_unclaimed_step_functions_stay_exact_outside_the_hull():
    with pm.Model() as model:
        moments = bel.moments.quantile(np.ones(50), X + 20, pm.Normal("mu", 0, 3))
        bel.EmpiricalLikelihood("el", moments, claim=False)
    assert log_density_at_start(model) == -np.inf


def test_a_prior_in_the_wrong_units_is_reported():
    with pm.Model() as model, pytest.warns(bel.BELWarning, match="data's units"):
        bel.EmpiricalLikelihood("el", 1e5 * X - pm.Normal("mu", 0, 1), claim=False)
    assert log_density_at_start(model) == -np.inf


def test_unclaimed_terms_must_be_feasible_together():
    with pm.Model():
        mu = pm.Normal("mu", 0, 30)
        bel.EmpiricalLikelihood("first", X - mu, claim=False)
        with pytest.raises(ValueError, match="No feasible point"):
            bel.EmpiricalLikelihood("second", X + 20 - mu, claim=False)


@pytest.mark.parametrize("unit", [1e-5, 1e4, 1e8])
def test_a_scale_far_from_its_start(unit):
    with pm.Model():
        errors = unit * X - pm.Flat("mu")
        moments = pm.math.stack([errors, errors**2 - pm.HalfFlat("sigma") ** 2], axis=1)
        bel.EmpiricalLikelihood("el", moments)
        found = draw(50, 50, **INTERPRETED).posterior
    assert found["sigma"].mean() == pytest.approx(unit * X.std(), rel=0.15)  # Its sd is 0.1.


def test_steps_that_each_hold_some_of_the_variables():
    with pm.Model():
        a, b = pm.Normal("a", 0, 10), pm.Normal("b", 0, 10)
        bel.EmpiricalLikelihood("first", X - a)
        bel.EmpiricalLikelihood("second", X[::-1] + 10 - b)
        steps = [bel.NormalApproxMH([rv], **INTERPRETED) for rv in (a, b)]
        found = draw(300, 100, step=steps).posterior
    grid = Grid(lambda b: X + 10 - b, (12, 14))
    grid.check(found["b"], -(grid.points[:, 0] ** 2) / 200)


def test_an_indicator_that_starts_at_zero():
    with pm.Model():
        bel.EmpiricalLikelihood("el", X - pm.Normal("mu", 0, 5) * pm.Bernoulli("on", 0.2))
        found = draw(300, 100, **INTERPRETED).posterior
    grid = Grid(lambda mu: X - mu, (2, 4))
    grid.check(found["mu"], -(grid.points[:, 0] ** 2) / 50)


def test_a_bound_that_excludes_the_estimate():
    with pm.Model():
        bel.EmpiricalLikelihood("el", X - bel.SCAD("mu", 0.3, bound=2.4))
        step = bel.RandomWalkMH(**INTERPRETED)
        found = draw(600, 200, step=step).posterior
    grid = Grid(lambda mu: X - mu, (1.8, 2.5))
    grid.check(
        found["mu"], np.where(grid.points[:, 0] < 2.4, -scad(grid.points[:, 0], 0.3), -np.inf)
    )


def test_moments_of_a_discrete_variable_alone():
    with pm.Model() as model:
        bel.EmpiricalLikelihood("el", X - pm.DiscreteUniform("k", 0, 6))
    assert log_density_at_start(model) == pytest.approx(bel.solve(X - 3).log_ratio - np.log(7))


def test_bad_values_set_later_are_named():
    with pm.Model():
        bel.EmpiricalLikelihood("el", pm.Data("x", X) - pm.Normal("mu", 0, 5))
        pm.set_data({"x": np.where(X[7] == X, np.inf, X)})
        with pytest.raises(ValueError, match="infinity in row 7"):
            bel.NormalApproxMH(**INTERPRETED)


@pytest.mark.slow
def test_a_correlation_far_from_the_priors_centre():
    """Plain Gauss-Newton sends a log scale off to minus infinity from every start."""
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, 250))
    x, y = 3.5 + x, 70 + 12 * x + 6 * e
    with pm.Model():
        m, s, r = pm.Flat("m", shape=2), pm.HalfFlat("s", shape=2), pm.Uniform("r", -1, 1)
        a, b = x - m[0], y - m[1]
        moments = [a, b, a**2 - s[0] ** 2, b**2 - s[1] ** 2, a * b - r * s[0] * s[1]]
        bel.EmpiricalLikelihood("el", pm.math.stack(moments, axis=1))
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        draws = pm.sample(300, tune=200, chains=1, random_seed=0, **quiet).posterior["r"]
    rho = np.corrcoef(x, y)[0, 1]
    error = (1 - rho**2) / np.sqrt(250)
    assert abs(draws.mean() - rho) < 0.6 * error and 0.7 < draws.std() / error < 1.3
