"""DECam: the Community Pipeline's zero point, which is for the whole exposure."""

from bayestars.readers.instruments.base import AB_JANSKYS, Instrument


class Decam(Instrument):
    name = "DECam"
    cameras = ("DECAM",)

    def jansky(self) -> float | None:
        zero = self.number("MAGZERO")
        # Older reductions are tied to photographic magnitudes, which are not AB.
        if not zero or not 0 < zero < 50 or not self.word("PHOTREF").startswith("PS1"):
            return None
        return AB_JANSKYS * 10 ** (-0.4 * zero)
