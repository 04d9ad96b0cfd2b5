"""The experiments that test the method."""
