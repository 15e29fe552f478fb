"""The PyMC layer: the model term, distributions and step methods."""
