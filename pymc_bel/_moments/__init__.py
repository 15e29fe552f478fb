"""What is assumed: one file for each kind of moment conditions."""
