"""Rubin's pipeline, which also serves Hyper Suprime-Cam: named mask planes, and FLUXMAG0."""

from bayestars.readers.instruments.base import AB_JANSKYS, EVERY_BIT, Instrument

# Others, such as DETECTED, only describe a pixel. Saturated pixels have been interpolated over,
# so their values are no lower limits.
_BAD_PLANES = ("BAD", "SAT", "SATURATED", "INTRP", "INTERPOLATED", "CR", "COSMIC_RAY", "NO_DATA",
               "SUSPECT", "UNMASKEDNAN")  # fmt: skip


class Rubin(Instrument):
    name = "the Rubin pipeline"

    def recognised(self) -> bool:
        return "FLUXMAG0" in self.header or any(key.startswith("MP_") for key in self.header)

    def bad_pixels(self) -> int:
        planes = {self.number(f"MP_{plane}") for plane in _BAD_PLANES}
        return (
            sum(1 << int(bit) for bit in planes if bit is not None and 0 <= bit < 63) or EVERY_BIT
        )

    def jansky(self) -> float | None:
        counts = self.number("FLUXMAG0")  # of a star of AB magnitude 0
        return AB_JANSKYS / counts if counts else None
