"""Count, place and weigh the stars in a blur of photons."""
