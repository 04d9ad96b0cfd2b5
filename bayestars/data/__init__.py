"""Observations, their pixel layouts, and the readers that make them from files."""
