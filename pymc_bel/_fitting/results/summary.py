"""The table of a fit's posterior."""

import numpy as np

from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.results.display import RoundedFrame
from pymc_bel._mcmc.convergence import Convergence
from pymc_bel._tables.design import Design
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.statistics import interval


def monitored(design: Design, posterior: Posterior) -> tuple[Array, list[str]]:
    """Return the draws of all that was sampled, and its names."""
    names = ["(intercept)"] * design.intercept + list(design.names)
    if posterior.gamma_draws is None:
        return posterior.draws, names
    return np.dstack([posterior.draws, posterior.gamma_draws]), [*names, "(gamma)"]


def summarise(
    design: Design, posterior: Posterior, convergence: Convergence, prob: float
) -> RoundedFrame:
    draws, names = monitored(design, posterior)
    pooled = np.concatenate(draws)
    lower, upper = interval(pooled, prob)
    size = np.abs(pooled).max(axis=0) + np.finfo(float).tiny  # Squares must not overflow.
    columns = {
        "mean": draws.mean(axis=(0, 1)),
        "sd": size * (pooled / size).std(axis=0, ddof=int(len(pooled) > 1)),
        "lower": lower,
        "upper": upper,
        "ess_bulk": convergence.ess,
        "r_hat": convergence.r_hat,
    }
    return RoundedFrame(columns, index=names)
