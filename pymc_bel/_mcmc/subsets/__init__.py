"""Sampling subsets of coefficients, under the spike-and-slab prior."""
