"""Draws at one count from PyMC's NUTS."""
