"""Deterministic ways to count stars: the sheaf solver, CLEAN and multiple centroids."""

from bayestars.solvers.methods import METHODS, solve
from bayestars.solvers.sheaf import Sheaf
from bayestars.solvers.solution import Solution

__all__ = ["METHODS", "Sheaf", "Solution", "solve"]
