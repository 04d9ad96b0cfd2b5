"""From raw pixel values to an observation."""
