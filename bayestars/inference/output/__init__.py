"""From what the samplers found to the record of a fit, with its notes and warnings."""
