"""Measure how often 95% intervals cover non-zero coefficients, for docs/evidence/intervals.md.

Runs resume where they stopped. Delete benchmarks/runs/coverage_*.jsonl to start afresh.
"""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import pymc_bel as bel
from benchmarks.studies import peers
from benchmarks.studies.runner import KEY, Runner
from benchmarks.studies.scenarios import Cell, Data, grid
from benchmarks.studies.scores import summarise

Study = Callable[[Runner], pd.DataFrame]

LENGTHS = {"chains": 1, "tune": 50, "draws": 500, "n_jobs": 1, "progressbar": False}
ERRORS = ("A", "skewed", "heteroskedastic")
CLUSTER = 4  # Rows in each.


def fitted(data: Data, **keywords: Any) -> bel.Fit:
    keywords |= {"prior": "lasso", "likelihood": "el", "random_seed": data.seed, **LENGTHS}
    if data.y is None:
        return bel.fit_mean(data.X, **keywords)
    return bel.fit_linear(data.X, data.y, **keywords)


def intervals(fit: bel.Fit) -> dict[str, Any]:
    ends = fit.summary().loc[fit.coef.index]
    return {"coef": fit.coef, "lower": ends["lower"], "upper": ends["upper"]}


def posterior(data: Data, **keywords: Any) -> dict[str, Any]:
    return intervals(fitted(data, **keywords))


def halved(runner: Runner) -> Runner:
    return replace(runner, replicates=(runner.replicates + 1) // 2)


def score_intervals(rows: pd.DataFrame) -> pd.DataFrame:
    """Score each data set as a whole, so that standard errors are clustered by data set."""
    records = []
    for row in rows.to_dict("records"):
        record = {name: row[name] for name in KEY}
        if pd.isna(row["error"]):
            coef, lower, upper, truth = (
                np.array(row[k]) for k in ("coef", "lower", "upper", "truth")
            )
            covered, real = (lower <= truth) & (truth <= upper), truth != 0
            record |= {
                "mse_x1000": 1000 * np.mean((coef - truth) ** 2),
                "coverage": 100 * covered[real].mean(),
                "length": (upper - lower)[real].mean(),
            }
        records.append(record)
    return pd.DataFrame(records)


def linear(runner: Runner) -> pd.DataFrame:
    """The default fit, with and without calibration, beside its peers."""
    methods = {
        "plain": posterior,
        "calibrated": partial(posterior, calibrate=True),
        "ols": peers.ols,
        "hc3": partial(peers.ols, robust=True),
        "bayesian_lasso": peers.bayesian_lasso,
    }
    sizes = [
        (50, 20, halved(runner)),
        (50, 10, runner),
        (100, 20, runner),
        (200, 10, halved(runner)),
    ]
    parts = [each.run("coverage_linear", grid(ERRORS, [n], [p]), methods) for n, p, each in sizes]
    return summarise(score_intervals(pd.concat(parts)))


class Variant(Cell):
    """Scenario A's predictors and signal, under another model. ``n`` counts clusters, if any."""

    def data(self, replicate: int, seed: int = 0) -> Data:
        size = CLUSTER if self.scenario == "clusters" else 1
        X, _, truth, stream = Cell("A", self.n * size, self.p).data(replicate, seed)
        rng = np.random.default_rng([stream, 1])
        if self.scenario == "logistic":
            truth = 0.15 * truth
            y = rng.binomial(1, special.expit(X @ truth))
        elif self.scenario == "poisson":
            truth = 0.07 * truth
            y = rng.poisson(np.exp(1 + X @ truth))
        else:  # Half of the variance of predictors and errors is shared within a cluster.
            shared = rng.normal(size=(self.n, self.p + 1)).repeat(size, axis=0)
            both = (np.column_stack([rng.normal(size=len(X)), X]) + shared) / np.sqrt(2)
            X, y = both[:, 1:], both[:, 1:] @ truth + 3 * both[:, 0]
        return Data(X, y, truth, stream)


def models(runner: Runner) -> pd.DataFrame:
    """The same rule for other models; and with a flat prior, to show what shrinkage costs."""
    parts = []
    for cell, keywords in [
        (Cell("skewed", 50, 10), {}),
        (Cell("mean_rho0.3", 50, 10), {}),
        (Cell("mean_rho0.3", 50, 20), {}),
        (Variant("logistic", 100, 10), {"family": "logistic"}),
        (Variant("poisson", 50, 10), {"family": "poisson"}),
        (Variant("clusters", 50, 10), {"groups": np.arange(50).repeat(CLUSTER)}),
    ]:
        plain = partial(posterior, **keywords)
        calibrated = partial(plain, calibrate=True)
        flat = partial(calibrated, prior="flat")
        methods = {"plain": plain, "calibrated": calibrated, "calibrated_flat": flat}
        parts.append(halved(runner).run("coverage_models", [cell], methods))
    return summarise(score_intervals(pd.concat(parts)))


def main(name: str, studies: Mapping[str, Study], description: str | None) -> None:
    """Run the studies named on the command line, and write a table for each."""
    parser = argparse.ArgumentParser(f"python -m benchmarks.{name}", description=description)
    parser.add_argument("--only", nargs="+", choices=list(studies), default=list(studies))
    parser.add_argument("--replicates", type=int, default=200, help="data sets in each main cell")
    parser.add_argument("--seed", type=int, default=0, help="which family of data sets to draw")
    parser.add_argument("--n-jobs", type=int, default=1, help="joblib workers; -1 for all cores")
    parser.add_argument("--root", type=Path, default=Path(__file__).parents[1], help="output tree")
    options = parser.parse_args()
    if options.replicates < 1:
        parser.error("--replicates must be 1 or more")
    results = options.root / "benchmarks/results"
    results.mkdir(parents=True, exist_ok=True)
    runner = Runner(options.replicates, options.seed, options.n_jobs, results.with_name("runs"))
    for study in options.only:
        table, path = studies[study](runner), results / f"{name}_{study}.csv"
        table.round(3).to_csv(path, index=False)
        print(f"\n{path}\n{table.round(2).to_string(index=False)}")


if __name__ == "__main__":
    main("coverage", {"linear": linear, "models": models}, __doc__)
