"""A first width for a PSF that is to be learnt."""
