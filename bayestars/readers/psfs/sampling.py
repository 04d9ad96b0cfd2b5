"""How a PSF image's samples relate to the data's pixels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from bayestars.observations.layouts import Photons
from bayestars.observations.observation import Observation
from bayestars.readers.pixels.units import pixel_scale
from bayestars.readers.raw import RawImage
from bayestars.support.notes import note
from bayestars.support.options import checked_number

# DET_SAMP comes first: STPSF's OVERSAMP can be that of its Fourier transforms instead.
KEYWORDS = ("DET_SAMP", "OVERSAMP", "OVERSMPL", "OVSAMP", "OSAMP", "SUBSAMP", "PSF_SAMP")
OPTICAL_HDUS = ("OVERDIST", "OVERSAMP")
SAME_SCALE = 0.03  # distortion alone changes a pixel's size by as much


class Sampling(NamedTuple):
    oversampling: float
    integrated: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def find(
    raw: RawImage, observation: Observation | None, given: float | None, integrated: bool | None
) -> Sampling:
    """What the caller gives comes first, then the two pixel sizes, then a stated factor."""
    factor, keyword = stated(raw.header) if given is None else (given, "")
    origin = "as given" if given else f"from the header's {keyword}" if keyword else ""
    own, data = pixel_scale(raw.header, raw.wcs), _data_scale(observation)
    notes, warnings, bare_light = [], [], False
    if given is None and own and data:
        # A PSF built from stars may keep their image's WCS, though its samples are finer.
        if min(abs(data / own / likely - 1) for likely in (factor, 1)) > SAME_SCALE:
            factor, origin = data / own, ""
            # A picture of the sky on finer pixels has not met the detector's. Nor have photons.
            assert observation is not None
            listed = observation.binned or isinstance(observation.layout, Photons)
            bare_light = listed or (raw.wcs is not None and factor > 1)
        origin = origin or f"as its samples are {own:.4g} arcseconds to the data's {data:.4g}"
    elif own and observation is not None and not origin:
        warnings.append(note("psf_scale_unmatched", arcsec=own))
    elif raw.header and not origin:
        origin = "as its header says nothing else"
    if origin:
        notes.append(note("psf_sampling", oversampling=factor, origin=origin))
    if integrated is None and "PIXINTEG" in raw.header:
        integrated = str(raw.header["PIXINTEG"]).strip().upper() not in ("F", "FALSE", "0", "NO")
    elif integrated is None:
        # STPSF's grids have been convolved with a pixel.
        optical = raw.header.get("EXTNAME") in OPTICAL_HDUS and "DET_YX0" not in raw.header
        integrated = not (bare_light or optical)
        notes += [] if integrated else [note("psf_optical")]
    return Sampling(factor, bool(integrated), tuple(notes), tuple(warnings))


def _data_scale(observation: Observation | None) -> float | None:
    if observation is None:
        return None
    return pixel_scale({}, observation.wcs) or observation.pixel_scale


def stated(header: Mapping[str, Any]) -> tuple[float, str]:
    """The samples per pixel, and the keyword that says so."""
    # STPSF leaves DET_SAMP as it was in an image that it has binned to the detector's pixels.
    if str(header.get("EXTNAME")).startswith("DET_"):
        return 1.0, "EXTNAME"
    if header.get("OVERSAMP") == 1 and header.get("EXTNAME") not in OPTICAL_HDUS:
        return 1.0, "OVERSAMP"
    for keyword in KEYWORDS:
        if keyword in header:
            value = checked_number(header[keyword], f"the PSF's {keyword}", above=0) or 1.0
            return 1 / value if keyword == "PSF_SAMP" else value, keyword  # PSFEx gives their size
    return (4.0, "NXPSFS") if "NXPSFS" in header else (1.0, "")
