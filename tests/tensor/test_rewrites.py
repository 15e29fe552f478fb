"""The rewritten gradient of stacked moments, against differences of the solver's value."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from pytensor.tensor.basic import Split
from scipy.optimize import approx_fprime

import pymc_bel as bel

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(40, 2)), RNG.normal(size=40)
REWRITTEN = Mode("py", "fast_run").excluding("cxx_only", "BlasOpt", "inplace")


def stacked(xp, theta, transposed):
    errors = (Y - X @ theta[:2])[:, None]
    parts = [X * errors, errors**2 - theta[2], errors**3]
    return xp.concatenate([x.T for x in parts]).T if transposed else xp.concatenate(parts, axis=1)


def splits(function):
    return [node.op for node in function.maker.fgraph.apply_nodes if isinstance(node.op, Split)]


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("likelihood", ["el", "tilted"])
def test_the_gradient_stays_right(likelihood, transposed):
    theta, at = pt.tensor(shape=(3,)), np.array([0.1, -0.1, 1.0])
    value = bel.log_ratio(stacked(pt, theta, transposed), likelihood=likelihood)
    gradient = pytensor.function([theta], pytensor.grad(value, theta), mode=REWRITTEN)
    expected = approx_fprime(
        at, lambda x: bel.solve(stacked(np, x, transposed), likelihood=likelihood).log_ratio
    )
    np.testing.assert_allclose(gradient(at), expected, rtol=1e-4)
    if likelihood == "el" and not transposed:  # Before PyTensor 3, the axis is an input.
        assert not any(hasattr(op, "axis") for op in splits(gradient))


def test_other_graphs_keep_their_split():
    a, b = pt.tensor(shape=(4, 1)), pt.tensor(shape=(1, 3))
    assert splits(pytensor.function([a, b], pt.split(a * b, [1, 2], axis=1), mode=REWRITTEN))
