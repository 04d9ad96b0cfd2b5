"""What an instrument may say of its own files. The answers here are for an unknown one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayestars.support.options import as_number

Header = Mapping[str, Any]

EVERY_BIT = -1
AB_JANSKYS = 3630.78  # at magnitude 0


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

    def jansky(self) -> float | None:
        """Janskys in one unit of the image, where the instrument has a keyword of its own."""
        return None

    def word(self, keyword: str) -> str:
        return str(self.header.get(keyword, "")).strip().upper()

    def number(self, keyword: str) -> float | None:
        return as_number(self.header.get(keyword))
