"""Formulas and their interpreter."""
