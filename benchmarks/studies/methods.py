"""The package's own methods, as the studies call them."""

from typing import Any

import pymc_bel as bel
from benchmarks.studies.peers import MEAN_THRESHOLD
from benchmarks.studies.scenarios import Data

PAPER_PRIORS: dict[str, dict[str, Any]] = {
    "bel_lasso": {"prior": "lasso"},
    "bel_scad": {"prior": "scad", "strength": 1.0},
}
# Enough for a posterior mean: its Monte Carlo error adds about 1% to a squared error.
SHORT = {"chains": 1, "tune": 50, "draws": 200}
SERIAL = {"n_jobs": 1, "progressbar": False}


def paper_mean(data: Data, **prior: Any) -> dict[str, Any]:
    """The paper's estimate of a mean vector: the posterior mean, cut at a fixed threshold."""
    keywords = {"standardize": False, "random_seed": data.seed, **SHORT, **SERIAL, **prior}
    fit = bel.fit_mean(data.X, gamma="em", **keywords)
    selection = fit.select(threshold=MEAN_THRESHOLD, refit=False)
    return {"coef": selection.coef, "mean": fit.coef, "gamma": fit.gamma}


def paper_regression(data: Data, **prior: Any) -> dict[str, Any]:
    """The paper's regression: the posterior mean, cut at a cross-validated threshold.

    EM runs once, on all rows, and the folds keep its gamma.
    """
    keywords = {"standardize": False, "random_seed": data.seed, **SHORT, **SERIAL, **prior}
    pilot = keywords | {"tune": 0, "draws": 1}
    gamma = bel.fit_linear(data.X, data.y, intercept=False, gamma="em", **pilot).gamma
    fit = bel.fit_linear(data.X, data.y, intercept=False, gamma=gamma, **keywords)
    selection = fit.select("cv", folds=5, refit=False, **SERIAL)
    return {"coef": selection.coef, "mean": fit.coef, "gamma": gamma}
