import numpy as np
import pytest

import pymc_bel as bel
from pymc_bel._mcmc.checks.drift import check_drift

NOISE = np.random.default_rng(0).normal(size=(4, 500, 2))


def check(draws, log_prior=lambda theta: 0.0):
    return check_drift(draws, np.zeros(2), np.ones(2), log_prior, ["a", "b"], "Cure.")


def test_draws_about_the_estimate_pass():
    assert not check(2 * NOISE + 1)


def test_a_shift_that_a_normal_prior_makes_passes():
    assert not check(NOISE / 2**0.5 + [0, 5], lambda theta: -((theta[1] - 10) ** 2) / 2)


@pytest.mark.parametrize("chains", [slice(None), slice(1)])
def test_a_shift_under_a_wide_prior_is_reported(chains):
    draws = NOISE.copy()
    draws[chains, :, 1] -= 10
    with pytest.warns(bel.BELWarning, match="those of b are .* Cure"):
        assert check(draws, lambda theta: -(theta @ theta) / 2e4)
