"""Containers and their columns."""
