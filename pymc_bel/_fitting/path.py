"""The solution path: posterior means as gamma varies."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_bel._core.checks import as_floats
from pymc_bel._core.jit import Array
from pymc_bel._errors import warn
from pymc_bel._fitting import display, plots
from pymc_bel._fitting.convergence import diagnose
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.posterior import Posterior, estimate, penalized_columns, shortened
from pymc_bel._fitting.progress import run_tasks
from pymc_bel._tables import Design

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS = 20
LEAST_ESS = 10


class SolutionPath:
    """Posterior means over a range of gamma. `Fit.path` returns one.

    Attributes
    ----------
    gammas : ndarray
        The values of gamma, rising.
    coef : pandas.DataFrame
        The posterior means in the data's units: a row for each gamma, a column for each predictor.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> fit = bel.fit("lpsa ~ .", bel.datasets.load_prostate(), random_seed=1)
    >>> fit.path([1, 10, 100]).coef["lcavol"].is_monotonic_decreasing
    True
    """

    def __init__(self, coef: pd.DataFrame, units: Array | None, penalized: np.ndarray) -> None:
        self.gammas = coef.index.to_numpy()
        self.coef = coef
        self._units, self._penalized = units, penalized

    def plot(self, ax: "Axes | None" = None, *, against: str = "norm") -> "Axes":
        """Plot each coefficient's path, in standardised units if the fit was standardised.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; new axes if not given.
        against : {"norm", "gamma"}
            The L2 norm of the penalised coefficients over its largest value, or gamma.

        Returns
        -------
        matplotlib.axes.Axes
        """
        coef, unit = self.coef, "Coefficient"
        if self._units is not None:
            coef, unit = coef / self._units, "Standardised coefficient"
        if against == "norm":
            norms = np.linalg.norm(coef.to_numpy()[:, self._penalized], axis=1)
            return plots.path(norms / norms.max(), coef, "L2 norm / largest L2 norm", unit, ax)
        if against != "gamma":
            raise ValueError(f"against must be 'norm' or 'gamma', not {against!r}.")
        ax = plots.path(self.gammas, coef, "Gamma", unit, ax)
        ax.set_xscale("log")
        return ax

    def _parts(self) -> tuple[list[str], display.Table]:
        table = display.Table(self.coef.to_numpy(), self.coef.index, self.coef.columns.rename(None))
        return ["Solution path: posterior means at each gamma"], table

    def __repr__(self) -> str:
        return display.as_text(*self._parts())

    def _repr_html_(self) -> str:
        return display.as_html(*self._parts())


def trace_path(
    design: Design,
    options: Options,
    posterior: Posterior,
    gammas: ArrayLike | None,
    n_jobs: int | None,
    progressbar: bool,
) -> SolutionPath:
    """Repeat a fit at each gamma, with the strength and the power that it settled on."""
    if not posterior.prior.active:
        raise ValueError("This fit penalises nothing, so gamma has no path. Choose another prior.")
    grid = (
        _default_grid(design, options, posterior)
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
            np.array(means), pd.Index(grid, name="gamma"), pd.Index(design.names, name="predictor")
        ),
        posterior.scaling.units if options.standardize else None,
        penalized_columns(design, options),
    )


def _default_grid(design: Design, options: Options, posterior: Posterior) -> Array:
    """Span the gammas from one that moves no coefficient to one that would cancel them all."""
    normal, prior = posterior.scaling.equations(design, options).approximation, posterior.prior
    errors = normal.standard_errors[prior.penalized]
    distances = np.abs(normal.mean[prior.penalized]) / errors
    # The gamma at which a LASSO moves each coefficient by its standard error.
    steps = 1 / (errors * np.asarray(prior.factors)[prior.penalized] * (prior.strength or 1.0))
    # EL's tails are heavy: however far off zero is, its pull stays under about sqrt(n) steps.
    pulls = (2 * distances).clip(min=10).clip(max=np.sqrt(design.n_units))
    return np.geomspace(0.1 * steps.min(), (steps * pulls).max(), POINTS)


def _mean_at(design: Design, options: Options, gamma: float) -> tuple[Array, float]:
    """Return the coefficients' means and smallest ESS. One seed for all gammas smooths the path."""
    posterior = estimate(design, replace(options, gamma=gamma), options.stream("path"))
    return posterior.mean[int(design.intercept) :], diagnose(posterior.draws).ess.min()
