"""TESS: the quality flags of a cadence, and exposures in days."""

from bayestars.readers.instruments.base import Instrument

_POINTING = 1 | 2 | 4 | 8 | 32  # a tweak, safe mode, coarse or Earth point, a desaturation
_BRIGHTENING, _EXCLUDED, _OUTLIER, _BAD_CALIBRATION = 1 << 4, 1 << 7, 1 << 9, 1 << 14


class Tess(Instrument):
    name = "TESS"
    telescopes = ("TESS",)
    bad_frames = _POINTING | _BRIGHTENING | _EXCLUDED | _OUTLIER | _BAD_CALIBRATION
    exposure_keywords = ("EXPOSURE", "LIVETIME")
    exposure_seconds = 86_400.0  # the cards' own comments say "[d]"
