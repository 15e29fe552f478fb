"""Families whose response is no single number: a survival time, or one of several classes."""
