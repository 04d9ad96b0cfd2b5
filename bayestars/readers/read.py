"""Turn files, arrays and tables into checked observations."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from bayestars.observations.cutouts import crop
from bayestars.observations.layouts import Photons
from bayestars.observations.limits import MAX_IMAGE_PIXELS, check_stack_size, describe_shape
from bayestars.observations.observation import MAP_ROLES, Observation
from bayestars.readers import kinds, maps, options, sources
from bayestars.readers.cutout_forms import cutout_bounds
from bayestars.readers.photons import lists as photon_lists
from bayestars.readers.photons import maps as photon_maps
from bayestars.readers.pixels import assemble as pixel_data
from bayestars.readers.pixels.detector import Detector
from bayestars.readers.raw import LazyArray, RawTable
from bayestars.support.errors import InputError
from bayestars.support.options import is_word


def read(
    data: Any,
    *,
    background: Any = None,
    exposure: Any = None,
    mask: Any = None,
    gain: float | None = None,
    bias: float | None = None,
    read_noise: float | None = None,
    saturation: float | None = None,
    error: Any = None,
    hdu: int | str | None = None,
    energy: tuple[float, float] | str | None = None,
    cutout: Any = None,
    kind: str | None = None,
) -> Observation:
    """Read an image, a pixel list or a photon list, and check that it can be fitted.

    Parameters
    ----------
    data
        A path (FITS, TIFF, ``.npy``, ``.npz``, ECSV or delimited text), an array, an Astropy
        ``NDData``, HDU, ``HDUList`` or ``Table``, or an `Observation` to apply the options to.
        Maps take the same forms, and have the shape of the data or of the cutout.
    background
        A map of expected counts or a number of counts a pixel, whose scale is fitted; or
        ``"flat"`` (the default) or ``"sloped"``.
    exposure
        A map of sensitivity in any unit. Zeros are masked, and the rest is scaled to a mean of 1.
    mask
        A map that is true or non-zero at the pixels to ignore.
    gain
        Electrons per ADU: ``counts = (ADU - bias) * gain``. Give 1 to say that fractional values
        are photons. This and the next three default to the header's values.
    bias
        ADU in a pixel that saw no light.
    read_noise
        Electrons, RMS.
    saturation
        ADU at and above which pixels are masked.
    error
        Standard deviations in the data's units, as a map or a number. They select the Gaussian
        likelihood. The default is the data's own (an ``ERR`` extension, an ``NDData``
        uncertainty); ``"none"`` sets those aside.
    hdu
        The number or name of a FITS HDU (``2``, ``"SCI"``, ``"SCI,2"``) or ``.npz`` array.
    energy
        The lowest and highest energy of the photons to keep, in the column's units.
    cutout
        ``(x0, x1, y0, y1)`` or ``"X0:X1,Y0:Y1"``, upper ends excluded; ``(x, y, size)`` or
        ``"X,Y,SIZE"``; ``(SkyCoord, size)`` or ``"RA,DEC,30arcsec"``. Positions stay in the
        coordinates of the whole.
    kind
        ``"image"``, ``"pixels"`` or ``"photons"``, for numbers that could be more than one.

    Returns
    -------
    Observation
        Its ``notes`` say what was used or assumed, and its ``warnings`` what is doubtful.

    Raises
    ------
    InputError
        If the input cannot be used. The message names the cause and the cure.
    """
    detector = Detector.from_options(gain, bias, read_noise, saturation)
    band, kind = options.checked_band(energy), options.checked_kind(kind)
    given = {"mask": mask, "exposure": exposure, "background": background, "error": error}
    given = {role: source for role, source in given.items() if source is not None}
    if isinstance(data, Observation):
        if hdu is not None or band is not None:
            raise InputError("hdu and energy apply when a file is first read; give them then")
        if not given and cutout is None and detector == Detector():
            return data
        observation = _amend(data, given, detector, cutout)
    else:
        raw, kind = kinds.classify(sources.load(data, hdu=hdu), kind)
        if isinstance(raw, RawTable) and kind == "photons":
            observation = _amend(photon_lists.from_table(raw, band), given, detector, cutout)
        elif band is not None:
            raise InputError(f"energy cuts a photon list, but {raw.name} has pixels; omit it")
        elif isinstance(raw, RawTable):
            observation = pixel_data.assemble(pixel_data.from_list(raw), given, detector, cutout)
        else:
            observation = pixel_data.assemble(pixel_data.from_image(raw), given, detector, cutout)
    if is_word(background, *maps.WORDS["background"]):
        return replace(observation, background_form=background.lower())
    return observation


def _amend(
    observation: Observation, given: dict[str, Any], detector: Detector, cutout: Any
) -> Observation:
    if not isinstance(observation.layout, Photons):
        if detector.read_noise is None:
            detector = replace(detector, read_noise=observation.read_noise)
        amended = pixel_data.assemble(
            pixel_data.from_observation(observation), given, detector, cutout
        )
        return replace(
            amended, background_form=observation.background_form, binned=observation.binned
        )
    neutral = detector.gain in (None, 1) and not (detector.bias or detector.read_noise)
    has_error = "error" in given and not is_word(given["error"], "none")
    if not neutral or detector.saturation or has_error:
        raise InputError(
            f"{observation.name} is a photon list, which has no gain, bias, read_noise, "
            "saturation or error; omit them"
        )
    if cutout is not None:
        observation = crop(observation, cutout_bounds(cutout, observation.wcs))
    return photon_maps.attach(observation, given)


def read_frames(
    source: Any, *, hdu: int | str | None = None, **settings: Any
) -> list[Observation | InputError]:
    """Read each frame of a stack or cube, whose first NumPy axis counts the frames.

    The keywords are those of `read`, and apply to every frame. A map may be one image or a stack
    like the data. A single image or list gives one observation. A bad frame among good ones gives
    its error.
    """
    if isinstance(source, Observation):
        return [read(source, hdu=hdu, **settings)]
    raw = sources.load(source, hdu=hdu)
    if isinstance(raw, RawTable) or len(raw.squeezed().values.shape) <= 2:
        return [read(raw, **settings)]
    stack = raw.squeezed()
    shape = stack.values.shape
    if len(shape) > 3 or 0 in shape:
        raise InputError(f"{stack.name} is {describe_shape(shape)}; give one stack of 2-D frames")
    if math.prod(shape) <= MAX_IMAGE_PIXELS:  # spares a gzipped file one unpacking a frame
        stack = replace(stack, values=LazyArray.of(stack.values.whole(), stack.name))
    opened = {
        role: maps.open_map(settings[role], role)
        for role in MAP_ROLES
        if maps.is_map(settings.get(role), role)
    }
    frames: list[Observation | InputError] = []
    for index in range(shape[0]):
        own: dict[str, Any] = {role: image.frame(index, shape[0]) for role, image in opened.items()}
        try:
            frame = read(stack.frame(index, shape[0]), **settings | own)
        except InputError as error:
            frames.append(error)
            continue
        check_stack_size((shape[0], *frame.counts.shape), stack.name)  # a cutout may be small
        frames.append(frame)
    if isinstance(frames[0], InputError) and all(isinstance(one, InputError) for one in frames):
        raise frames[0]
    return frames
