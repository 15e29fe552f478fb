import joblib
import pytest

import pymc_bel as bel
from pymc_bel._fitting.options import count_workers


def test_the_number_of_workers():
    assert count_workers(None, 1000) == joblib.cpu_count()
    assert count_workers(8, 3) == 3
    with joblib.parallel_config(n_jobs=1):
        assert count_workers(None, 4) == 1
        assert count_workers(2, 4) == 2
    with joblib.parallel_config(backend="threading", n_jobs=3):
        assert count_workers(None, 4) == 3


@pytest.mark.slow
def test_other_processes_give_the_same_results(sparse):
    def results():
        fit = bel.fit("y ~ .", sparse, chains=2, random_seed=1)
        return fit.summary(), fit.select("cv").cv, fit.path([1, 10]).coef

    with joblib.parallel_config(n_jobs=1):
        serial = results()
    with joblib.parallel_config(backend="loky", n_jobs=2):
        assert all(a.equals(b) for a, b in zip(serial, results(), strict=True))
