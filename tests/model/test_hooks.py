"""PyMC's own samplers on models with an EL term: where they start, and what comes back."""

import pickle
import subprocess
import sys
from types import ModuleType

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from pymc.model.fgraph import clone_model
from pymc.model.transform import optimization

import pymc_bel as bel
from pymc_bel._model.checks.postflight import check_draws
from pymc_bel._model.sampling import hooks
from tests import reference
from tests.model.helpers import INTERPRETED, draw, reference_model
from tests.quadrature import Grid

X = np.random.default_rng(0).normal(37, 0.5, 100)
NUTS = {"nuts_sampler": "pymc"} | INTERPRETED

pytestmark = pytest.mark.filterwarnings("error::pymc_bel.BELWarning")


def mean_model(**options):
    with pm.Model(coords={"one": [0]}) as model:
        mu, shift = pm.Normal("mu", 0, 50, dims="one"), pm.Normal("shift", 0, 1e-4)
        bel.EmpiricalLikelihood("el", bel.moments.mean(pm.Data("x", X), mu + shift), **options)
    return model


def test_every_hook_has_its_place():
    pytest.importorskip("pymc.sampling.jax")
    mean_model()
    for module, name, _ in hooks.HOOKS:
        found = sys.modules[module]
        for part in name.split("."):
            found = getattr(found, part)
        assert found.__code__.co_filename == hooks.__file__, name
        assert pickle.loads(pickle.dumps(found)) is found


def test_a_function_that_has_moved_is_named():
    with pytest.warns(bel.BELWarning, match=r"has no pymc\.later\.Kernel\.run"):
        hooks._wrap("Kernel.run", None, ModuleType("pymc.later"))


UNTOUCHED = """
import pickle, sys, pymc
before = dict(vars(pymc.sampling.mcmc))
import pymc_bel
assert before == vars(pymc.sampling.mcmc)
pickle.load(sys.stdin.buffer)
assert before != vars(pymc.sampling.mcmc)
"""


@pytest.mark.slow
def test_pymc_is_untouched_until_a_term_arrives():
    model = cloudpickle.dumps(mean_model())
    subprocess.run([sys.executable, "-c", UNTOUCHED], input=model, check=True)


@pytest.mark.slow
def test_numpyro_called_by_its_own_name_is_checked():
    jax = pytest.importorskip("pymc.sampling.jax")
    with pm.Model(), pytest.warns(bel.BELWarning, match="reject the over-identifying"):
        moments = pm.math.stack([X - pm.Normal("mu", 37, 5), X[::-1] - 36.7], axis=1)
        bel.EmpiricalLikelihood("el", moments, claim=False)
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        jax.sample_numpyro_nuts(20, tune=50, chains=1, random_seed=0, **quiet)


def test_other_models_are_left_alone(monkeypatch):
    def run():
        with pm.Model():
            pm.Potential("plain", bel.log_ratio(X - 37 - pm.Normal("mu", 0, 0.1)))
            return draw(10, 10, **NUTS).posterior["mu"]

    mean_model()
    hooked = run()
    for module, name, _ in hooks.HOOKS:
        if "." not in name and module in sys.modules:
            monkeypatch.setattr(
                sys.modules[module], name, vars(sys.modules[module])[name].__wrapped__
            )
    np.testing.assert_array_equal(hooked, run())


@pytest.mark.parametrize(
    "sampler", ["pymc", *(pytest.param(s, marks=pytest.mark.slow) for s in ("nutpie", "numpyro"))]
)
def test_nuts_starts_inside_the_hull(sampler):
    pytest.importorskip(sampler)
    with pm.Model():
        mu, sigma = pm.Normal("mu", 0, 50), pm.HalfNormal("sigma", 5)
        moments = pm.math.stack([X - mu, (X - mu) ** 2 - sigma**2], axis=1)
        bel.EmpiricalLikelihood("el", moments, claim=False)
        found = draw(150, 150, **NUTS if sampler == "pymc" else {"nuts_sampler": sampler}).posterior
    grid = Grid(
        lambda t: np.c_[X - t[0], (X - t[0]) ** 2 - t[1] ** 2], (36.7, 37.4), (0.3, 0.7), size=41
    )
    grid.check(
        np.stack([found["mu"], found["sigma"]], axis=-1), -(grid.points**2) @ [1 / 5e3, 1 / 50]
    )


def test_a_step_of_pymc_starts_inside_after_set_data():
    with mean_model() as model:
        pm.set_data({"x": X - 100})
        step = pm.Slice(model.free_RVs, **INTERPRETED)
        assert abs(draw(5, 0, step=step).posterior["mu"] + 63).max() < 0.4


def test_moments_of_a_discrete_variable_alone_are_sampled():
    with pm.Model():
        bel.EmpiricalLikelihood("el", X - pm.DiscreteUniform("k", 0, 1000))
        assert (draw(20, 0, **INTERPRETED).posterior["k"] == 37).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda model: pm.do(model, {"mu": np.zeros(1), "shift": 0.0}),
        lambda model: pm.observe(model, {"mu": np.zeros(1), "shift": 0.0}),
    ],
)
def test_a_model_changed_to_have_no_likelihood_is_refused(change):
    with mean_model() as model:
        pm.Normal("other")
    with pytest.raises(pm.exceptions.SamplingError, match="No feasible point"):
        draw(5, 5, model=change(model), **NUTS)


def test_a_bound_that_excludes_the_hull_is_refused():
    with pm.Model(), pytest.raises(pm.exceptions.SamplingError, match="No feasible point"):
        bel.EmpiricalLikelihood("el", X - bel.SCAD("mu", 1.0, bound=5), claim=False)
        draw(5, 5, **NUTS)


def test_draws_outside_the_hull_are_refused(monkeypatch):
    monkeypatch.setattr(hooks, "_needs_start", lambda *_: False)
    with mean_model(claim=False), pytest.raises(pm.exceptions.SamplingError, match="Some draws"):
        draw(2, 0, **NUTS)


@pytest.mark.parametrize(
    "change",
    [
        clone_model,
        optimization.freeze_dims_and_data,
        getattr(optimization, "freeze_model", clone_model),
        lambda model: pm.do(model, {"shift": 0.0}),
        lambda model: pm.observe(model, {"shift": 0.0}),
    ],
)
def test_a_changed_model_keeps_its_step(change):
    idata = draw(5, 5, model=change(mean_model()), **INTERPRETED)
    assert "infeasible" in idata.sample_stats
    assert abs(idata.posterior["mu"] - 37).max() < 0.4


def instrumented(strength):
    rng = np.random.default_rng(0)
    controls, (z, shock, noise) = rng.normal(size=(500, 8)), rng.normal(size=(3, 500))
    x = strength * z + shock
    y, W, Z = x + shock / 2 + noise, np.c_[x, controls], np.c_[z, controls]
    with pm.Model() as model:
        bel.EmpiricalLikelihood(
            "el", bel.moments.instrumental(W, y, Z, pm.Normal("b", 0, 30, shape=9))
        )
    return model, np.linalg.solve(Z.T @ W, Z.T @ y)


def draws_at(b):
    return type("Result", (), {"posterior": {"b": np.tile(b, (2, 5, 1))}})


def test_draws_and_mass_far_from_the_estimate_are_reported():
    model, estimate = instrumented(0.2)
    with pytest.warns(bel.BELWarning, match=r"draws lie far.*b\[0\].*instruments="):
        check_draws(model, draws_at(estimate + 5 * np.eye(9)[0]))
    with pytest.warns(bel.BELWarning, match="mass lies far"):
        check_draws(model, draws_at(estimate))
    model, estimate = instrumented(2.0)
    check_draws(model, draws_at(estimate))


def test_a_prior_that_pulls_the_draws_away_is_no_fault():
    with pm.Model():
        bel.EmpiricalLikelihood("el", X - pm.Normal("mu", 36.4, 0.05))
        assert draw(50, 50, **INTERPRETED).posterior["mu"].mean() < X.mean() - 5 * 0.05


@pytest.mark.parametrize(
    "call",
    [
        lambda: pm.fit(1, progressbar=False),
        lambda: pm.sample_smc(20, cores=1, compile_kwargs={"mode": "FAST_COMPILE"}),
    ],
)
@pytest.mark.parametrize("key", ["prostate/laplace", "skewed_mean/laplace"])
def test_plain_advi_and_smc_stop_with_the_cure(call, key):
    model = reference_model(key)
    with model, pytest.raises(pm.exceptions.SamplingError, match=r"starts where.*pm\.sample\(\)"):
        call()


@pytest.mark.parametrize(
    ("module", "options", "extra"),
    [
        ("nutpie", {"nuts_sampler": "nutpie"}, "nutpie"),
        ("numpyro", {"nuts_sampler": "numpyro"}, "jax"),
        ("jax", {"nuts_sampler": "pymc", "compile_kwargs": {"mode": "JAX"}}, "jax"),
    ],
)
def test_a_missing_sampler_is_named_as_our_extra(monkeypatch, module, options, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with mean_model(claim=False), pytest.raises(ImportError, match=rf"pymc-bel\[{extra}\]"):
        draw(5, 5, **options)


@pytest.mark.slow
def test_the_default_step_under_jax():
    pytest.importorskip("jax")
    with mean_model():
        found = draw(200, 100, compile_kwargs={"mode": "JAX"}).posterior["mu"]
    reference.assert_mean(found.values, X.mean())
