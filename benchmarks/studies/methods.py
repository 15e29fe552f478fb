"""The package's own methods, as the studies call them: all under the paper's likelihood."""

from typing import Any

import numpy as np
import pandas as pd

import pymc_bel as bel
from benchmarks.studies.peers import MEAN_THRESHOLD
from benchmarks.studies.scenarios import Data, Factors

PAPER_PRIORS: dict[str, dict[str, Any]] = {
    "bel_lasso": {"prior": "lasso", "likelihood": "el"},
    "bel_scad": {"prior": "scad", "strength": 1.0, "likelihood": "el"},
}
# Enough for a posterior mean: its Monte Carlo error adds about 1% to a squared error.
SHORT = {"chains": 1, "tune": 50, "draws": 200}
MEDIUM = {"chains": 1, "tune": 100, "draws": 400}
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


def _fit(data: Data, **keywords: Any) -> bel.Fit:
    keywords = {
        "prior": "lasso",
        **keywords,
        "likelihood": "el",
        "random_seed": data.seed,
        **SERIAL,
    }
    if data.y is None:
        return bel.fit_mean(data.X, **keywords)
    return bel.fit_linear(data.X, data.y, **keywords)


def _by_interval(fit: bel.Fit) -> dict[str, Any]:
    ends = fit.summary().loc[fit.coef.index]
    interval = fit.select("interval").coef
    return {"mean": fit.coef, "interval": interval, "lower": ends["lower"], "upper": ends["upper"]}


def default(data: Data, **lengths: int) -> dict[str, Any]:
    """The rule "spike_slab", beside what the same fit gives by other rules."""
    fit = _fit(data, **lengths)
    return {
        "coef": fit.select("spike_slab").coef,
        "theory": fit.select("theory").coef,
        **_by_interval(fit),
    }


def with_prior(data: Data, prior: str, *, factors: bool = False) -> dict[str, Any]:
    """Fit under a prior. With ``factors``, the dummies of a `Factors` design become its terms."""
    if not factors:
        return _by_interval(_fit(data, prior=prior, **MEDIUM))
    codes = data.X.reshape(len(data.X), -1, Factors.LEVELS - 1) @ np.arange(1, Factors.LEVELS)
    table = pd.DataFrame(codes.astype(int)).astype("category").add_prefix("f").assign(y=data.y)
    keywords = {"prior": prior, "likelihood": "el", "random_seed": data.seed, **MEDIUM, **SERIAL}
    return _by_interval(bel.fit("y ~ .", table, **keywords))
