"""Credible sets, and the check of them against the moments."""
