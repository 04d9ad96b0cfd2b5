"""A scene as the kernels read it: plain arrays, with the pixels of every frame end to end."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from bayestars.support.arrays import Array

RESPONSES = ("grid", "scattered", "channels")
GRID, SCATTERED, CHANNELS = range(len(RESPONSES))

PAD = 6  # pixels of table beyond the farthest that a star lights: room for taps and SIMD lanes
LAYER_POWERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
"""A PSF that changes across its frame is a sum of tables times these powers of the place."""

_WHOLE = (
    "start",  # its first pixel
    "rows",  # scattered pixels form one row, sorted by y so that a star's lie close together
    "columns",
    "response",  # one of RESPONSES
    "gaussian",
    "limited",  # whether any pixel is a lower limit
    "band",
    "first_level",  # of its sky, among the shared parameters
    "levels",
    "first_offset",  # of its x and y among the shared parameters; -1 if they are exact
    "table_start",
    "table_size",  # of one layer
    "layers",
    "phases",  # table entries per pixel, along one axis
    "half",  # the largest radius, in pixels
)
_REAL = (
    *("xx", "xy", "x0", "yx", "yy", "y0"),  # from the scene's coordinates to the frame's own
    *("left", "bottom", "step"),  # the first pixel's centre, and its side
    *("middle_x", "middle_y", "per_x", "per_y"),  # the place that the layers' powers take
    "fwhm",  # as the pixels see it
    "faint",  # below this flux, a star is painted by linear interpolation
)
GEOMETRY = np.dtype([*((name, "i8") for name in _WHOLE), *((name, "f8") for name in _REAL)])
Geometry = Any
"""One record of GEOMETRY: where a frame's pixels and PSF table lie."""


class Readout(NamedTuple):
    """A value for each pixel."""

    x: Array
    y: Array
    size_class: Array
    counts: Array
    gaussian: Array
    weight: Array  # 0 where masked; else the variance is 1 / weight, or for Poisson mean / weight
    shift: Array  # read variance: counts + shift is taken as Poisson with mean expected + shift
    limit: Array  # what a saturated pixel held at least; 0 elsewhere
    collecting: Array  # area times sensitivity
    sky_maps: Array  # [level of the pixel's frame, pixel]: the sky is a weighted sum of these
    diffuse: Array  # light that no parameter of the kernels scales


class PackedPrior(NamedTuple):
    log_count: Array  # [free stars]: log of P(n) n!, since any order of the stars is one state
    flux_min: float
    flux_max: float
    slope_min: float
    slope_max: float
    learnt: bool  # whether the luminosity function's whole shape is learnt
    region: tuple[float, float, float, float]
    density: Array  # [row, column]: of positions, at nodes that span the region; bilinear between
    clustered: bool  # whether that density is only the mean of one that is learnt
    masses: Array  # [row + 1, column + 1]: the share of that density in all the earlier nodes
    leaf: int  # a power of two: a learnt density is flat over squares of so many nodes a side
    known: Array  # [known star, (x, y, error)]
    centre: Array  # [shared parameter]: of its normal prior
    width: Array
    logarithmic: Array  # [shared parameter]: whether that prior is on its logarithm
    colour_centre: Array  # [band but the first]: the usual log of its flux over the first's
    colour_root: Array  # lower-triangular; it turns colours less their centre into unit normals
    colour_scales: Array  # equally likely factors on the spread of a star's colours
    odd_colours: float  # the share of stars whose colours may be anything


class Packed(NamedTuple):
    """The shared parameters are the sky levels, then the offsets, then the first frame's terms."""

    pixels: Readout
    geometry: Array  # [frame]
    tables: Array  # every layer of every frame's PSF
    slopes: Array  # [term, entry]: the derivative of the first table by each fitted term
    origin: Array  # the values of the fitted terms at which it was tabulated
    enough_for: Array  # [frame, radius]: the highest flux whose light beyond is negligible
    prior: PackedPrior
    fwhm: float  # the narrowest, in the scene's coordinates
    sky_variance: float  # of a faint star's flux
    shot: float  # what each unit of flux adds to that
