"""Designs whose response is a survival time, or one of several classes."""
