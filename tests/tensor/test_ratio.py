import json
import pickle
import warnings

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import jacobian
from pytensor.graph.replace import vectorize_graph

import pymc_bel as bel
from pymc_bel._tensor.op import SolveDual
from tests.reference import DATA

LIKELIHOODS = ["el", "tilted", "adjusted"]
PYTHON = "FAST_COMPILE"
G0 = np.random.default_rng(0).normal(0.2, 1, (12, 2))
COUNTS = np.arange(12) % 3


def differences(function, x, step=1e-5):
    """Return central differences, with the axes of ``x`` last."""
    steps = step * np.eye(x.size).reshape(-1, *x.shape)
    slopes = np.array([(function(x + h) - function(x - h)) / (2 * step) for h in steps])
    return np.moveaxis(slopes, 0, -1).reshape(*slopes.shape[1:], *x.shape)


def solves_in(function):
    return sum(isinstance(node.op, SolveDual) for node in function.maker.fgraph.apply_nodes)


@pytest.mark.parametrize("mode", ["NUMBA", pytensor.compile.Mode(linker="cvm")], ids=["numba", "c"])
def test_back_ends_give_the_reference_values_from_one_solve(mode):
    G = pt.dmatrix()
    value = bel.log_ratio(G)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode.*")
        function = pytensor.function([G], [value, pytensor.grad(value, G)], mode=mode)
    assert solves_in(function) == 1
    for case in json.loads((DATA / "log_ratio.json").read_text()):
        found, gradient = function(np.array(case["moments"]))
        expected = -np.inf if case["log_ratio"] is None else case["log_ratio"]
        assert found == pytest.approx(expected, abs=1e-8)
        assert np.isfinite(gradient).all()
    expected = differences(lambda G: bel.solve(G).log_ratio, G0)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(function))(G0)[1], expected, atol=1e-7)
    assert function(G0 * np.nan)[0] == -np.inf


@pytest.mark.parametrize("weights", [None, COUNTS], ids=["", "weighted"])
@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_first_and_second_derivatives(likelihood, weights):
    options = {"likelihood": likelihood, "weights": weights}
    G, direction = pt.dmatrix(), np.random.default_rng(1).normal(size=G0.shape)
    value = bel.log_ratio(G, **options)
    gradient = pytensor.grad(value, G)
    product = pytensor.grad((gradient * direction).sum(), G)
    function = pytensor.function([G], [value, gradient, product], mode=PYTHON)
    found = function(G0)
    assert solves_in(function) == 1
    assert found[0] == pytest.approx(bel.solve(G0, **options).log_ratio)
    expected = differences(lambda G: bel.solve(G, **options).log_ratio, G0)
    np.testing.assert_allclose(found[1], expected, atol=1e-6)
    expected = differences(lambda G: (function(G)[1] * direction).sum(), G0)
    np.testing.assert_allclose(found[2], expected, atol=1e-4)


@pytest.mark.parametrize("likelihood", LIKELIHOODS[:2])
def test_derivatives_ignore_units_and_redundancy(likelihood):
    mu = pt.dvector(shape=(2,))
    plain = G0 - mu
    results = []
    for G in (plain, plain @ np.array([[1e-9, 0, 1e7, 0], [0, 1e9, 1e7, 0]])):
        gradient = pytensor.grad(bel.log_ratio(G, likelihood=likelihood), mu)
        outputs = pt.concatenate([gradient, jacobian(gradient, mu, vectorize=True).ravel()])
        results.append(outputs.eval({mu: [0.1, -0.1]}, mode=PYTHON))
    np.testing.assert_allclose(*results, rtol=1e-6)


@pytest.mark.parametrize("mode", [PYTHON, pytest.param("NUMBA", marks=pytest.mark.slow)])
def test_batches(mode):
    batch = np.stack([G0, G0 - 0.3, G0 + 9, -G0]).reshape(2, 2, *G0.shape)
    stacked, single = pt.dtensor4(), pt.dmatrix()
    value = bel.log_ratio(stacked)
    outputs = [value, pytensor.grad(value.sum(), stacked)]
    outputs.append(vectorize_graph(bel.log_ratio(single), {single: stacked}))
    direct, gradient, vectorised = pytensor.function([stacked], outputs, mode=mode)(batch)
    expected = [[bel.solve(G).log_ratio for G in row] for row in batch]
    np.testing.assert_allclose(direct, expected)
    np.testing.assert_allclose(vectorised, expected)
    expected = differences(lambda G: bel.solve(G).log_ratio, batch[0, 1])
    np.testing.assert_allclose(gradient[0, 1], expected, atol=1e-7)


def test_shapes_are_inferred_without_a_solve():
    G = pt.dmatrix()
    outputs = SolveDual()(G, pt.ones(G.shape[:1]))
    mode = pytensor.compile.Mode(linker="py", optimizer="fast_run").excluding("fusion")
    function = pytensor.function([G], [outputs[1].shape, outputs[2].shape], mode=mode)
    assert solves_in(function) == 0
    assert np.ravel(function(G0)).tolist() == [2, 12]


def test_float32_and_vectors():
    g = pt.fvector()
    value = bel.log_ratio(g)
    gradient = pytensor.grad(value, g)
    assert value.dtype == gradient.dtype == "float32"
    found = pytensor.function([g], [value, gradient], mode=PYTHON)(G0[:, 0].astype("float32"))
    assert found[0] == pytest.approx(bel.solve(G0[:, 0]).log_ratio, rel=1e-5)
    expected = differences(lambda g: bel.solve(g).log_ratio, G0[:, 0])
    np.testing.assert_allclose(found[1], expected, rtol=1e-4)
