"""From first fits to the scenes that are sampled."""
