"""Chandra ACIS: PI channel 1 starts at 0, and each is 14.6 eV wide."""

from bayestars.readers.instruments.base import Instrument


class Acis(Instrument):
    name = "Chandra ACIS"
    telescopes = ("CHANDRA", "AXAF")
    cameras = ("ACIS",)
    channel_kev = (-0.0073, 0.0146)
