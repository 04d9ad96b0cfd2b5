"""Frames with too many stars for a ladder."""
