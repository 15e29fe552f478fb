"""Searching for the solution of the moment conditions, and for a point inside their hull."""
