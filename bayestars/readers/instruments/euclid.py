"""Euclid: the calibrated frames of the Data Product Description Document, for Q1."""

from bayestars.readers.instruments.base import AB_JANSKYS, Instrument

_INVALID = 1  # the pipelines set it beside every other flag that spoils a pixel
_MICRO = 1e-6


class Euclid(Instrument):
    name = "Euclid"
    telescopes = ("EUCLID",)

    def bad_pixels(self) -> int:
        return _INVALID

    def jansky(self) -> float | None:
        """NISP's ZPAB is for the whole exposure. Its PHOTFNU is in microjanskys."""
        if (zero := self.number("ZPAB")) is not None:
            return AB_JANSKYS * 10 ** (-0.4 * zero)
        per_rate, seconds = self.number("PHOTFNU"), self.exposure_time()
        if not per_rate or not seconds:
            return None
        for relative in ("PHRELOB", "PHRELEX", "PHRELDT"):  # of the observation, exposure and chip
            per_rate *= self.number(relative) or 1.0
        return _MICRO * per_rate / seconds
