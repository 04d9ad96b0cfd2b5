"""XMM-Newton EPIC: PI is in eV."""

from bayestars.readers.instruments.base import Instrument


class Epic(Instrument):
    name = "XMM-Newton EPIC"
    telescopes = ("XMM", "XMM-NEWTON")
    cameras = ("EPN", "EMOS")
    channel_kev = (0.0, 0.001)
