"""The defaults on the paper's cells and beyond them, the priors, and the theorems."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.studies import methods
from benchmarks.studies.reproduction import REGRESSION_PEERS, regression_rows
from benchmarks.studies.runner import KEY, Runner
from benchmarks.studies.scenarios import REGRESSION_CELLS, Cell
from benchmarks.studies.scores import score, summarise

HARDER = ["correlated", "t3", "skewed", "heteroskedastic", "dense", "dense_weak", "null"]
HARDER_CELLS = [Cell(scenario, n, p) for scenario in HARDER for n, p in [(100, 20), (200, 10)]]
PRIORS = ["lasso", "scad", "ridge", "elastic_net", "adaptive_lasso", "horseshoe"]
PRIOR_CELLS = [Cell("C", 200, 20), Cell("correlated", 100, 10), Cell("dense", 100, 10)]
FACTOR_CELL = Cell("factors", 200, 20)
GROWING_CELLS = [
    Cell(scenario, n, p)
    for scenario in ("mean_rho0.3", "A", "C")
    for n, p in [(50, 8), (200, 10), (800, 12), (3200, 14)]
]
DEFAULT = {"default": partial(methods.default, **methods.MEDIUM)}


def _share(runner: Runner, share: float) -> Runner:
    return replace(runner, replicates=int(np.ceil(share * runner.replicates)))


def _rules(rows: pd.DataFrame) -> pd.DataFrame:
    names = {
        "coef": "default",
        "interval": "interval",
        "theory": "theory",
        "mean": "posterior_mean",
    }
    return pd.concat([score(rows, column, name) for column, name in names.items()])


def defaults(runner: Runner) -> dict[str, pd.DataFrame]:
    """Run the default selection on the paper's regression cells.

    Its result does not depend on the length of the fit's chains, so those are short. A few data
    sets of each cell get the full-length call too, which must agree.
    """
    rows = runner.run("defaults", REGRESSION_CELLS, DEFAULT)
    full = _share(runner, 0.02).run("defaults_full", REGRESSION_CELLS, {"default": methods.default})
    for pair in full.merge(rows, on=KEY).itertuples():
        np.testing.assert_allclose(pair.coef_x, pair.coef_y, rtol=1e-9)
    scores = pd.concat([_rules(rows), score(regression_rows(runner))])
    return {"defaults": summarise(_rules(rows)), "defaults_overall": summarise(scores, by=[])}


def harder(runner: Runner) -> dict[str, pd.DataFrame]:
    """Run the default selection and its peers on designs that the paper does not have."""
    ours = runner.run("harder", HARDER_CELLS, DEFAULT)
    peers = runner.run("harder_peers", HARDER_CELLS, REGRESSION_PEERS)
    return {"harder": summarise(pd.concat([_rules(ours), score(peers)]), by=["scenario"])}


def priors(runner: Runner) -> dict[str, pd.DataFrame]:
    """Compare the priors by their posterior mean's error, and by the rule "interval"."""
    plain = {prior: partial(methods.with_prior, prior=prior) for prior in PRIORS}
    grouped = {
        prior: partial(methods.with_prior, prior=prior, factors=True)
        for prior in [*PRIORS, "group_lasso"]
    }
    rows = pd.concat(
        [runner.run("priors", PRIOR_CELLS, plain), runner.run("priors", [FACTOR_CELL], grouped)]
    )
    scores = score(rows, "interval").assign(mse_x1000=score(rows, "mean")["mse_x1000"])
    return {"priors": summarise(scores)}


def theorems(runner: Runner) -> dict[str, pd.DataFrame]:
    """Follow the error, and the chance of exactly the true subset, as n and p grow."""
    rows = runner.run("theorems", GROWING_CELLS, DEFAULT)
    return {"theorems": summarise(_rules(rows))}
