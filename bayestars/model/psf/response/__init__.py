"""Instruments that count photons in channels, and form no image."""
