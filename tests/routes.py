"""One posterior by each route through the package, on made-up data.

``python -m tests.routes > tests/data/routes.json`` pins them, by long runs.
"""

import json

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pymc as pm
from scipy import special

import pymc_bel as bel


def table(n):
    rng = np.random.default_rng(n)
    data = pd.DataFrame(rng.normal(size=(n, 6)), columns=["a", "b", "c", "z1", "z2", "u"])
    data["g"], data["s"] = np.arange(n) % 40, np.arange(n) % 4
    data["w"], data["d"] = rng.uniform(1, 3, n), data.z1 + data.z2 + data.a + data.u
    data["y"] = 1 + data.a + 0.2 * data.b + data.u + rng.normal(size=40)[data.g] / 2
    data["hit"] = 1.0 * (rng.random(n) < special.expit(data.a))
    return data


SMALL, LARGE = table(200), table(6000)
FORMULA, LASSO = "y ~ a + b + c", {"prior": "lasso"}
FITS = {
    "plain": (FORMULA, SMALL, LASSO),
    "el": (FORMULA, SMALL, LASSO | {"likelihood": "el"}),
    "logistic": ("hit ~ a + b", SMALL, LASSO | {"family": "logistic"}),
    "quantile": ("y ~ a", SMALL, LASSO | {"family": "quantile"}),
    "clusters": (FORMULA, SMALL, LASSO | {"groups": "g"}),
    "survey": (FORMULA, SMALL, LASSO | {"groups": "g", "strata": "s", "sampling_weights": "w"}),
    "series": (FORMULA, SMALL, LASSO | {"block_length": 5}),
    "instruments": ("y ~ d + a", SMALL, LASSO | {"instruments": "z1 + z2 + a"}),
    "subsets": ("y ~ a + d", SMALL, {"prior": "spike_slab"}),
    "focus": ("y ~ d + a + b + z1", SMALL, LASSO | {"focus": "d"}),
    "large": (FORMULA, LARGE, LASSO),
    "dask": (FORMULA, dd.from_pandas(LARGE, npartitions=3), LASSO),
}


def block(draws, likelihood):
    X = np.column_stack([np.ones(200), SMALL.a])
    with pm.Model():
        beta = pm.Laplace("beta", 0, 1, shape=2)
        moments = bel.moments.linear(X, SMALL.y.to_numpy(), beta)
        bel.EmpiricalLikelihood("el", moments, groups=SMALL.g, likelihood=likelihood)
        return pm.sample(draws, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)


ROUTES = [*FITS, "block el", "block blended"]


def draws_of(route, draws):
    """Return the coefficients' draws, as (chains, draws, coefficients)."""
    if route not in FITS:
        return block(draws, route.split()[1]).posterior["beta"].to_numpy()
    formula, data, keywords = FITS[route]
    fit = bel.fit(formula, data, draws=draws, chains=2, random_seed=1, **keywords)
    return fit.idata.posterior["beta"].to_numpy()


if __name__ == "__main__":
    found = {route: draws_of(route, 10_000) for route in ROUTES}
    pins = {
        k: {"mean": x.mean((0, 1)).tolist(), "sd": x.std((0, 1)).tolist()} for k, x in found.items()
    }
    print(json.dumps(pins, indent=1))
