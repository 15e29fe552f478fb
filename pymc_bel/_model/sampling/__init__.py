"""The step methods, and the starting points of PyMC's samplers."""
