"""From a scene to an answer: the ladder, the samplers, the catalogue and the checks."""
