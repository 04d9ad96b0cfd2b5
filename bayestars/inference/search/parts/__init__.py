"""The parts that compete for a frame's light. None imports another."""
