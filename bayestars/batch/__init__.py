"""Several fits in one call: many inputs, or one input by every method."""
