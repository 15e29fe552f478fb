"""Large tables in memory, which are fitted a slice at a time."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bel as bel
from pymc_bel._fitting import dataset
from pymc_bel._fitting.scaling import Scaling
from tests.partitions import QUICK, assert_same_posterior, table

DATA = table(6000)


def slice_small_tables(monkeypatch):
    """Return a list that grows by the length of each design that is scaled."""
    moments, lengths = Scaling.moments, []

    def counted(self, design, *arguments):
        lengths.append(len(design.X))
        return moments(self, design, *arguments)

    monkeypatch.setattr(dataset, "LARGE", 0)
    monkeypatch.setattr(dataset, "ROWS", 2500)
    monkeypatch.setattr(Scaling, "moments", counted)
    return lengths


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("y ~ x + z + site", {"weights": "w"}),
        ("count ~ x + z", {"family": "poisson", "offset": "exposure"}),
    ],
)
def test_slices_give_the_posterior_of_the_whole(formula, keywords, monkeypatch):
    expected = bel.fit(formula, DATA, **QUICK, **keywords)
    lengths = slice_small_tables(monkeypatch)
    found, again = (bel.fit(formula, DATA, **QUICK | {"n_jobs": k}, **keywords) for k in (1, 2))
    assert max(lengths) == 2500
    assert_same_posterior(found, expected)
    assert_allclose(
        found.idata.posterior["beta"], again.idata.posterior["beta"], rtol=1e-8, atol=1e-9
    )


def test_slices_are_joined_where_batches_do_not_serve(monkeypatch):
    lengths = slice_small_tables(monkeypatch)
    monkeypatch.setattr("pymc_bel._mcmc.pilot.LEAST_ACCEPTANCE", 2.0)
    assert bel.fit("y ~ x", DATA, **QUICK).coef["x"] == pytest.approx(0.5, abs=0.1)
    assert max(lengths) == 2500


@pytest.mark.slow
def test_a_large_fit_adds_little_more_than_one_copy_of_the_data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200_000, 20))
    y = X[:, 0] + rng.normal(size=len(X))
    bel.fit_linear(X[:20_000], y[:20_000], **QUICK)
    tracemalloc.start()
    try:
        bel.fit_linear(X, y, **QUICK)
        assert tracemalloc.get_traced_memory()[1] < 1.5 * (X.nbytes + y.nbytes)
    finally:
        tracemalloc.stop()
