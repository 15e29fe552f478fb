import arviz as az
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from pymc_bel._mcmc.checks.convergence import diagnose


def chains(count, length):
    """Antithetic, independent and sticky chains, and one that repeats values."""
    noise = np.random.default_rng(0).standard_t(3, size=(count, length))
    columns = [lfilter([1], [1, -rho], noise) for rho in (-0.4, 0.0, 0.9)]
    return np.dstack([*columns, np.repeat(noise, 3, axis=1)[:, :length]])


@pytest.mark.parametrize("shape", [(4, 1000), (2, 501)])
def test_diagnostics_match_arviz(shape):
    draws = chains(*shape)
    theirs = xr.Dataset({"x": (("chain", "draw", "k"), draws)})
    ours = diagnose(draws)
    assert_allclose(ours.r_hat, az.rhat(theirs)["x"], rtol=1e-4)
    assert_allclose(ours.ess, az.ess(theirs)["x"], rtol=1e-6)


@pytest.mark.parametrize("count", [1, 4])
def test_faulty_chains_fail(count):
    good = chains(count, 1000)[..., 1:2]
    assert diagnose(good).passed
    assert not diagnose(good + np.linspace(0, 3, 1000)[:, None]).passed
    assert not diagnose(good * np.repeat([1, 5], 500)[:, None]).passed
    assert not diagnose(np.ones_like(good)).passed


def test_draws_that_are_often_exactly_zero():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4, 1000, 3)) * (rng.random((4, 1000, 3)) < [0.0, 0.002, 0.4])
    assert diagnose(draws, zeros=True).passed and not diagnose(draws).passed
    draws[0, :300, 0] = 1 + rng.random(300)  # One chain alone stays with a subset.
    assert not diagnose(draws, zeros=True).passed
