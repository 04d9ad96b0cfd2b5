"""Bringing several frames into one scene."""
