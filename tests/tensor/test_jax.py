"""The Op under JAX. JAX's threads do not survive a fork, so it gets a process of its own."""

import json
from importlib.util import find_spec

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from joblib.externals.loky import ProcessPoolExecutor
from pytensor.tensor.blockwise import Blockwise

import pymc_bel as bel
from pymc_bel._tensor.op import SolveDual
from tests import reference

pytestmark = pytest.mark.skipif(not find_spec("numpyro"), reason="needs the extra jax")

RNG = np.random.default_rng(0)
G0, COUNTS = RNG.normal(0.2, size=(12, 2)), RNG.integers(1, 4, 12).astype(float)


@pytest.fixture(scope="module")
def apart():
    """Return a function that calls another in the JAX process."""
    two_devices = "--xla_force_host_platform_device_count=2"
    executor = ProcessPoolExecutor(1, env={"JAX_PLATFORMS": "cpu", "XLA_FLAGS": two_devices})
    yield lambda function, *arguments: executor.submit(function, *arguments).result(timeout=900)
    executor.shutdown(kill_workers=True)


def jaxified(inputs, outputs):
    from pymc.sampling.jax import get_jaxified_graph

    return get_jaxified_graph(inputs, outputs)


def differences(function, x, step=1e-5):
    """Return central differences, with the axes of ``x`` last."""
    steps = step * np.eye(x.size).reshape(-1, *x.shape)
    slopes = np.stack([function(x + h) - function(x - h) for h in steps], axis=-1) / (2 * step)
    return slopes.reshape(*slopes.shape[:-1], *x.shape)


def test_reference_cases(apart):
    cases = json.loads((reference.DATA / "log_ratio.json").read_text())
    matrices = [np.array(case["moments"]) for case in cases]

    def compute():
        import jax

        G = pt.dmatrix()
        function = jaxified([G], [bel.log_ratio(G)])
        both = jax.jit(jax.value_and_grad(lambda x: function(x)[0]))
        return jax.device_get([both(x) for x in matrices])

    assert len(cases) == 20
    for case, G, (value, gradient) in zip(cases, matrices, apart(compute), strict=True):
        if case["log_ratio"] is None:
            assert value == -np.inf and not gradient.any(), case["name"]
        else:
            assert value == pytest.approx(case["log_ratio"], rel=1e-8, abs=1e-8), case["name"]
            solution = bel.solve(G)
            envelope = -len(G) * np.outer(solution.weights, solution.multiplier)
            np.testing.assert_allclose(gradient, envelope, rtol=1e-9, err_msg=case["name"])


@pytest.mark.parametrize("tilted", [False, True])
def test_derivatives_of_every_output(apart, tilted):
    def compute():
        import jax

        G = pt.dmatrix()
        function = jaxified(
            [G], [pt.concatenate([x.ravel() for x in SolveDual(tilted)(G, COUNTS)[:3]])]
        )
        outputs = jax.jit(lambda x: function(x)[0])
        mixture = np.sin(np.arange(1, 16))
        gradient = jax.jit(jax.grad(lambda x: mixture @ outputs(x)))
        first = [jax.jit(mode(outputs))(G0) for mode in (jax.jacfwd, jax.jacrev)]
        second = [jax.jit(mode(gradient))(G0) for mode in (jax.jacfwd, jax.jacrev)]
        return jax.device_get(
            [(first, differences(outputs, G0)), (second, differences(gradient, G0))]
        )

    for found, expected in apart(compute):
        assert np.abs(expected).max() > 0.1
        np.testing.assert_allclose(found, [expected, expected], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("likelihood", ["el", "tilted"])
def test_batches(apart, likelihood):
    stack = np.stack([G0, G0 + 10])  # The second is infeasible.

    def compute():
        import jax

        op, G, Gs = SolveDual(likelihood == "tilted"), pt.dmatrix(), pt.dtensor3()
        single = jaxified([G], op(G, COUNTS))
        outputs = Blockwise(op)(Gs, COUNTS)
        graph = pytensor.function([Gs], [*outputs, pt.grad(outputs[0].sum(), Gs)], mode="JAX")

        def with_gradient(x):
            return *single(x), jax.grad(lambda x: single(x)[0])(x)

        mapped = [jax.jit(jax.vmap(with_gradient)), jax.pmap(with_gradient)]
        return jax.device_get([function(stack) for function in (graph, *mapped)])

    def solve(G):
        return bel.solve(G, weights=COUNTS, likelihood=likelihood)

    solution, slopes = solve(G0), differences(lambda G: solve(G).log_ratio, G0)
    for value, multiplier, ratios, status, gradient in apart(compute):
        np.testing.assert_allclose(value, [solution.log_ratio, -np.inf])
        np.testing.assert_allclose(multiplier[0], solution.multiplier)
        np.testing.assert_allclose(ratios[0] * COUNTS / COUNTS.sum(), solution.weights)
        np.testing.assert_allclose(gradient, [slopes, 0 * slopes], atol=1e-7)
        assert status.dtype == np.int64 and status[0] != status[1]


def test_a_gradient_costs_one_solve(apart):
    def compute():
        import jax

        G = pt.dmatrix()
        function = jaxified([G], [bel.log_ratio(G)])
        return jax.jit(jax.value_and_grad(lambda x: function(x)[0])).lower(G0).compile().as_text()

    assert apart(compute).count("custom_call_target") == 1  # A linear solve would be another.


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"likelihood": "adjusted", "calibrate": 0.5}, marks=pytest.mark.slow),
        {"likelihood": "tilted", "weights": np.arange(12)},
        pytest.param({"groups": np.arange(12) // 2, "calibrate": True}, marks=pytest.mark.slow),
    ],
)
def test_models_agree_with_the_default_back_end(apart, options):
    def compute():
        import jax

        with pm.Model() as model:
            gamma = pm.HalfNormal("gamma")
            mu = bel.SCAD("mu", gamma, strength=2, bound=30, shape=2)
            shift = bel.SCAD("shift", 0.5, bound=9 if "calibrate" in options else None)
            moments = bel.moments.mean(pm.Data("X", G0), mu + shift)
            bel.EmpiricalLikelihood("el", moments, claim=False, **options)
        logp = jaxified(model.value_vars, [model.logp()])
        both = jax.jit(jax.value_and_grad(lambda x: logp(x[0], x[1:3], x[3])[0]))
        default = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")
        points = np.array([[-2.0, 0.1, 0.3, 0.05], [0.3, 9.0, -3.0, 0.7]])  # Inside and outside.
        return [
            (
                np.hstack(both(x)),
                np.hstack(default({"gamma_log__": x[0], "mu": x[1:3], "shift": x[3]})),
            )
            for x in points
        ]

    for found, expected in apart(compute):
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(found, expected, rtol=1e-8)


# Each prior and each table that we ship. The default sampler meets every pair of them.
# The first one's prior and starting points are outside the hull.
KEYS = ["skewed_mean/laplace", "prostate/hyper", "ozone/laplace", "bimodal_errors/scad"]


@pytest.mark.slow
@pytest.mark.parametrize("key", KEYS)
def test_numpyro_matches_the_reference_posteriors(apart, key):
    name, prior = key.split("/")
    X, y = reference.load(name)

    def sample():
        with pm.Model():
            if prior == "scad":
                beta = bel.SCAD("beta", 0.15, strength=40, shape=X.shape[1])
            else:
                gamma = 4 if prior == "laplace" else pt.sqrt(pm.Gamma("gamma2", 1, 0.1))
                beta = pm.Laplace("beta", 0, 1 / gamma, shape=X.shape[1])
            moments = bel.moments.mean(X, beta) if y is None else bel.moments.linear(X, y, beta)
            bel.EmpiricalLikelihood("el", moments, claim=False)
            idata = pm.sample(
                600, tune=400, chains=2, nuts_sampler="numpyro", random_seed=1, progressbar=False
            )
        return idata.posterior["beta"].values

    draws = apart(sample)
    assert reference.each(az.rhat, draws).max() < 1.05
    reference.assert_matches(draws, key)
