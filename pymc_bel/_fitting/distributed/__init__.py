"""Fits whose rows Dask holds."""
