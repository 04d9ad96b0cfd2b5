"""From the arguments of `fit_joint` to its frames."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from bayestars.inference.joint import align as aligning
from bayestars.inference.joint.columns import ENDS
from bayestars.inference.options.arguments import psf_or_family, read_for, with_known_stars
from bayestars.inference.options.request import Request, Shot
from bayestars.model.frame import Placement
from bayestars.observations import limits
from bayestars.observations.layouts import Channels
from bayestars.observations.observation import Observation
from bayestars.readers.frames import read_frames
from bayestars.readers.photons.cuts import split as split_photons
from bayestars.readers.read import read
from bayestars.support import options
from bayestars.support.errors import InputError

MEAN_BAND: Any = object()  # for `bands`: all the frames are of one, named "mean"
_TAKEN = (
    "err",
    "lo",
    "hi",
    "jy",
    "jy_err",
    "jy_lo",
    "jy_hi",
)  # flux_err and the like are columns already


def joint_shots(
    frames: Any,
    psf: Any,
    align: str,
    bands: Mapping[str, str] | object | None,
    split: Any,
    reading: Mapping[str, Any],
    given: Mapping[str, Any],
    request: Request,
) -> tuple[list[Shot], Request]:
    exact = options.one_of("align", align, ("fit", "exact")) == "exact" or split is not None
    observations = _observations(frames, psf, split, reading)
    names = list(observations)
    bands = dict.fromkeys(names, "mean") if bands is MEAN_BAND else bands
    if bands is not None and not isinstance(bands, Mapping):
        raise InputError("bands is not a dict; give one such as {'a': 'r', 'b': 'r'}.")
    _check_names("bands", bands or {}, names)
    _check_words(list(dict.fromkeys([*names, *map(str, (bands or {}).values())])))
    psfs = psf if isinstance(psf, Mapping) else dict.fromkeys(names, psf)
    _check_names("psf", psfs, names)
    every = list(observations.values())
    observations[names[0]], request = with_known_stars(every[0], request, every)
    # A response's function takes the scene's own coordinates, which are the first image's.
    images = [one for one in observations.values() if not isinstance(one.layout, Channels)]
    first, shots = (images or [observations[names[0]]])[0], []
    for name, observation in observations.items():
        band = str((bands or {}).get(name, name))
        if band != name and str((bands or {}).get(band, band)) != band and band in names:
            raise InputError(f"{band!r} names both a band and a frame of another; rename one.")
        placement = None if observation is first or split else aligning.from_wcs(first, observation)
        if placement is not None:
            aligning.check_overlap(name, placement, first, observation)
        elif exact or observation is first or isinstance(observation.layout, Channels):
            placement = Placement()
        own = psf_or_family(psfs.get(name), observation, given)
        shots.append(Shot(name, replace(observation, name=name), own, band, placement))
    return shots, replace(request, fits_offsets=not exact)


def stack_by_name(stack: Any, reading: Mapping[str, Any]) -> dict[str, Observation]:
    """A stack's frames, named by their numbers. A list of inputs is a stack too."""
    many = type(stack) in (list, tuple)  # an HDUList is a list too, but one input
    frames: Any = stack if many else read_frames(stack, **reading)
    _check_count(len(frames))
    named = {str(k): read(frames[k], **reading) if many else frames[k] for k in range(len(frames))}
    for error in (one for one in named.values() if isinstance(one, InputError)):
        raise error
    return named


def _check_count(frames: int) -> None:
    if frames > limits.MAX_JOINT_FRAMES:
        raise InputError(
            f"There are {frames:,} frames, over the limit of {limits.MAX_JOINT_FRAMES:,}; "
            "add some together, or fit them in groups."
        )


def _observations(
    frames: Any, psf: Any, split: Any, reading: Mapping[str, Any]
) -> dict[str, Observation]:
    if split is not None:
        if not isinstance(split, Mapping) or list(split) not in (["energy"], ["time"]):
            raise InputError("Cannot read split; give {'energy': edges} or {'time': edges}.")
        return split_photons(read_for(psf, frames, reading), **split)
    if not isinstance(frames, Mapping) or not frames or {"x", "y"} <= set(frames):
        raise InputError(
            "frames is not a dict of names to data; give one, or a photon list and split."
        )
    _check_count(len(frames))
    _check_words(list(frames))
    observations = {}
    for name, data in frames.items():
        own: dict[str, Any] = {}
        for option, value in reading.items():
            if isinstance(value, Mapping):
                _check_names(option, value, list(frames))
                value = value.get(name)
            own |= {} if value is None else {option: value}
        try:
            its = psf.get(name) if isinstance(psf, Mapping) else psf
            observations[name] = read_for(its, data, own)
        except InputError as error:
            raise InputError(f"In the frame {name!r}: {error}") from None
    return observations


def _check_words(names: list[Any]) -> None:
    """Each becomes part of columns' names, which must differ and must survive a save."""
    owners: dict[str, str] = {}
    for name in names:
        plain = isinstance(name, str) and name.splitlines() == [name]
        if not plain or not name or "," in name or name in _TAKEN:
            raise InputError(
                f"A frame or band cannot be named {name!r}; give a word such as 'r' or 'night1'."
            )
        for column in (f"{stem}_{name}{end}" for stem in ("flux", "flux_jy") for end in ENDS):
            if (other := owners.setdefault(column, name)) != name:
                raise InputError(
                    f"The names {other!r} and {name!r} would share the column {column}; rename one."
                )


def _check_names(option: str, values: Mapping[str, Any], names: list[str]) -> None:
    for name in values.keys() - set(names):
        raise InputError(f"{option} names {name!r}, which is no frame; give {', '.join(names)}.")
