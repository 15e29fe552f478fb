import warnings

import numpy as np
import pytest

import pymc_bel as bel
from tests import reference

PRIORS = {
    "laplace": {"prior": "lasso", "gamma": 4},
    "hyper": {"prior": "lasso", "gamma": "hyper"},
    "scad": {"prior": "scad", "gamma": 0.15, "strength": 40},
}


def marked(keys):
    quick = ("prostate", "skewed_mean")
    return [k if k.startswith(quick) else pytest.param(k, marks=pytest.mark.slow) for k in keys]


def fit_as_modelled(name, **keywords):
    X, y = reference.load(name)
    keywords |= {"standardize": False, "likelihood": "el", "random_seed": 1}
    warnings.filterwarnings("ignore", "There are only")  # Two have five rows for each constraint.
    if y is None:
        return bel.fit_mean(X, **keywords)
    return bel.fit_linear(X, y, intercept=False, **keywords)


@pytest.mark.parametrize("key", marked(reference.POSTERIORS))
def test_reference_posteriors(key):
    name, prior = key.split("/")
    posterior = fit_as_modelled(name, **PRIORS[prior]).idata.posterior
    reference.assert_matches(posterior["beta"], key)
    if prior == "hyper":
        expected = reference.POSTERIORS[key]
        gamma = np.asarray(posterior["gamma"])[..., None]
        reference.assert_mean(gamma, expected["gamma_mean"], expected["ess"])


@pytest.mark.parametrize(
    "key", marked(k for k, v in reference.POSTERIORS.items() if "gamma_em" in v)
)
def test_em_finds_the_fixed_point(key):
    fit = fit_as_modelled(key.split("/")[0], prior="lasso", gamma="em", chains=1)
    assert fit.gamma == pytest.approx(reference.POSTERIORS[key]["gamma_em"], rel=0.05)
    assert fit.em_trace[-1] == fit.gamma
