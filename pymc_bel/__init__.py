"""Bayesian empirical likelihood and variable selection for PyMC."""
