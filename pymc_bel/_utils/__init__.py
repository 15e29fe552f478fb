"""Checks of arguments, errors, quantiles and joblib."""
