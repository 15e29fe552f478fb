"""The paper's five simulation tables, by its own protocol."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.studies import methods, peers
from benchmarks.studies.runner import Runner
from benchmarks.studies.scenarios import MEAN_CELLS, REGRESSION_CELLS, Cell, grid
from benchmarks.studies.scores import CELL, score, summarise

MEASURES = ["mse_x1000", "true", "false", "f1"]
MEAN_PEERS = {
    "soft_threshold": peers.soft_threshold,
    "hard_threshold": peers.hard_threshold,
    "sample_mean": peers.sample_mean,
}
REGRESSION_PEERS = {
    "bayesian_lasso": peers.thresholded_bayesian_lasso,
    "lasso": peers.lasso,
    "scad": peers.scad,
    "ols": peers.ols,
    "oracle": peers.oracle,
}


def mean_rows(runner: Runner, cells: Sequence[Cell] = MEAN_CELLS) -> pd.DataFrame:
    ours = {name: partial(methods.paper_mean, **k) for name, k in methods.PAPER_PRIORS.items()}
    return runner.run("paper_mean", cells, ours | MEAN_PEERS)


def regression_rows(runner: Runner, cells: Sequence[Cell] = REGRESSION_CELLS) -> pd.DataFrame:
    ours = {k: partial(methods.paper_regression, **v) for k, v in methods.PAPER_PRIORS.items()}
    rows = runner.run("paper_regression", cells, ours), runner.run("peers", cells, REGRESSION_PEERS)
    return pd.concat(rows)


def compare(summary: pd.DataFrame) -> pd.DataFrame:
    """Set each figure beside the paper's.

    ``z`` is the gap in our standard errors. ``z_both`` also allows the paper as large a Monte
    Carlo error as ours, and its rounding. Both are NaN where all our data sets gave one value.
    """
    paper = pd.read_csv(Path(__file__).with_name("paper_simulations.csv"), dtype=str)
    paper = paper.astype({"n": int, "p": int}).melt([*CELL, "method"], MEASURES, "measure", "text")
    parts = [
        summary[[*CELL, "method"]].assign(measure=m, ours=summary[m], se=summary[f"{m}_se"])
        for m in MEASURES
    ]
    table = pd.concat(parts).merge(paper.dropna())
    text = table.pop("text").str.strip()
    table["paper"] = text.astype(float)
    last_digit = 10.0 ** -text.str.partition(".")[2].str.len()
    gap, se = table["ours"] - table["paper"], table["se"].where(table["se"] > 0)
    return table.assign(z=gap / se, z_both=gap / np.sqrt(2 * se**2 + last_digit**2 / 12))


def simulations(runner: Runner) -> dict[str, pd.DataFrame]:
    summary = summarise(score(pd.concat([mean_rows(runner), regression_rows(runner)])))
    # The paper does not say which thresholds it tried. This shows how much that matters.
    capped = {"bayesian_lasso": partial(peers.thresholded_bayesian_lasso, largest=0.7)}
    check = summarise(score(runner.run("capped", grid("ABC", ns=[100]), capped)))
    return {
        "simulations": summary,
        "simulations_against_paper": compare(summary),
        "simulations_capped_threshold": compare(check),
    }
