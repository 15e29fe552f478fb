"""A new process, and two cores. These go by the wall clock, so they need an idle machine."""

import compileall
import tempfile
import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import pymc_bel as bel
from benchmarks.speed.tools import ROOT, Row, run_python, scenario_a, timed

FIRST_FITS = {
    "bel.fit and select": """
        import time
        import pymc

        began = time.perf_counter()
        import pymc_bel as bel

        data = bel.datasets.load_prostate()
        repr(bel.fit("lpsa ~ .", data, random_seed=1, progressbar=False).select())
        print(time.perf_counter() - began)
    """,
    "pm.sample": f"""
        import logging, time
        import pandas as pd
        import pymc as pm

        began = time.perf_counter()
        logging.getLogger("pymc").setLevel(logging.ERROR)
        X = pd.read_csv({str(ROOT / "pymc_bel/datasets/prostate.csv")!r})
        y = X.pop("lpsa").to_numpy()
        X = ((X - X.mean()) / X.std()).to_numpy()
        with pm.Model():
            mean = pm.Normal("intercept", 0, 10) + X @ pm.Normal("beta", shape=X.shape[1])
            pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=y)
            pm.sample(chains=4, random_seed=1, progressbar=False)
        print(time.perf_counter() - began)
    """,
}

# A curve through the ozone data. Few draws are made, so the time is that of setting out.
FIRST_BLOCK = """
    import logging, time, warnings
    import numpy as np
    import pymc as pm
    import pymc_bel as bel

    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.simplefilter("ignore")
    days = bel.datasets.load_ozone().dropna()
    X = days[["temp_sandburg", "humidity", "inversion_height"]]
    X, y = np.c_[np.ones(len(X)), (X - X.mean()) / X.std()], days["ozone"].to_numpy()
    began = time.perf_counter()
    with pm.Model():
        mean = pm.math.exp(X @ pm.Normal("beta", 0, 3, shape=4))
        sigma = pm.HalfNormal("sigma", 5)
        errors = (y - mean)[:, None]
        moments = pm.math.concatenate([X * errors, errors**2 - sigma**2], axis=1)
        {likelihood}
        pm.sample(10, tune=10, chains=1, random_seed=1, progressbar=False)
    print(time.perf_counter() - began)
"""
FIRST_BLOCKS = {
    name: FIRST_BLOCK.format(likelihood=line)
    for name, line in {
        "own moments": 'bel.EmpiricalLikelihood("el", moments)',
        "own moments, blended": 'bel.EmpiricalLikelihood("el", moments, likelihood="blended")',
        "normal likelihood": 'pm.Normal("y", mean, sigma, observed=y)',
    }.items()
}


def _cold_and_warm(code: str) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        empty = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        return [run_python(code, **empty) for _ in range(2)]


def _first(programs: dict[str, str]) -> Iterator[Row]:
    """Time each in three turns. The last is PyMC's own."""
    compileall.compile_dir(ROOT / "pymc_bel", quiet=1)  # As pip does, and did for PyMC.
    turns = [[_cold_and_warm(code) for code in programs.values()] for _ in range(3)]
    medians = np.median(turns, axis=0).tolist()
    for name, (cold, warm) in zip(programs, medians, strict=True):
        times = {"cold cache, seconds": cold, "warm cache, seconds": warm}
        yield {"work": name} | times | {"cold over PyMC's": cold / medians[-1][0]}


def first_fit() -> Iterator[Row]:
    return _first(FIRST_FITS)


def first_block() -> Iterator[Row]:
    return _first(FIRST_BLOCKS)


def two_cores() -> Iterator[Row]:
    X, y, _ = scenario_a(500, 20)
    fit = partial(bel.fit_linear, X, y, random_seed=0, progressbar=False)
    tall = partial(bel.fit_linear, *scenario_a(50_000, 20)[:2], random_seed=0, progressbar=False)
    works = {
        "4 chains of 1,000": fit,
        "2 chains of 5,000": partial(fit, draws=5000, chains=2),
        "10 folds": partial(fit().select, "cv", folds=10, progressbar=False),
        "2 chains of 2,000 on 50,000 rows": partial(tall, draws=2000, chains=2),
    }
    for name, work in works.items():
        pairs = [[timed(work, clock=time.perf_counter, n_jobs=k) for k in (1, 2)] for _ in range(7)]
        if not all(one[1].coef.equals(two[1].coef) for one, two in pairs):
            raise AssertionError(f"{name} differ between one core and two.")
        yield {"work": name, "speed-up": float(np.median([one[0] / two[0] for one, two in pairs]))}
