"""Bayesian empirical likelihood and variable selection for PyMC."""

from pymc_bel import datasets
from pymc_bel._errors import BELWarning

__all__ = ["BELWarning", "datasets"]
