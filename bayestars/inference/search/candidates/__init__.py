"""Where a galaxy or an artefact may be, and the light that it would have."""
