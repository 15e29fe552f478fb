import warnings

import pymc as pm
import pytest

import pymc_bel as bel


@pytest.fixture(scope="session")
def prostate():
    return bel.datasets.load_prostate()


@pytest.fixture(scope="session")
def quick_fit():
    """A profile reads no draws, so a few will do."""

    def quick_fit(*arguments, using=bel.fit, **keywords):
        short = {"draws": 20, "tune": 20, "chains": 1, "random_seed": 1, "progressbar": False}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bel.BELWarning)
            return using(*arguments, **short | keywords)

    return quick_fit


@pytest.fixture(scope="session")
def profiled():
    def profiled(moments, **keywords):
        with pm.Model(coords={"letter": list("abc")}):
            bel.EmpiricalLikelihood("el", moments(), **keywords)
            return bel.profile()

    return profiled
