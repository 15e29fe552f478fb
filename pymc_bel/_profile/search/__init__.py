"""Maximising the likelihood under constraints."""
