"""Kepler and K2: the quality flags of a cadence, and exposures in days."""

from bayestars.readers.instruments.base import Instrument

_POINTING = 1 | 2 | 4 | 8 | 32  # a tweak, safe mode, coarse or Earth point, a desaturation
_EXCLUDED, _ANOMALY, _NO_DATA, _THRUSTERS = 1 << 8, 1 << 14, 1 << 16, 1 << 20


class Kepler(Instrument):
    name = "Kepler"
    telescopes = ("KEPLER", "K2")
    bad_frames = _POINTING | _EXCLUDED | _ANOMALY | _NO_DATA | _THRUSTERS
    exposure_keywords = ("EXPOSURE", "LIVETIME")
    exposure_seconds = 86_400.0  # the cards' own comments say "[d]"
