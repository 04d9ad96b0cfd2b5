"""Point spread functions, and their tables."""
