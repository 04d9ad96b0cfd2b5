"""JWST: the pipeline's data quality flags."""

from bayestars.readers.instruments.base import Instrument

DO_NOT_USE, NON_SCIENCE, REFERENCE_PIXEL = 1, 1 << 9, 1 << 31


class Webb(Instrument):
    name = "JWST"
    telescopes = ("JWST",)

    def bad_pixels(self) -> int:
        # A ramp that jumped or saturated is fitted from its other reads, or else is DO_NOT_USE.
        return DO_NOT_USE | NON_SCIENCE | REFERENCE_PIXEL
