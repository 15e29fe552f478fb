"""From moments and units to a likelihood, its estimate and its normal approximation."""
