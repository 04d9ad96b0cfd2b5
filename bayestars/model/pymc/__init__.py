"""The model, stated in PyMC."""
