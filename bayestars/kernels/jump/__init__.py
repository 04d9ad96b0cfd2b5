"""The jump sampler's compiled loop."""
