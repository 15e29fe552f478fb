"""Simulation studies and real-data tables. Run ``python -m benchmarks.studies --help``."""
