"""Each instrument's conventions, one file apiece. To add one, subclass `Instrument` and list it."""

from __future__ import annotations

from bayestars.readers.instruments.base import Header, Instrument
from bayestars.readers.instruments.chandra import Acis, Hrc
from bayestars.readers.instruments.decam import Decam
from bayestars.readers.instruments.erosita import Erosita
from bayestars.readers.instruments.euclid import Euclid
from bayestars.readers.instruments.hst import Hubble
from bayestars.readers.instruments.jwst import Webb
from bayestars.readers.instruments.kepler import Kepler
from bayestars.readers.instruments.non_imaging import NonImaging
from bayestars.readers.instruments.nustar import Nustar
from bayestars.readers.instruments.rubin import Rubin
from bayestars.readers.instruments.swift import SwiftXrt
from bayestars.readers.instruments.tess import Tess
from bayestars.readers.instruments.uvit import Uvit
from bayestars.readers.instruments.xmm import Epic

# Rubin's pipeline also processes other cameras' images, and its conventions then replace theirs.
INSTRUMENTS = (
    Rubin, Acis, Decam, Epic, Erosita, Euclid, Hrc, Hubble, Kepler, NonImaging, Nustar, SwiftXrt,
    Tess, Uvit, Webb,
)  # fmt: skip


def identify(header: Header) -> Instrument:
    """The instrument that wrote a header, or one with no conventions of its own."""
    known = (kind(header) for kind in INSTRUMENTS)
    return next((one for one in known if one.recognised()), Instrument(header))
