"""Starts, transitions, tuning, chains, EM and diagnostics."""
