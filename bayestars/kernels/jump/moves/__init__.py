"""The jump sampler's moves, one family a file. Each leaves the posterior unchanged."""
