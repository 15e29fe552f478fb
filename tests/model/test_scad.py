import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import pymc_bel as bel
from tests.quadrature import scad, scad_mass

VALUES = np.array([-3.0, -0.9, -0.3, 0.1, 0.45, 1.0, 1.4])


@pytest.mark.parametrize("bound", [None, 0.2, 1.2, 50.0])
@pytest.mark.parametrize(("strength", "a"), [(1, 3.7), (40, 3.7), (5000, 2.1), (10, 60)])
def test_log_density_and_its_gradients(strength, a, bound):
    def expected(x, gamma):
        mass = 1.0 if bound is None else scad_mass(gamma, strength, bound, a)
        return -strength * scad(x, gamma, a) - np.log(mass)

    x, gamma, h = pt.dvector(), pt.dscalar(), 1e-6
    logp = pm.logp(bel.SCAD.dist(gamma, a, strength, bound), x)
    inside = np.abs(VALUES) <= (bound or np.inf)
    outputs = [logp, *pytensor.grad(logp[inside].sum(), [x, gamma])]
    found = pytensor.function([x, gamma], outputs, mode="FAST_COMPILE")(VALUES, 0.3)
    np.testing.assert_allclose(
        found[0], np.where(inside, expected(VALUES, 0.3), -np.inf), rtol=1e-6
    )
    slope = (expected(VALUES + h, 0.3) - expected(VALUES - h, 0.3)) / (2 * h)
    np.testing.assert_allclose(found[1], slope * inside, rtol=1e-5, atol=1e-5)
    slope = (expected(VALUES, 0.3 + h) - expected(VALUES, 0.3 - h))[inside].sum() / (2 * h)
    assert found[2] == pytest.approx(slope, rel=1e-4, abs=1e-4)


@pytest.mark.filterwarnings("error:.*object mode")
@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_draws_follow_the_density(mode):
    bounds = np.array([0.2, 0.8, 4.0])
    draws = pm.draw(
        bel.SCAD.dist(0.3, strength=12, bound=bounds, shape=(3000, 3)), random_seed=0, mode=mode
    )
    for column, bound in zip(draws.T, bounds, strict=True):
        x = np.linspace(-bound, bound, 20001)
        mass = np.cumsum(np.exp(-12 * scad(x, 0.3)))
        assert stats.kstest(np.interp(column, x, mass / mass[-1]), "uniform").pvalue > 1e-3


def test_dims_and_support_point():
    with pm.Model(coords={"p": list("abc")}) as model:
        bel.SCAD("beta", pm.HalfNormal("gamma"), bound=3, dims="p")
        bel.SCAD("other", [0.1, 0.2])
    point = model.initial_point()
    assert (point["beta"].tolist(), point["other"].tolist()) == ([0, 0, 0], [0, 0])


def test_the_improper_form_is_refused_where_it_would_mislead():
    with pytest.raises(ValueError, match="Pass bound="):
        pm.draw(bel.SCAD.dist(0.3), mode="FAST_COMPILE")
    with pm.Model(), pytest.raises(ValueError, match="Pass bound="):
        bel.SCAD("beta", 2 * pm.HalfNormal("gamma"))


@pytest.mark.parametrize("bad", [{"gamma": 0}, {"a": 2}, {"strength": -1}, {"bound": 0}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be above"):
        bel.SCAD.dist(**{"gamma": 1.0} | bad)
