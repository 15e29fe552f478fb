"""Each of joblib's own back ends gives the serial results."""

import os

import joblib
import pytest

import pymc_bel as bel
from pymc_bel._utils import parallel
from pymc_bel._utils.errors import warn

BACKENDS = [
    "sequential",
    "threading",
    "multiprocessing",
    pytest.param("loky", marks=pytest.mark.slow),
]


@pytest.mark.parametrize("backend", BACKENDS)
def test_order_warnings_and_errors(backend):
    def task(number):
        warn(f"task {number}")
        return 1 / number, os.getpid()

    with joblib.parallel_config(backend=backend), pytest.warns(bel.BELWarning) as caught:
        values, places = zip(*parallel.run(task, [1, 2, 4], 2), strict=True)
        said = sorted(str(w.message) for w in caught if w.category is bel.BELWarning)
        with pytest.raises(ZeroDivisionError):
            list(parallel.run(task, [1, 0], 2))
    assert (values, said) == ((1, 0.5, 0.25), ["task 1", "task 2", "task 4"])
    assert (os.getpid() in places) == (backend in ("sequential", "threading"))


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_fit_with_a_local_function(backend):
    def work(n_jobs):
        def double(x):
            return 2 * x

        data = bel.datasets.load_prostate()
        fit = bel.fit("lpsa ~ double(lcavol) + age", data, chains=2, n_jobs=n_jobs, random_seed=1)
        return [*fit.coef, *fit.select("cv", folds=2).cv["loss"]]

    expected = work(1)
    with joblib.parallel_config(backend=backend):
        assert work(2) == expected
