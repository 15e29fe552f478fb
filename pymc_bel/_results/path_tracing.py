"""Repeating a fit at each gamma of a solution path."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_bel._fitting.estimation import Posterior, refit, shortened
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.penalized import shrunk_columns
from pymc_bel._fitting.progress import run_tasks
from pymc_bel._mcmc.checks.convergence import diagnose
from pymc_bel._results.path import SolutionPath
from pymc_bel._selection.paths import default_grid
from pymc_bel._tables import Design
from pymc_bel._utils.arguments import as_floats
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

LEAST_ESS = 10


def trace_path(
    design: Design,
    options: Options,
    posterior: Posterior,
    gammas: ArrayLike | None,
    n_jobs: int | None,
    progressbar: bool,
) -> SolutionPath:
    """Repeat a fit at each gamma, with the strength and the power that it settled on."""
    prior, penalized = posterior.prior, shrunk_columns(design, options)
    if prior.record.exact_zeros:
        raise ValueError(
            f'prior="{prior.kind}" has no gamma, and so no path. For sets of growing size, call '
            "select() with growing fdr=."
        )
    if not (options.shrinks and penalized.any()):
        raise ValueError("This fit penalises nothing, so gamma has no path. Choose another prior.")
    # A gamma that is given acts on instrumented predictors too.
    prior = replace(prior, penalized=np.append(np.zeros(int(design.intercept), bool), penalized))
    grid = (
        default_grid(posterior.likelihood(design, options), prior)
        if gammas is None
        else np.unique(as_floats(gammas, "gammas"))
    )
    if not (grid.size and np.isfinite(grid).all() and grid[0] > 0):
        raise ValueError("gammas must be one or more finite numbers above 0.")
    fixed = replace(shortened(options), strength=posterior.prior.strength)
    work = partial(_mean_at, design, fixed)
    means, ess = zip(*run_tasks(work, grid.tolist(), "Tracing", n_jobs, progressbar), strict=True)
    if (stuck := grid[~(np.array(ess) >= LEAST_ESS)]).size:
        warn(
            f"The short chains mixed poorly at gamma = {', '.join(f'{g:.3g}' for g in stuck)}, so "
            "the path is rough there. For a reliable point, run a whole fit with that gamma."
        )
    return SolutionPath(
        pd.DataFrame(
            design.with_left_out(np.array(means)), pd.Index(grid, name="gamma"), design.all_names
        ),
        design.with_left_out(posterior.scaling.units, 1.0) if options.standardize else None,
        design.with_left_out(penalized),
    )


def _mean_at(design: Design, options: Options, gamma: float) -> tuple[Array, float]:
    """Return the coefficients' means and smallest ESS. One seed for all gammas smooths the path."""
    posterior = refit(design, replace(options, gamma=gamma), options.stream("path"))
    return posterior.mean[int(design.intercept) :], diagnose(posterior.draws).ess.min()
