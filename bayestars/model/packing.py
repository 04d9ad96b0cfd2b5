"""From frames and a prior to the plain arrays that the kernels read."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from bayestars.kernels.packed import (
    CHANNELS,
    GEOMETRY,
    GRID,
    SCATTERED,
    Packed,
    PackedPrior,
    Readout,
)
from bayestars.kernels.prior import inside
from bayestars.model import defaults
from bayestars.model.background.smooth import KNOT_SPACING
from bayestars.model.colours import Colours
from bayestars.model.frame import Frame
from bayestars.model.priors import LEARNT, Prior, log_count_prior
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

_SMALL_FRAME = 2500  # pixels; in a frame this small every star lights them all
_MOST_STARS_A_BEAM = 3  # room to reserve, for each area of one FWHM squared
_FINEST_CLUMP = 1.0  # FWHM; a finer density could pile up stars that the data cannot tell apart


def narrowest(frames: Sequence[Frame]) -> float:
    """The least FWHM, in the scene's coordinates."""
    return min(frame.optics.fwhm / frame.placement.scale for frame in frames)


def _negligible(frame: Frame) -> float:
    """The chi-square of the light that a star's stamp may leave out.

    A supple sky takes up that light, and would then take a learnt PSF's wings with it.
    """
    supple = frame.background.knot_spacing < 2 * KNOT_SPACING * frame.optics.fwhm
    return 0.03 if supple else 0.7


def _faint(frame: Frame) -> float:
    """The flux below which a linear interpolation of the table errs by under a fifth of a sigma."""
    optics = frame.optics
    if len(frame.plain.counts) <= _SMALL_FRAME:
        return 0.0
    error = (FWHM_PER_SIGMA * optics.step / optics.phases / optics.fwhm) ** 2 / 10
    noise = math.sqrt(frame.sky[1] * frame.noise_area) / frame.placement.flux_unit
    return 0.2 * noise / error


def pack(
    frames: Sequence[Frame],
    prior: Prior,
    colours: Colours,
    max_stars: int | None,
    density: Array | None = None,
) -> Packed:
    """The `density` of positions is slow to make, and may be given if it is known."""
    tables, first = [frame.tables() for frame in frames], frames[0]
    reaches = np.full((len(frames), max(frame.optics.half for frame in frames) + 1), np.inf)
    for row, frame in zip(reaches, frames, strict=True):
        negligible = _negligible(frame) if len(frame.plain.counts) > _SMALL_FRAME else 0.0
        row[: frame.optics.half + 1] = frame.enough_for(negligible)
    alike = sum(frame.placement.band == 0 for frame in frames)
    return Packed(
        pixels=_joined([frame.pixels for frame in frames]),
        geometry=_geometry(frames, tables),
        tables=np.concatenate([table.ravel() for table in tables]),
        slopes=np.ascontiguousarray(first.optics.slopes),
        origin=first.optics.origin,
        enough_for=reaches,
        prior=_prior(frames, prior, colours, max_stars, density),
        fwhm=narrowest(frames),
        sky_variance=first.sky[1] * first.noise_area / alike / first.efficiency**2,
        shot=(first.photon + first.noise.growth)
        * first.noise.correlation
        / alike
        / first.efficiency,
    )


def _joined(parts: list[Readout]) -> Readout:
    levels = max(len(part.sky_maps) for part in parts)
    padded = [
        part._replace(sky_maps=np.pad(part.sky_maps, [(0, levels - len(part.sky_maps)), (0, 0)]))
        for part in parts
    ]
    return Readout(*(np.concatenate(arrays, axis=-1) for arrays in zip(*padded, strict=True)))


def _geometry(frames: Sequence[Frame], tables: list[Array]) -> Array:
    records = np.zeros(len(frames), GEOMETRY)
    pixel = entry = level = 0
    offset = sum(len(frame.pixels.sky_maps) for frame in frames)
    for record, frame, table in zip(records, frames, tables, strict=True):
        optics, pixels, placement = frame.optics, frame.pixels, frame.placement
        left, right, bottom, top = optics.span
        rows, columns = (1, *frame.observation.pixels.shape)[-2:]
        values = {
            "start": pixel,
            "rows": rows,
            "columns": columns,
            "response": GRID if optics.gridded else SCATTERED if optics.imaging else CHANNELS,
            "gaussian": frame.gaussian,
            "limited": pixels.limit.any(),
            "band": placement.band,
            "first_level": level,
            "levels": len(pixels.sky_maps),
            "first_offset": offset if placement.offset_error else -1,
            "table_start": entry,
            "table_size": table.shape[1],
            "layers": len(table),
            **{name: getattr(optics, name) for name in ("phases", "half", "step", "fwhm")},
            **dict(zip(("xx", "xy", "x0", "yx", "yy", "y0"), placement.matrix, strict=True)),
            "faint": _faint(frame),
            "left": pixels.x[0],
            "bottom": pixels.y[0],
            "middle_x": (left + right) / 2,
            "middle_y": (bottom + top) / 2,
            "per_x": 2 / (right - left),
            "per_y": 2 / (top - bottom),
        }
        for name, value in values.items():
            record[name] = value
        pixel, entry, level = pixel + rows * columns, entry + table.size, level + values["levels"]
        offset += 2 * bool(placement.offset_error)
    return records


def _shared_priors(frames: Sequence[Frame], prior: Prior) -> list[tuple[float, float, bool]]:
    """The centre and width of each shared parameter's normal prior, and if it is on the log."""
    rows, first = [], frames[0]
    for frame in frames:
        level, width = (
            prior.background if prior.background and frame is first else defaults.sky_prior(frame)
        )
        if level <= 0 and not frame.gaussian:
            raise InputError("The prior's background is not positive; give (median, log_width).")
        centre = level if frame.gaussian else math.log(level)
        rows += [(centre, width, not frame.gaussian)] * len(frame.pixels.sky_maps)
    errors = [error for frame in frames if (error := frame.placement.offset_error)]
    rows += [(0.0, error, False) for error in np.repeat(errors, 2)]
    if first.flexible and isinstance(first.psf, FlexiblePSF):
        rows += [(0.0, error, False) for error in first.psf.errors[first.psf.free]]
    return rows


def _masses(density: Array) -> Array:
    """The summed-area table of the nodes' shares. A node at an edge has half the area."""
    masses = np.pad(density, (1, 0))
    masses[[1, -1]] /= 2
    masses[:, [1, -1]] /= 2
    return masses.cumsum(axis=0).cumsum(axis=1) / masses.sum()


def _prior(
    frames: Sequence[Frame],
    prior: Prior,
    colours: Colours,
    max_stars: int | None,
    density: Array | None,
) -> PackedPrior:
    assert prior.region and prior.flux_min and prior.flux_max and prior.count is not None
    left, right, bottom, top = map(float, prior.region)
    region, known, fwhm = (left, right, bottom, top), prior._known_rows, narrowest(frames)
    for x, y, _ in known:
        if not inside(region, x, y):
            raise InputError(f"The known star at ({x:g}, {y:g}) is off the frame; leave it out.")
    if prior.flux_min >= prior.flux_max:
        raise InputError("The prior's flux_min is not below its flux_max; lower it.")

    beams = (right - left) * (top - bottom) / fwhm**2
    most = 100 + int(_MOST_STARS_A_BEAM * beams) if max_stars is None else max_stars - len(known)
    if most < 0:
        raise InputError(f"There are {len(known)} known stars; allow at least that many.")
    log_count = log_count_prior(prior.count, most) + special.gammaln(np.arange(most + 1) + 1)
    if not np.isfinite(log_count).any():
        raise InputError(f"The prior allows no count up to {most}; raise max_stars.")

    slopes = np.array(1.0 if prior.flux_slope == LEARNT else prior.flux_slope, float).ravel()
    centre, width, logarithmic = map(np.array, zip(*_shared_priors(frames, prior), strict=True))
    if density is None:
        density = defaults.position_density(prior, region, frames, fwhm)
    spacing = (right - left) / (density.shape[1] - 1)
    return PackedPrior(
        log_count=log_count[: np.flatnonzero(np.isfinite(log_count))[-1] + 1],
        flux_min=float(prior.flux_min),
        flux_max=float(prior.flux_max),
        slope_min=float(slopes[0]),
        slope_max=float(slopes[-1]),
        learnt=prior.flux_slope == LEARNT,
        region=region,
        density=density,
        clustered=prior.density == LEARNT,
        masses=_masses(density),
        leaf=2 ** max(round(math.log2(_FINEST_CLUMP * fwhm / spacing)), 0),
        known=np.ascontiguousarray(known),
        centre=centre.astype(float),
        width=width.astype(float),
        logarithmic=logarithmic,
        colour_centre=np.ascontiguousarray(colours.centre, float),
        colour_root=colours.root,
        colour_scales=np.array(colours.scales, float),
        odd_colours=float(colours.odd),
    )
