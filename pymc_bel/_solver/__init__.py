"""The dual problem, with one file for each likelihood."""
