"""Every record in the table of priors. A new one is tested by being listed."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_bel as bel
from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._priors.prior import Prior
from pymc_bel._priors.record import Variable
from pymc_bel._priors.table import PRIORS, draw_precisions, log_normaliser, log_prior

each_prior = pytest.mark.parametrize(
    "name", [name for name, kind in PRIORS.items() if not kind.exact_zeros]
)
THETA, SCALES, UNITS = np.array([0.3, -1.1, 2.9]), np.array([0.5, 1.0, 2.0]), np.array([1, 9, 0.2])


def penalty_of(name):
    normal = Approximation(THETA, np.diag([4.0, 9, 16]), 0.0, 3, identified=True, smooth=True)
    prior = Prior(name, "em", np.ones(3, bool), np.array([0, 0, 1]), l1_ratio=0.3)
    return replace(prior.settled(normal, proper=False), gamma=1.0).penalty()


def compiled(penalty, gamma, theta):
    slope = np.zeros(3)
    value = log_prior(penalty, gamma, SCALES, theta, slope)
    return value + log_normaliser(penalty, gamma, SCALES), slope


@each_prior
def test_the_slope_is_the_densitys_derivative(name):
    penalty = penalty_of(name)
    rises = [
        compiled(penalty, 0.6, THETA + step)[0] - compiled(penalty, 0.6, THETA - step)[0]
        for step in 1e-6 * np.eye(3)
    ]
    assert_allclose(compiled(penalty, 0.6, THETA)[1], np.divide(rises, 2e-6), atol=1e-6)


@each_prior
def test_the_pymc_form_is_the_compiled_one(name):
    """They differ by a constant that depends on neither the coefficients nor gamma."""
    penalty, dists, gaps = penalty_of(name), SimpleNamespace(**vars(pm), SCAD=bel.SCAD), []
    for gamma, theta in [(0.6, THETA), (0.6, THETA[::-1] / 2), (1.7, THETA)]:
        with pm.Model() as model:
            PRIORS[name].variable(Variable("beta", gamma, penalty, UNITS, {"shape": 3}, dists))
        point = {"beta": UNITS * theta}
        if PRIORS[name].local_scales:
            point["local_scale_log__"] = np.log(gamma * SCALES)
        theirs = model.compile_logp(mode="FAST_COMPILE")(point)
        gaps.append(theirs - compiled(penalty, gamma, theta.copy())[0])
    assert_allclose(gaps, gaps[0], atol=1e-9)


@pytest.mark.parametrize("name", [name for name, kind in PRIORS.items() if kind.normal_mixture])
def test_the_mean_precision_of_the_mixture_is_the_priors_steepness(name):
    penalty, rng, draws = penalty_of(name), np.random.default_rng(0), np.empty((4000, 3))
    for row in draws:
        draw_precisions(penalty, 0.6, SCALES, THETA, rng, row)
    gaps = draws.mean(axis=0) + compiled(penalty, 0.6, THETA)[1] / THETA
    assert np.all(np.abs(gaps) <= 4 * draws.std(axis=0) / np.sqrt(4000) + 1e-9)


def test_an_unknown_code_fails():
    penalty = penalty_of("lasso")._replace(code=max(kind.code for kind in PRIORS.values()) + 1)
    with pytest.raises(ValueError, match="no branch"):
        compiled(penalty, 1.0, THETA)
    with pytest.raises(ValueError, match="no branch"):
        draw_precisions(penalty, 1.0, SCALES, THETA, np.random.default_rng(0), np.empty(3))


@pytest.mark.parametrize("name", [name for name, kind in PRIORS.items() if kind.exact_zeros])
def test_a_prior_with_exact_zeros_has_no_density(name):
    penalty = penalty_of("lasso")._replace(code=PRIORS[name].code)
    with pytest.raises(ValueError, match="no branch"):
        compiled(penalty, 1.0, THETA)
    with pytest.raises(ValueError, match="no density"):
        PRIORS[name].variable(Variable("beta", 1.0, penalty, UNITS, {"shape": 3}, pm))
