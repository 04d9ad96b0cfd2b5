"""Recognise coordinates that lie on a square lattice."""

from __future__ import annotations

import numpy as np

from bayestars.support.arrays import Array

TOLERANCE = 0.02  # of a step: room for coordinates printed with few decimals
MOST_STEPS = 100_000  # a finer lattice is as good as none


def lattice_step(x: Array, y: Array) -> float:
    """The side of the square lattice that holds every point, or 0."""
    axes = [np.unique(x), np.unique(y)]
    span = max(np.ptp(axis) for axis in axes)
    gaps = np.concatenate([np.diff(axis) for axis in axes])
    gaps = gaps[gaps > 1e-7 * span]
    guesses = [1.0] if all(np.all(axis == np.round(axis)) for axis in axes) else []
    if len(gaps) >= 2:
        guesses.insert(0, float(np.mean(gaps[gaps < 1.4 * gaps.min()])))
    for guess in guesses:
        if span / guess <= MOST_STEPS and (step := _refined(axes, guess)):
            return step
    return 0.0


def _refined(axes: list[Array], guess: float) -> float:
    # Rounding gap by gap keeps a slightly wrong guess from drifting across a long axis.
    steps = np.concatenate([np.cumsum(np.round(np.diff(axis) / guess)) for axis in axes])
    offsets = np.concatenate([axis[1:] - axis[0] for axis in axes])
    if not steps.any():
        return guess
    step = float(f"{steps @ offsets / (steps @ steps):.12g}")
    return step if np.max(np.abs(offsets - step * steps)) <= TOLERANCE * step else 0.0
