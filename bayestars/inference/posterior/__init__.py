"""Posterior draws, their convergence, and their mirror images."""
