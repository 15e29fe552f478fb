"""The solution path: posterior means as gamma varies."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymc_bel._results import display, plots
from pymc_bel._utils.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    >>> fit = bel.fit("lpsa ~ .", bel.datasets.load_prostate(), prior="lasso", random_seed=1)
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

    def _parts(self) -> tuple[list[str], display.RoundedFrame]:
        table = display.RoundedFrame(
            self.coef.to_numpy(), self.coef.index, self.coef.columns.rename(None)
        )
        return ["Solution path: posterior means at each gamma"], table

    def __repr__(self) -> str:
        return display.as_text(*self._parts())

    def _repr_html_(self) -> str:
        return display.as_html(*self._parts())
