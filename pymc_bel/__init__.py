"""Bayesian empirical likelihood and variable selection for PyMC."""

from pymc_bel import datasets, moments
from pymc_bel._api.fits import fit, fit_linear, fit_mean
from pymc_bel._api.load import load
from pymc_bel._api.own_moments import fit_moments
from pymc_bel._api.select import select
from pymc_bel._comparison.api import compare
from pymc_bel._model.em import em
from pymc_bel._model.sampling import hooks as _hooks
from pymc_bel._model.sampling.steps import NormalApproxMH, RandomWalkMH
from pymc_bel._model.scad import SCAD
from pymc_bel._model.term import EmpiricalLikelihood
from pymc_bel._outside.known import Known
from pymc_bel._profile.api import profile
from pymc_bel._profile.results import Profile
from pymc_bel._results.fit import Fit
from pymc_bel._results.path import SolutionPath
from pymc_bel._results.selection import Selection
from pymc_bel._solver.solution import Solution, solve
from pymc_bel._tensor.op import ON_FIRST_TERM as _on_first_term
from pymc_bel._tensor.ratio import log_ratio
from pymc_bel._utils.errors import BELWarning

_on_first_term.append(_hooks.install)

__all__ = [
    "SCAD",
    "BELWarning",
    "EmpiricalLikelihood",
    "Fit",
    "Known",
    "NormalApproxMH",
    "Profile",
    "RandomWalkMH",
    "Selection",
    "Solution",
    "SolutionPath",
    "compare",
    "datasets",
    "em",
    "fit",
    "fit_linear",
    "fit_mean",
    "fit_moments",
    "load",
    "log_ratio",
    "moments",
    "profile",
    "select",
    "solve",
]
