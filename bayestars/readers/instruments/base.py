"""What an instrument may say of its own files. The answers here are for an unknown one."""

from __future__ import annotations

import math
from collections.abc import Container, Mapping
from typing import Any, NamedTuple

from bayestars.support.options import as_number

Header = Mapping[str, Any]

EVERY_BIT = -1
AB_JANSKYS = 3630.78  # at magnitude 0


class Screening(NamedTuple):
    """An event is good if its flag has none of `bad_bits`, and its grade is among `grades`."""

    bad_bits: int = 0
    grades: Container[int] | None = None
    inverted: bool = False  # whether the flag is 1 on good events, and 0 on bad


class Instrument:
    name = ""
    telescopes: tuple[str, ...] = ()
    """Values of TELESCOP, in capitals."""
    cameras: tuple[str, ...] = ("",)
    """Beginnings of INSTRUME, in capitals."""
    bad_frames = EVERY_BIT
    """The bits of a target pixel file's QUALITY that spoil a frame."""
    channel_kev: tuple[float, float] | None = None
    """The energy at the middle of PI channel 0, and the width of a channel."""
    exposure_keywords: tuple[str, ...] = (
        "XPOSURE", "EXPTIME", "EXPOSURE", "LIVETIME", "EFFEXPTM", "ONTIME",
    )  # fmt: skip
    """In order of trust. XPOSURE is the FITS standard's, and EFFEXPTM is JWST's. LIVETIME and
    ONTIME are from the OGIP memo 93-003, and only the first allows for dead time."""
    exposure_seconds = 1.0
    """Seconds in their unit."""

    def __init__(self, header: Header) -> None:
        self.header = header

    def recognised(self) -> bool:
        named = not self.telescopes or self.word("TELESCOP") in self.telescopes
        return named and self.word("INSTRUME").startswith(self.cameras)

    def bad_pixels(self) -> int:
        """The bits of the quality plane that make a pixel unusable."""
        return EVERY_BIT

    def saturated_pixels(self) -> int:
        """The bits of the quality plane that make a pixel's value a lower limit."""
        return 0

    def exposure_time(self) -> float | None:
        stated = map(self.number, self.exposure_keywords)
        return next((self.exposure_seconds * t for t in stated if t and 0 < t < math.inf), None)

    def jansky(self) -> float | None:
        """Janskys in one unit of the image, where the instrument has a keyword of its own."""
        return None

    def nominal_area(self) -> float | None:
        """Square arcseconds in the pixel that the zero point is for, if the sky was flattened."""
        return None

    def on_detector(self, axis: int) -> tuple[float, float]:
        """The detector's 0-based coordinate of the first pixel, and its pixels in one of ours.

        IRAF's cards count from 1: ``image = LTM * detector + LTV`` (calstis's ``doc/ltv.txt``).
        """
        scale = self.number(f"LTM{axis}_{axis}") or 1.0
        return (1 - (self.number(f"LTV{axis}") or 0.0)) / scale - 1, 1 / scale

    def library_chip(self) -> int | None:
        """The chip's number in a STDPSF library, as photutils' ``stdpsf_reader`` counts them."""
        return None

    def screening(self) -> Screening | None:
        """The mission's standard choice of events, if it is known."""
        return None

    def makes_images(self) -> bool:
        """Whether the events' two coordinates are positions on the sky."""
        return True

    def word(self, keyword: str) -> str:
        return str(self.header.get(keyword, "")).strip().upper()

    def number(self, keyword: str) -> float | None:
        return as_number(self.header.get(keyword))
