"""The warnings that a fit gives."""
