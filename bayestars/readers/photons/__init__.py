"""From a raw table of events to an observation."""
