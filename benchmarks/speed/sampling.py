"""Effective draws a second on scenario A at n = 100, p = 20: one chain, tuning included."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm

import pymc_bel as bel
from benchmarks.speed.tools import Row, run_r, scenario_a, smallest_ess

SEEDS = range(15)
X, Y, _ = scenario_a(100, 20)
ESTIMATE = np.linalg.lstsq(X, Y)[0]
PLAIN: dict[str, Any] = {"gamma": 1.0, "standardize": False, "intercept": False}

Timed = tuple[Any, float]


def _fit(seed: int, **options: Any) -> Timed:
    began = time.perf_counter()
    fit = bel.fit_linear(X, Y, **{"chains": 1} | options, random_seed=seed, progressbar=False)
    return fit.idata.posterior["beta"].values, time.perf_counter() - began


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
            callback=lambda **_: clock.append(time.perf_counter()),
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
    long = _fit(99, draws=20_000, **PLAIN)[0][0]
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
    for name, runs in samplers.items():
        rates = []
        for draws, elapsed in runs:
            ess = smallest_ess(draws)
            error = np.abs(draws.mean(axis=(0, 1)) - long.mean(axis=0)) / long.std(axis=0)
            if "defaults" not in name and error.max() > 5 / np.sqrt(ess):
                raise AssertionError(f"{name} disagrees by {error.max():.2f} standard deviations.")
            rates.append(ess / elapsed)
        yield {"sampler": name, "ESS/s": float(np.median(rates)) if rates else None}
