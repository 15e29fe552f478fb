"""Compiling, caching and vector kernels."""
