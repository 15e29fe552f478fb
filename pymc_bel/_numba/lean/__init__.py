"""Numba's compiler, less the work that a first fit would wait for in vain.

Its hooks are private to Numba, so `jit` takes it only for the versions that it was tested with.
"""
