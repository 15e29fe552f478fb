import pymc as pm

import pymc_bel as bel
from tests import reference

# Uncompiled graphs: for small models, compiling would take longer than the sampling.
INTERPRETED = {"compile_kwargs": {"mode": "FAST_COMPILE"}}


def draw(draws=1000, tune=500, **options):
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    return pm.sample(
        draws, tune=tune, **{"chains": 2, "cores": 1, "random_seed": 0} | quiet | options
    )


def reference_model(key, **options):
    name, prior = key.split("/")
    X, y = reference.load(name)
    with pm.Model(coords={"predictor": X.columns}) as model:
        if prior == "scad":
            beta = bel.SCAD("beta", gamma=0.15, strength=40, dims="predictor")
        elif prior == "mixture":
            variance = pm.Exponential("tau2", 4**2 / 2, dims="predictor")
            beta = pm.Normal("beta", 0, variance**0.5, dims="predictor")
        else:
            gamma = (
                4
                if prior == "laplace"
                else pm.Deterministic("gamma", pm.Gamma("g2", 1, 0.1) ** 0.5)
            )
            beta = pm.Laplace("beta", 0, 1 / gamma, dims="predictor")
        moments = bel.moments.mean(X, beta) if y is None else bel.moments.linear(X, y, beta)
        bel.EmpiricalLikelihood("el", moments, **options)
    return model
