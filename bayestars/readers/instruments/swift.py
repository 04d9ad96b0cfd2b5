"""Swift XRT: each PI channel is 10 eV wide."""

from bayestars.readers.instruments.base import Instrument


class SwiftXrt(Instrument):
    name = "Swift XRT"
    telescopes = ("SWIFT",)
    cameras = ("XRT",)
    channel_kev = (0.005, 0.01)
