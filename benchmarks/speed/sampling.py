"""Effective draws a second on scenario A at n = 100, p = 20: one chain, tuning included."""

import tempfile
import time
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm

import pymc_bel as bel
from benchmarks.speed.tools import Row, run_r, scenario_a, smallest_ess, timed

SEEDS = range(9)
X, Y, _ = scenario_a(100, 20)
ESTIMATE = np.linalg.lstsq(X, Y)[0]
PLAIN: dict[str, Any] = {"gamma": 1.0, "standardize": False, "intercept": False, "likelihood": "el"}

Timed = tuple[Any, float]


def _fit(seed: int, **options: Any) -> Timed:
    options = {"chains": 1, "random_seed": seed, "progressbar": False} | options
    elapsed, draws = timed(lambda: bel.fit_linear(X, Y, **options).idata.posterior["beta"].values)
    return draws, elapsed


@cache
def _long_run() -> np.ndarray:
    return _fit(99, draws=20_000, **PLAIN)[0][0]


def _block(seed: int, *, registered: bool) -> Timed:
    """Time from the first draw to the last, which leaves compilation out."""
    clock = []
    with pm.Model():
        moments = bel.moments.linear(X, Y, pm.Laplace("beta", 0, 1, shape=20))
        options: dict[str, Any] = {}
        if registered:
            bel.EmpiricalLikelihood("el", moments)
        else:
            pm.Potential("el", bel.log_ratio(moments))
            options = {"initvals": {"beta": ESTIMATE}, "init": "adapt_diag"}
        idata = pm.sample(
            chains=1,
            random_seed=seed,
            progressbar=False,
            compute_convergence_checks=False,
            callback=lambda **_: clock.append(time.process_time()),
            **options,
        )
    return idata.posterior["beta"].values, clock[-1] - clock[0]


def _elhmc(settings: str) -> list[Timed]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "draws")
        result = run_r("elhmc", np.column_stack([X, Y]), path, settings)
        return [] if result is None else [(np.fromfile(path).reshape(20, -1).T[None], result[0])]


def measure() -> Iterator[Row]:
    """Check every run on the shared posterior against a long one, then report medians."""
    long = _long_run()
    ours = {
        "fit_linear, all defaults": _fit,
        "fit_linear": partial(_fit, **PLAIN),
        "pm.sample, registered step": partial(_block, registered=True),
        "pm.sample, Potential and NUTS": partial(_block, registered=False),
    }
    # The machine's speed drifts, so the samplers take turns. The first turn warms the caches.
    _, *turns = ([run(seed) for run in ours.values()] for seed in (0, *SEEDS))
    samplers = dict(zip(ours, zip(*turns, strict=True), strict=True)) | {
        "elhmc, vectorised and tuned": _elhmc("tuned"),
        "elhmc, its defaults": _elhmc("default"),
    }
    rows: dict[str, float | None] = {}
    for name, runs in samplers.items():
        rates = []
        for draws, elapsed in runs:
            ess = smallest_ess(draws)
            error = np.abs(draws.mean(axis=(0, 1)) - long.mean(axis=0)) / long.std(axis=0)
            if "defaults" not in name and error.max() > 5 / np.sqrt(ess):
                raise AssertionError(f"{name} disagrees by {error.max():.2f} standard deviations.")
            rates.append(ess / elapsed)
        rows[name] = float(np.median(rates)) if rates else None
    nuts = rows["pm.sample, Potential and NUTS"]
    for name, rate in rows.items():
        yield {"sampler": name, "ESS/s": rate, "over NUTS": rate and nuts and rate / nuts}


def _errors(name: str, runs: list[tuple[float, np.ndarray, np.ndarray]]) -> Row:
    """Return the medians of runs that each give seconds, means and standard deviations."""
    centre, spread = _long_run().mean(axis=0), _long_run().std(axis=0)
    table = [
        (elapsed, np.abs((means - centre) / spread).max(), np.abs(sds / spread - 1).max())
        for elapsed, means, sds in runs
        if np.isfinite([means, sds]).all()
    ]
    medians = np.median(table, axis=0).tolist() if table else [None] * 3
    columns = ("seconds", "worst mean, in sds", "worst sd, relative")
    finite = f"{len(table)} of {len(runs)}" if runs else None
    return {"method": name, **dict(zip(columns, medians, strict=True)), "finite": finite}


def variational() -> Iterator[Row]:
    """Set R's VBel, which fits a normal to the same posterior, beside a chain."""
    _long_run()
    chains = [_fit(seed, **PLAIN) for seed in SEEDS]
    yield _errors("fit_linear", [(t, x[0].mean(axis=0), x[0].std(axis=0)) for x, t in chains])
    for steps in (1000, 10_000):
        outputs = (run_r("VBel", np.column_stack([X, Y]), steps) for _ in range(3))
        runs = [(out[0], np.array(out[1:21]), np.array(out[21:])) for out in outputs if out]
        yield _errors(f"VBel, {steps:,} steps", runs)
