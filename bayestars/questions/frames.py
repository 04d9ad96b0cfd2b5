"""What did the fit make of each frame?"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayestars.inference.joint import lookup
from bayestars.support.arrays import Array

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit, FrameFit


class FittedFrame:
    """One of `Result.frames`. Its arrays have the observation's shape.

    Attributes
    ----------
    observation, psf, expected
        As in `Result`, for this frame.
    background
        The posterior mean of the background alone, without stars or extended sources.
    outliers
        True at the pixels that were left out as cosmic rays, hot pixels or bad lines.
    offset, offset_err
        This frame's (x, y) minus the catalogue's, at the first frame's centre, and its error.
    transparency, transparency_err
        The epoch's transparency relative to its band's median epoch, and its error. They are 1
        and 0 if the transparency was not measured.
    """

    def __init__(self, fit: Fit, frame: FrameFit) -> None:
        self._name, self._placement = frame.name, lookup.placement_of(fit, frame)
        self.observation, self.expected = frame.observation, frame.expected
        self.psf, self.background = lookup.psf_of(fit, frame), lookup.mean_sky(fit, frame)
        self.outliers = np.zeros(frame.expected.shape, bool)
        if frame.outliers is not None:
            self.outliers |= frame.outliers > 0
        self.transparency, self.transparency_err = frame.transparency, frame.transparency_error
        offsets = lookup.offset_draws(fit, frame)
        self.offset = np.median(offsets, axis=(0, 1))
        self.offset_err = lookup.shift_draws(fit, frame).std(axis=(0, 1))

    def __repr__(self) -> str:
        return f"<Frame {self._name!r} at offset ({self.offset[0]:.3f}, {self.offset[1]:.3f})>"

    def place(self, x: Any, y: Any) -> tuple[Array, Array]:
        """Where the catalogue's x and y lie in this frame's own coordinates."""
        return self._placement.onto(np.asarray(x, float), np.asarray(y, float))
