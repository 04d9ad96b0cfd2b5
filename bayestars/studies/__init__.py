"""The simulator, scores, and the experiments that test the method."""
