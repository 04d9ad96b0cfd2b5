"""The questions that astronomers ask of a result, or before observing."""
