"""Saved fits: what a file holds, and how it is written, checked and read."""
