"""From files and objects to observations and PSFs."""
