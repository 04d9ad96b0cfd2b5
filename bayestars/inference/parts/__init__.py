"""Fitting and sampling the parts of a frame that the kernels take as given.

Between sweeps of the stars, each part moves with the stars held, so the uncertainty of each
reaches the other.
"""
