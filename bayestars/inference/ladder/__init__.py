"""The best fit at each count of stars."""
