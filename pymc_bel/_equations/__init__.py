"""Built-in moment conditions, their estimate and its normal approximation."""
