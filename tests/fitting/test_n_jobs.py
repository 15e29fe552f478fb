import joblib

from pymc_bel._fitting.options import count_workers


def test_the_number_of_workers():
    assert count_workers(None, 1000) == joblib.cpu_count()
    assert count_workers(8, 3) == 3
    with joblib.parallel_config(n_jobs=1):
        assert count_workers(None, 4) == 1
        assert count_workers(2, 4) == 2
    with joblib.parallel_config(backend="threading", n_jobs=3):
        assert count_workers(None, 4) == 3
