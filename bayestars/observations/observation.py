"""An observation: counts, where they were collected, and what is known of the detector."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bayestars.observations.chips import Chip
from bayestars.observations.layouts import Layout, Photons, Pixels
from bayestars.support.arrays import Array

if TYPE_CHECKING:
    from astropy.wcs import WCS

MAP_ROLES = ("mask", "exposure", "background", "error", "flat")
PIXEL_FIELDS = ("counts", *MAP_ROLES, "lower_limit", "read_noise")
BACKGROUND_FORMS = ("auto", "flat", "sloped", "smooth")


@dataclass(frozen=True, eq=False)
class Observation:
    """Checked data, ready to fit. `bayestars.read` makes one from a file, array or table.

    Every array has the shape of the layout.

    Attributes
    ----------
    counts
        Photons (electrons) in each pixel; ones for a photon list. Finite everywhere.
    layout
        Where the counts were collected.
    mask
        True for pixels to ignore.
    exposure
        Sensitivity to starlight, relative to the mean of the whole map, and over the pixel's
        relative area where that matters.
    background
        Expected background counts, up to a fitted scale.
    background_form
        ``"flat"``, ``"sloped"`` or ``"smooth"``; or ``"auto"``, for the data to decide.
    error
        Standard deviation of each pixel. Its presence selects the Gaussian likelihood.
    read_noise
        Electrons, RMS: a number or a map.
    wcs
        Celestial WCS whose 0-based pixel coordinates are the layout's x and y.
    binned
        Whether the pixels are bins of a photon list.
    name
        Where the data came from.
    notes
        What the reader used or assumed.
    warnings
        What the reader found doubtful.
    flat
        Sensitivity to the sky and the stars alike, relative to the mean of the whole map.
    lower_limit
        At masked pixels that are saturated, the counts that they held at least. NaN elsewhere.
    scale
        What is known of the counts' noise when there is no `error`. ``"photons"``: they are
        photons or electrons, by a gain, a unit or a photon list. ``"whole"``: whole numbers that
        may be photons. ``"subtracted"``: electrons, less an unknown sky. ``"unknown"``: any unit.
    excess_noise
        The variance of the photons is multiplied by its square.
    unit
        The unit of a flux, as Astropy writes it, or empty.
    jansky
        Janskys in one unit of flux, if the header says.
    pixel_scale
        Arcseconds in one unit of x, if the WCS or the header says.
    pixel_size
        Nanometres in one unit of x and of y, if a microscope's file says.
    exposure_mean
        The mean that the exposure was divided by, if one was given.
    exposure_unit
        Its unit, if that is a time, or an area times a time.
    exposure_time
        Seconds, if the header says.
    chip
        Which detector the image is from, and which part of it. Its fields are private.
    mjd
        The modified Julian date at the middle of the exposure, in UTC, if the header says.
    beam
        A radio map's Gaussian beam: the xx, xy and yy of its covariance, in square pixels.
    """

    counts: Array
    layout: Layout
    mask: Array | None = None
    exposure: Array | None = None
    background: Array | None = None
    background_form: str = "auto"
    error: Array | None = None
    read_noise: Array | float = 0.0
    wcs: WCS | None = None
    binned: bool = False
    name: str = "data"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    flat: Array | None = None
    lower_limit: Array | None = None
    scale: str = "photons"
    excess_noise: float = 1.0
    unit: str = ""
    jansky: float | None = None
    pixel_scale: float | None = None
    pixel_size: tuple[float, float] | None = None
    exposure_mean: float | None = None
    exposure_time: float | None = None
    chip: Chip | None = None
    mjd: float | None = None
    beam: tuple[float, float, float] | None = None
    exposure_unit: str = ""

    @property
    def arrays(self) -> dict[str, Array]:
        """The fields that have a value for each pixel, by name."""
        fields = {name: getattr(self, name) for name in PIXEL_FIELDS}
        return {name: values for name, values in fields.items() if np.ndim(values)}

    @property
    def sloped_background(self) -> bool:
        """Whether the background is to tilt across the frame."""
        return self.background_form == "sloped"

    @property
    def usable(self) -> Array:
        """True for the pixels that enter the likelihood."""
        return np.ones(self.counts.shape, bool) if self.mask is None else ~self.mask

    @property
    def pixels(self) -> Pixels:
        """The layout of an observation that has pixels: any but an unbinned photon list."""
        if isinstance(self.layout, Photons):
            raise TypeError("a photon list has no pixels until it is binned")
        return self.layout


def mean_date(frames: Iterable[Observation]) -> float | None:
    """Of those that have one."""
    dates = [one.mjd for one in frames if one.mjd is not None]
    return float(np.mean(dates)) if dates else None
