"""The paper's three tables of 95% intervals."""

from pathlib import Path

import numpy as np
import pandas as pd

import pymc_bel as bel
from benchmarks.studies import peers
from benchmarks.studies.methods import PAPER_PRIORS
from benchmarks.studies.scenarios import Data

Problem = tuple[pd.DataFrame, pd.Series]


def _standardised(table: pd.DataFrame) -> pd.DataFrame:
    return (table - table.mean()) / table.std()


def prostate() -> Problem:
    table = bel.datasets.load_prostate()
    y = table.pop("lpsa")
    return _standardised(table), y - y.mean()


def ozone() -> Problem:
    table = bel.datasets.load_ozone().dropna().drop(columns=["month", "weekday"])
    table = _standardised(table.assign(visibility=np.sqrt(table["visibility"])))
    return table.drop(columns="ozone"), table["ozone"]


def wage(path: Path) -> Problem:
    table = _standardised(pd.read_csv(path).drop(columns="PERSONID"))
    return table.drop(columns="LOGWAGE"), table["LOGWAGE"]


def paper_fit(problem: Problem, method: str, n_jobs: int) -> bel.Fit:
    prior = PAPER_PRIORS[method]
    return bel.fit_linear(
        *problem, intercept=False, standardize=False, n_jobs=n_jobs, random_seed=1, **prior
    )


def intervals(wage_path: Path | None, n_jobs: int) -> dict[str, pd.DataFrame]:
    """Return a table for each data set, with the paper's ends beside ours."""
    problems = {"prostate": prostate(), "ozone": ozone()}
    if wage_path is not None:
        problems["wage"] = wage(wage_path)
    paper, tables = pd.read_csv(Path(__file__).with_name("paper_intervals.csv")), {}
    for name, (X, y) in problems.items():
        data = Data(X.to_numpy(), y.to_numpy(), np.full(X.shape[1], np.nan), seed=1)
        results = {method: paper_fit((X, y), method, n_jobs).summary() for method in PAPER_PRIORS}
        results["bayesian_lasso"] = peers.bayesian_lasso(data, draws=20_000)
        results["ols"] = peers.ols(data)
        ours = pd.concat(
            pd.DataFrame(
                {"predictor": X.columns, "method": method, "lower": r["lower"], "upper": r["upper"]}
            )
            for method, r in results.items()
        )
        printed = paper[paper["data"] == name].drop(columns="data")
        tables[f"intervals_{name}"] = ours.merge(printed)
    return tables
