"""The numerical core: NumPy and Numba only."""
