"""Many rows, a new process, and two cores."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_bel as bel
from benchmarks.speed.tools import Row, run_python, scenario_a, seconds, smallest_ess

ROWS = """
    import json, re, time
    import numpy as np
    import pymc_bel as bel
    from benchmarks.speed.tools import scenario_a, smallest_ess

    def memory(field):
        return 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])

    options = dict(chains=2, tune=100, draws=200, random_seed=0, progressbar=False)
    bel.fit_linear(*scenario_a(1000, 20)[:2], **options).idata
    X, y, _ = scenario_a({n}, 20)
    before, began = memory("VmRSS"), time.perf_counter()
    fit = bel.fit_linear(X, y, **options)
    elapsed, grown = time.perf_counter() - began, memory("VmHWM") - before
    ess = smallest_ess(fit.idata.posterior["beta"])
    print(json.dumps([elapsed, ess, 1 + grown / (X.nbytes + y.nbytes)]))
"""

FIRST_FIT = """
    import time
    import pymc

    began = time.perf_counter()
    import pymc_bel as bel

    bel.fit("lpsa ~ .", bel.datasets.load_prostate(), random_seed=1, progressbar=False).coef
    print(time.perf_counter() - began)
"""


def _timed(work: Callable[..., Any], **options: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work(**options)
    return time.perf_counter() - began, result


def wage(path: Path | None) -> Iterator[Row]:
    """Time one chain long enough for an ESS of 400, with EM and tuning."""
    if path is None:
        return
    table = pd.read_csv(path).drop(columns="PERSONID")
    y, X = table.pop("LOGWAGE"), np.ascontiguousarray(table, dtype=float)
    fit = partial(bel.fit_linear, X, y, chains=1, draws=600, progressbar=False)
    fit(random_seed=0)
    runs = [_timed(fit, random_seed=seed) for seed in range(5)]
    elapsed, product = float(np.median([t for t, _ in runs])), seconds(lambda: X.T @ X)
    ess = min(smallest_ess(fit.idata.posterior["beta"]) for _, fit in runs)
    yield {"seconds": elapsed, "least ESS": ess, "in G'G products": elapsed / product}


def rows() -> Iterator[Row]:
    """Time a short fit, and read its peak memory from Linux's accounts."""
    for n in (10**4, 10**5, 10**6):
        elapsed, ess, memory = run_python(ROWS.format(n=n))
        yield {"n": n, "seconds": elapsed, "least ESS": ess, "peak memory / data": memory}


def first_fit() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:
        times = [run_python(FIRST_FIT, NUMBA_CACHE_DIR=cache) for _ in range(4)]
    yield {"cold cache, seconds": times[0], "warm cache, seconds": float(np.median(times[1:]))}


def two_cores() -> Iterator[Row]:
    X, y, _ = scenario_a(500, 20)
    fit = partial(bel.fit_linear, X, y, random_seed=0, progressbar=False)
    select = partial(fit().select, "cv", folds=10, progressbar=False)
    works = {
        "4 chains of 1,000": fit,
        "4 chains of 5,000": partial(fit, draws=5000),
        "2 chains of 5,000": partial(fit, draws=5000, chains=2),
        "10 folds": select,
    }
    for name, work in works.items():
        pairs = [(_timed(work, n_jobs=1), _timed(work, n_jobs=2)) for _ in range(9)]
        if not all(one[1].coef.equals(two[1].coef) for one, two in pairs):
            raise AssertionError(f"{name} differ between one core and two.")
        yield {"work": name, "speed-up": float(np.median([one[0] / two[0] for one, two in pairs]))}
