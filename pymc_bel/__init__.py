"""Bayesian empirical likelihood and variable selection for PyMC."""

from pymc_bel import datasets
from pymc_bel._errors import BELWarning
from pymc_bel._fitting.api import fit, fit_linear, fit_mean, load
from pymc_bel._fitting.path import SolutionPath
from pymc_bel._fitting.result import Fit
from pymc_bel._fitting.selecting import select
from pymc_bel._fitting.selection import Selection

__all__ = [
    "BELWarning",
    "Fit",
    "Selection",
    "SolutionPath",
    "datasets",
    "fit",
    "fit_linear",
    "fit_mean",
    "load",
    "select",
]
