import numpy as np

import pymc_bel as bel

FAMILIES = [
    ("y", {}),
    ("event", {"family": "logistic"}),
    ("event", {"family": "probit"}),
    ("wins", {"family": "binomial", "trials": "games"}),
    ("count", {"family": "poisson", "offset": "exposure"}),
    ("cost", {"family": "gamma"}),
    ("y", {"family": "quantile", "quantile": 0.3, "draws": 3000}),
]


def fit(formula, data, **keywords):
    usual = {"prior": "flat", "chains": 2, "draws": 800, "tune": 200, "n_jobs": 1}
    return bel.fit(formula, data, **usual | keywords, random_seed=1, progressbar=False)


def assert_agrees(found, mean, sd, within=0.25, spread=0.12):
    """Means agree to ``within`` standard deviations, and those to the share ``spread``."""
    table = found.summary()
    np.testing.assert_allclose((table["mean"].to_numpy() - mean) / sd, 0, atol=within)
    np.testing.assert_allclose(table["sd"], sd, rtol=spread)


def assert_same(found, other, **tolerances):
    assert_agrees(found, *other.summary()[["mean", "sd"]].to_numpy().T, **tolerances)
