"""Chandra: the screening that turns level 1 events into level 2, and ACIS's channels."""

from bayestars.readers.instruments.base import EVERY_BIT, Instrument, Screening

# The 0s of the status filters in the CXC's "Filtering HRC Data", which discourages status=0.
_HRC_I = 0b00000011_00001000_11111111_01111111
_HRC_S = 0b00000011_00001000_11110111_01111100


class Acis(Instrument):
    name = "Chandra ACIS"
    telescopes = ("CHANDRA", "AXAF")
    cameras = ("ACIS",)
    channel_kev = (-0.0073, 0.0146)  # PI channel 1 starts at 0
    # EXPTIME is the length of one frame. See "Times used in Chandra data", in CIAO's ahelp.
    exposure_keywords = ("EXPOSURE", "LIVETIME", "ONTIME")

    def screening(self) -> Screening:
        return Screening(EVERY_BIT, (0, 2, 3, 4, 6))  # "ACIS Event-Selection Criteria", Allen 1999

    def makes_images(self) -> bool:
        return self.word("READMODE") != "CONTINUOUS"


class Hrc(Instrument):
    name = "Chandra HRC"
    telescopes = Acis.telescopes
    cameras = ("HRC",)

    def screening(self) -> Screening:
        return Screening(_HRC_I if self.word("DETNAM") == "HRC-I" else _HRC_S)
