"""Fitting many inputs."""
