"""Checked data, whatever its source: pixel layouts, noise, masks and sky coordinates."""
