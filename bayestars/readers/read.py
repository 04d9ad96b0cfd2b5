"""Turn files, arrays and tables into checked observations."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from bayestars.observations.cutouts import crop
from bayestars.observations.footprints import Footprint
from bayestars.observations.layouts import Photons
from bayestars.observations.observation import BACKGROUND_FORMS, MAP_ROLES, Observation
from bayestars.readers import kinds, maps, position_columns, sources
from bayestars.readers.cutout_forms import cutout_bounds
from bayestars.readers.options import Options, is_map
from bayestars.readers.photons import clock, cuts
from bayestars.readers.photons import lists as photon_lists
from bayestars.readers.photons import maps as photon_maps
from bayestars.readers.pixels import data as pixel_data
from bayestars.readers.pixels import stacks
from bayestars.readers.pixels.assemble import assemble
from bayestars.readers.raw import RawImage, RawTable
from bayestars.support.errors import InputError
from bayestars.support.options import as_number, is_word


def read(
    data: Any,
    *,
    background: Any = None,
    exposure: Any = None,
    mask: Any = None,
    flat: Any = None,
    gain: Any = None,
    bias: Any = None,
    read_noise: Any = None,
    excess_noise: float | None = None,
    saturation: float | str | None = None,
    error: Any = None,
    weight: Any = None,
    footprint: bool = True,
    hdu: int | str | None = None,
    energy: Any = None,
    time: Any = None,
    cutout: Any = None,
    kind: str | None = None,
    columns: Any = None,
    channel: int | None = None,
) -> Observation:
    """Read an image, a pixel list or a photon list, and check that it can be fitted.

    Parameters
    ----------
    data
        A path (FITS, TIFF, ``.npy``, ``.npz``, ECSV or delimited text), an array, an Astropy
        ``NDData``, HDU, ``HDUList`` or ``Table``, or an `Observation` to apply the options to.
        Maps take the same forms, and have the shape of the data or of the cutout.
    background
        A map of expected counts or a number of counts per pixel, whose scale is fitted; or
        ``"flat"``, ``"sloped"`` or ``"smooth"``. By default the data decide.
    exposure
        A map of sensitivity in any unit. Zeros are masked, and the rest is scaled to a mean of 1.
    mask
        A map that is true or non-zero at the pixels to ignore; or ``"none"``, to set the file's
        own mask, quality flags and event flags aside.
    flat
        A map of sensitivity to the sky and the stars alike, which is scaled to a mean of 1.
    gain
        Electrons per ADU: ``counts = (ADU - bias) * gain``. Give 1 to say that fractional values
        are photons. This and the next two are numbers or maps, and default to the header's values.
    bias
        ADU in a pixel that saw no light.
    read_noise
        Electrons, RMS.
    excess_noise
        The variance of the photons is multiplied by its square: ``2**0.5`` for an EMCCD.
    saturation
        ADU at and above which pixels are only lower limits. The default is the header's level, or
        that of any flat-topped stars; ``"none"`` takes every value as it is.
    error
        Standard deviations in the data's units, as a map or a number. They select the Gaussian
        likelihood. The default is the data's own (an ``ERR`` extension, an ``NDData``
        uncertainty); ``"none"`` sets those aside.
    weight
        Inverse variances, in place of `error`. Zeros are masked.
    footprint
        Whether to find and mask what saw no sky: filled regions, chip gaps and dark margins.
    hdu
        The number or name of a FITS HDU (``2``, ``"SCI"``, ``"SCI,2"``) or ``.npz`` array.
    energy
        The lowest and highest energy of the photons, or a cube's planes, to keep: ``"0.5:7keV"``,
        two quantities, or two numbers in the file's own unit.
    time
        The first and last time to keep, in the column's unit: of photons, or of the frames of a
        target pixel file.
    cutout
        ``(x0, x1, y0, y1)`` or ``"X0:X1,Y0:Y1"``, upper ends excluded; ``(x, y, size)`` or
        ``"X,Y,SIZE"``; ``(SkyCoord, size)`` or ``"RA,DEC,30arcsec"``. Positions stay in the
        coordinates of the whole.
    kind
        ``"image"``, ``"pixels"`` or ``"photons"``, for numbers that could be more than one.
    columns
        The labels of a list's two position columns, as ``"u,v"`` or ``("u", "v")``.
    channel
        The channel of a TIFF that has several, from 0.

    Returns
    -------
    Observation
        Its ``notes`` say what was used or assumed, and its ``warnings`` what is doubtful.

    Raises
    ------
    InputError
        If the input cannot be used. The message names the cause and the cure.
    """
    options = Options.checked(
        background=background, exposure=exposure, mask=mask, flat=flat, error=error, weight=weight,
        gain=gain, bias=bias, read_noise=read_noise, excess_noise=excess_noise,
        saturation=saturation, footprint=footprint, energy=energy, time=time, cutout=cutout,
        kind=kind, columns=columns, channel=channel,
    )  # fmt: skip
    if not isinstance(data, Observation):
        raw = sources.load(data, "data", hdu, options.columns, options.channel)
        observation = _first_reading(raw, _for_hdu(options, hdu))
    elif hdu is not None or columns is not None or channel is not None:
        option = "hdu" if hdu is not None else "channel" if columns is None else "columns"
        raise InputError(f"{option} applies when a file is first read; give it then")
    elif options.change_nothing:
        return data
    elif isinstance(data.layout, Photons):
        observation = _with_photons(data, options)
    else:
        observation = _with_pixels(pixel_data.from_observation(data), options)
    if is_word(background, *BACKGROUND_FORMS):
        return replace(observation, background_form=background.lower())
    return observation


def _for_hdu(options: Options, hdu: int | str | None) -> Options:
    """A camera's maps come in files like its images, with an HDU for each chip."""
    opened = {
        role: maps.open_map(source, role, hdu)
        for role, source in options.given.items()
        if hdu is not None and is_map(source, role) and not hasattr(source, "unit")
    }
    return replace(options, given={**options.given, **opened})


def _first_reading(raw: RawImage | RawTable, options: Options) -> Observation:
    if isinstance(raw, RawImage) and (raw.series or raw.energies is not None):
        given = dict(options.given)
        if is_map(given.get("background"), "background"):
            sky = maps.open_map(given["background"], "background")
            band = None if sky.energies is None else options.energy
            given["background"] = stacks.as_image(sky, band)
        unused = None if raw.series else options.time
        raw = stacks.as_image(raw, options.energy, options.time)
        options = replace(options, given=given, energy=None, time=unused)
    if options.columns:
        raw = position_columns.chosen(raw, options.columns)
    raw, kind = kinds.classify(raw, options.kind)
    if isinstance(raw, RawImage):
        return _with_pixels(pixel_data.from_image(raw), options)
    if kind == "pixels":
        return _with_pixels(pixel_data.from_list(raw), options)
    return _with_photons(photon_lists.from_table(raw, options), options)


def _with_pixels(data: pixel_data.PixelData, options: Options) -> Observation:
    if options.energy or options.time:
        what = "energy" if options.energy else "time"
        raise InputError(f"{what} cuts a photon list, but {data.raw.name} has pixels; omit it")
    return assemble(data, options)


def _with_photons(observation: Observation, options: Options) -> Observation:
    given = {role: one for role, one in options.given.items() if not is_word(one, "none")}
    neutral = {"gain": 1, "bias": 0, "read_noise": 0}
    alien = {"error", "weight"} & set(given) or any(
        as_number(given.get(role, value)) != value for role, value in neutral.items()
    )
    if alien or options.saturation or options.excess_noise not in (None, 1):
        raise InputError(
            f"{observation.name} is a photon list, which has no gain, bias, read_noise, "
            "excess_noise, saturation, error or weight; omit them"
        )
    whole = observation
    for what, band in (("energy", options.energy), ("time", options.time)):
        if band is not None:
            observation = cuts.cut(observation, what, band)
    if options.cutout is not None:
        observation = crop(observation, cutout_bounds(options.cutout, observation.wcs))
    if not options.footprint and isinstance(observation.layout, Photons):
        observation = replace(
            observation, layout=replace(observation.layout, footprint=Footprint())
        )
    own = {role: given[role] for role in MAP_ROLES if role in given}
    return photon_maps.attach(observation, own, clock.live_share(observation, whole))
