"""What a local move returns, having filled the walker's `leaving` and `arriving`."""

import math

Proposal = tuple[int, int, float]
"""Stars leaving, stars arriving, and the log of reverse over forward proposal density."""
NO_MOVE = (0, 0, -math.inf)
