import warnings

import pytest

import pymc_bel as bel


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", bel.BELWarning)
        yield
