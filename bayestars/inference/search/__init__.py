"""The search for a frame's first fit, which chooses the parts of its model. Start at `run.py`."""
