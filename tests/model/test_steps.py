"""The step methods against quadrature, and their conduct inside PyMC."""

from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods
from pytensor.compile.ops import wrap_py
from pytensor.tensor import dscalar, dvector
from scipy import special, stats

import pymc_bel as bel
from pymc_bel._solver.ascent import FAILED
from pymc_bel._tensor import op
from tests import reference
from tests.model.helpers import INTERPRETED, draw
from tests.quadrature import Grid, scad, skewed_regression

SAMPLE = np.random.default_rng(1).exponential(size=30)
STEPS = {
    "default": (bel.NormalApproxMH, 1500),
    "algorithm 2": (partial(bel.NormalApproxMH, adapt=False), 4000),
    "algorithm 1": (bel.RandomWalkMH, 6000),
}


@cache
def regression(size):
    X, y = skewed_regression(60, beta=(0.4, 0.0)[:size])
    return X, y, Grid(lambda b: X * (y - X @ b)[:, None], *[(-1.0, 1.4)] * size, finest=0.1)


def mean_model(x=SAMPLE):
    with pm.Model() as model:
        bel.EmpiricalLikelihood("el", x - pm.Normal("mu", 0, 1))
    return model


@pytest.mark.parametrize("prior", ["laplace", "scad"])
@pytest.mark.parametrize("size", [1, 2])
@pytest.mark.parametrize("name", STEPS)
def test_against_quadrature(name, size, prior):
    (X, y, grid), (step, draws) = regression(size), STEPS[name]
    with pm.Model():
        if prior == "scad":
            beta, cost = (
                bel.SCAD("beta", 0.12, strength=60, shape=size),
                60 * scad(grid.points, 0.12),
            )
        else:
            beta, cost = pm.Laplace("beta", 0.1, 0.15, shape=size), np.abs(grid.points - 0.1) / 0.15
        bel.EmpiricalLikelihood("el", bel.moments.linear(X, y, beta))
        idata = draw(draws, 300, step=step(**INTERPRETED))
    grid.check(idata.posterior["beta"], -cost.sum(axis=1))
    for accepted in idata.sample_stats["accepted"].mean("draw"):  # No chain may stand still.
        assert 0.15 < accepted < 0.99


def test_transformed_variables_and_other_terms():
    x = 50 + 20 * np.random.default_rng(2).normal(size=80)
    with pm.Model():
        mu, sigma = pm.StudentT("mu", 3, mu=40, sigma=10), pm.HalfNormal("sigma", 30)
        pm.Normal("survey", mu, 5, observed=45.0)
        bel.EmpiricalLikelihood("el", pm.math.stack([x - mu, (x - mu) ** 2 - sigma**2], axis=1))
        found = draw(**INTERPRETED).posterior
    grid = Grid(lambda t: np.c_[x - t[0], (x - t[0]) ** 2 - t[1] ** 2], (35, 65), (10, 32), size=61)
    mu, sigma = grid.points.T
    log_prior = stats.t.logpdf(mu, 3, 40, 10) - sigma**2 / 1800 - (mu - 45) ** 2 / 50
    grid.check(np.stack([found["mu"], found["sigma"]], axis=-1), log_prior)


def test_two_terms_in_nested_models():
    other = SAMPLE[:12] * 2
    with pm.Model():
        mu = pm.Normal("mu", 0, 1)
        for name, x in (("first", SAMPLE), ("second", other)):
            with pm.Model(name):
                bel.EmpiricalLikelihood("el", bel.moments.mean(x, mu))
        found = draw(**INTERPRETED).posterior
    grid, second = (Grid(lambda mu, x=x: x - mu, (0.2, 3.5)) for x in (SAMPLE, other))
    grid.check(found["mu"], second.log_ratio - grid.points[:, 0] ** 2 / 2)


def test_an_estimate_outside_the_priors_support():
    x = SAMPLE - SAMPLE.mean() - 0.1
    with pm.Model():
        bel.EmpiricalLikelihood("el", x - pm.Exponential("mu", 1))
        found = draw(**INTERPRETED).posterior
    grid = Grid(lambda mu: x - mu, (-1, 3), size=8000)
    grid.check(found["mu"], stats.expon.logpdf(grid.points[:, 0]))


def test_parameters_that_the_moments_do_not_identify():
    with pm.Model():
        product = pm.Deterministic("product", pm.Normal("z") * pm.LogNormal("scale", 0, 0.5))
        bel.EmpiricalLikelihood("el", SAMPLE - product)
        found = draw(600, 400, **INTERPRETED).posterior
    grid, scales = (
        Grid(lambda mu: SAMPLE - mu, (0.2, 3.5)),
        stats.lognorm.ppf(np.arange(0.5, 400) / 400, 0.5),
    )
    grid.check(
        found["product"], special.logsumexp(stats.norm.logpdf(grid.points, 0, scales), axis=1)
    )


@pytest.mark.parametrize("kind", ["step function", "black box"])
def test_moments_without_a_gradient(kind):
    x = 1000 + SAMPLE

    def moments(m):
        return 0.5 - (x < m) if kind == "step function" else x - m

    with pm.Model():
        m = pm.Normal("m", 0, 1000)
        wrapped = moments if kind == "step function" else wrap_py([dscalar], [dvector])(moments)
        bel.EmpiricalLikelihood("el", wrapped(m))
        found = draw(**INTERPRETED).posterior
    Grid(moments, (1000, 1004)).check(found["m"], 0.0)
    assert reference.each(reference.az.ess, found["m"].values[..., None]) > 400


def test_a_discrete_variable_goes_to_another_step():
    x = SAMPLE - 0.7
    with pm.Model():
        bel.EmpiricalLikelihood("el", x - pm.Normal("mu", 0, 0.5) - 0.3 * pm.Bernoulli("on", 0.5))
        found = draw(**INTERPRETED).posterior
    grid = Grid(lambda mu: x - mu, (-0.6, 2.5))
    odds = [
        np.exp(grid.log_ratio + grid.log_area) @ stats.norm.pdf(grid.points[:, 0], m, 0.5)
        for m in (0, 0.3)
    ]
    reference.assert_mean(found["on"].values[..., None], odds[1] / sum(odds))


def test_separate_solutions_are_reported():
    with pm.Model():
        bel.EmpiricalLikelihood("el", SAMPLE + 3 - pm.Normal("root", 0, 3) ** 2)
        with pytest.warns(bel.BELWarning, match="2 separate solutions"):
            found = draw(10, 10, chains=8, **INTERPRETED).posterior
    assert set(np.sign(found["root"].values.ravel())) == {-1, 1}


def test_no_feasible_point_is_explained():
    with pm.Model():
        mu = pm.Uniform("mu", 100.0, 101.0)
        with pytest.raises(ValueError, match=r"No feasible point.*adjusted"):
            bel.EmpiricalLikelihood("unclaimed", SAMPLE - mu, claim=False)
        bel.EmpiricalLikelihood("el", SAMPLE - mu)
        with pytest.raises(pm.exceptions.SamplingError, match=r"No feasible point.*adjusted"):
            draw(**INTERPRETED)


def test_assignment():
    def assigned(model):
        return {
            v.name: k.name for k, values in assign_step_methods(model)[1].items() for v in values
        }

    with pm.Model() as model:
        mu = pm.Laplace("mu", 0, pm.HalfNormal("scale"))
        pm.Potential("plain", bel.log_ratio(SAMPLE - mu))
        assert set(assigned(model).values()) == {"nuts"}
        bel.EmpiricalLikelihood("el", SAMPLE - mu)
        assert assigned(model) == {"mu": "normal_approx_mh", "scale_log__": "nuts"}
    assert assigned(pm.do(model, {"scale": 1.0})) == {"mu": "normal_approx_mh"}


def test_chains_start_apart_unless_told_where():
    with mean_model():
        step = bel.RandomWalkMH(step_size=1e-12, **INTERPRETED)
        spread = draw(20, 0, chains=20, step=step).posterior["mu"]
        told = draw(2, 0, step=step, initvals={"mu": 1.234}).posterior["mu"]
    assert spread.std() > stats.sem(SAMPLE)
    np.testing.assert_allclose(told, 1.234)


@pytest.mark.parametrize("context", ["fork", "spawn"])
@pytest.mark.parametrize("name", ["default", pytest.param("algorithm 1", marks=pytest.mark.slow)])
def test_draws_depend_on_the_seed_alone(name, context):
    with mean_model():
        step = STEPS[name][0]()
        run = partial(draw, 40, 60, step=step)
        serial, parallel, other = run(), run(cores=2, mp_ctx=context), run(random_seed=1)
    np.testing.assert_array_equal(serial.posterior["mu"], parallel.posterior["mu"])
    assert not np.array_equal(serial.posterior["mu"], other.posterior["mu"])


def test_sampling_state_resumes_a_chain():
    with mean_model() as model:
        step = bel.NormalApproxMH(rng=0, **INTERPRETED)

    def run(point):
        for _ in range(40):
            point = step.step(point)[0]
        return point

    point = run(model.initial_point())
    state, first = step.sampling_state, run(point)
    step.sampling_state = state
    assert run(point) == first


def test_statistics_and_progress_bar():
    with mean_model(np.array([0.0, 0.3, 1.0])):
        step = bel.RandomWalkMH(step_size=1.0, **INTERPRETED)
        stats = draw(200, 0, step=step, progressbar=True).sample_stats
    assert 0.4 < stats["infeasible"].mean() < 0.8  # The hull is one step wide.
    assert not (stats["infeasible"] * stats["accepted"]).any()

    (update,) = step._make_progressbar_update_functions()
    task = SimpleNamespace(fields=update({name: stats[name].values[0, -1] for name in stats}))
    columns = step._progressbar_config()[0]
    assert {c.get_table_column().header: c.render(task).plain for c in columns} == {
        "Accept": f"{stats['acceptance_rate'].values[0].mean():.2f}",
        "Infeasible": str(stats["infeasible"].values[0].sum()),
        "Failed": "0",
    }


def test_solver_failures_are_counted_and_reported(monkeypatch):
    solve = op.solve_matrix

    def failing_above(solver, G, *rest):
        status, value, multiplier, ratios = solve(solver, G, *rest)
        return (
            (FAILED, -np.inf, multiplier, ratios)
            if G.mean() < -0.2
            else (status, value, multiplier, ratios)
        )

    with mean_model():
        step = bel.NormalApproxMH(**INTERPRETED)
        monkeypatch.setattr(op, "solve_matrix", failing_above)
        with pytest.warns(bel.BELWarning, match="did not converge"):
            idata = draw(100, 0, step=step)
    assert idata.sample_stats["solver_failures"].sum() > 0
